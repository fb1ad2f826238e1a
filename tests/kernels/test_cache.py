"""The cache of compiled code outlasts kills, damage, other jobs and a lack of room."""

import signal
import subprocess
import time

import cases
import pytest

#: It compiles one form and one kernel, and prints 8.
JOB = """
import sys, cases, numpy, ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from fenics_visco.kernels.compiler import Compiler
{prelude}
compiler = Compiler(MPI.COMM_WORLD, {{"cache_dir": sys.argv[1]}})
form = compiler.form(4 * ufl.dx(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)))
library = compiler.load("int four(void) {{ return 4; }}", level=2)
print(round(MPI.COMM_WORLD.allreduce(fem.assemble_scalar(form))) + library.four())
"""


def start(cache):
    command, variables = cases.python_command("-c", JOB.format(prelude=""), cache)
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)


def finish(cache, prelude="", **options):
    return cases.run_python("-c", JOB.format(prelude=prelude), cache, **options)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_stop_while_compiling(number, tmp_path):
    job = start(tmp_path)
    while not list(tmp_path.glob("*/*/libffcx*.c")):
        assert job.poll() is None
        time.sleep(0.002)
    job.send_signal(number)
    assert not job.communicate()[0]
    assert finish(tmp_path).stdout == "8\n"


@pytest.mark.long
def test_two_jobs_on_a_cold_cache_and_then_damage(tmp_path):
    assert [job.communicate()[0] for job in [start(tmp_path), start(tmp_path)]] == ["8\n"] * 2
    libraries = list(tmp_path.rglob("*.so"))
    assert len(libraries) == 2
    for library in libraries:
        library.write_bytes(library.read_bytes()[:4000])
    assert finish(tmp_path, ranks=2).stdout.count("8") == 2
    (marker,) = tmp_path.rglob("*.cached")
    marker.unlink()
    assert finish(tmp_path).stdout == "8\n"


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("ranks", [None, 2])
def test_cache_without_room(ranks, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, -1))"
    error = finish(tmp_path, limit, ranks=ranks, check=False).stderr
    # Python writes an error's type and its text apart, so those of two ranks may interleave.
    for part in ("OSError", f"[Errno 27] cannot write {tmp_path}"):
        assert error.count(part) >= (ranks or 1)
    assert "XDG_CACHE_HOME" in error


def test_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # permissions would not stop the root user
    with pytest.raises(OSError, match=r"cannot write .*file.*XDG_CACHE_HOME"):
        cases.bending(jit_options={"cache_dir": tmp_path / "file" / "cache"})
