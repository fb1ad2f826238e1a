"""Time the bending beam with fenics_visco, plain DOLFINx and NGSolve, and print the table.

Each run is a process of its own, with one thread a rank. Leave the machine otherwise idle.
"""

import argparse
import importlib.metadata
import importlib.util
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent
COARSE, MEDIUM, FINE = (1, 1, 1, 6), (1, 4, 4, 24), (2, 5, 5, 30)
LARGE, MILLION = (2, 12, 12, 60), (2, 19, 19, 102)
Mesh = tuple[int, int, int, int]


@cache
def run(
    code: str, mesh: Mesh, steps: int, ranks: int = 1, *flags: str, **variables: str
) -> dict[str, Any]:
    """The figures that one of the scripts reports."""
    command = [
        sys.executable,
        FOLDER / f"{code}.py",
        "--steps",
        steps,
        "--pressure-degree",
        mesh[0],
    ]
    command = [
        *(["mpirun", "-n", ranks] if ranks > 1 else []),
        *command,
        "--cells",
        *mesh[1:],
        *flags,
    ]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    began = time.perf_counter()
    environment = os.environ | threads | variables
    output = subprocess.check_output(list(map(str, command)), env=environment, text=True)
    return json.loads(output.splitlines()[-1]) | {"wall": time.perf_counter() - began}


def describe(figures: dict[str, Any]) -> str:
    """Time per step and peak memory."""
    step = figures["step"]
    return (
        f"{f'{step:.3g} s' if step >= 0.1 else f'{1e3 * step:.3g} ms'}, {figures['memory']:.2f} GB"
    )


def row(mesh: Mesh, steps: int, *cells: str, ranks: int = 1) -> None:
    """Print a line of the table, beginning with our own figures."""
    ours = run("with_package", mesh, steps, ranks)
    case = f"p = {mesh[0]}, {'×'.join(map(str, mesh[1:]))}" + (", two ranks" if ranks > 1 else "")
    columns = case, f"{ours['unknowns']:,}", str(steps), describe(ours), *cells
    print(f"| {' | '.join(columns)} |", flush=True)


def against(name: str, theirs: dict[str, Any], mesh: Mesh, steps: int, ranks: int = 1) -> None:
    """Compare with another run, which must have moved the tip in the same way."""
    ours = run("with_package", mesh, steps, ranks)
    gap = max(abs(a - b) for a, b in zip(ours["tips"], theirs["tips"], strict=False))
    if gap > 1e-6:
        sys.exit(f"{name} and fenics_visco differ by {gap:.1e} m in the tip's displacement")
    ratio = f"{theirs['step'] / ours['step']:.3g} × faster"
    row(mesh, steps, f"{name}: {describe(theirs)}", ratio, f"{gap:.0e} m", ranks=ranks)


def machine() -> str:
    """The processor and the versions of the libraries."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    script = (
        "from mpi4py import MPI; import dolfinx, numpy; from petsc4py import PETSc; "
        "print(f'DOLFINx {dolfinx.__version__}, PETSc %d.%d.%d, NumPy {numpy.__version__}, ' "
        "% PETSc.Sys.getVersion() + MPI.get_vendor()[0])"
    )
    versions = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    processor = found[1] if found else platform.processor()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="leave out the two largest meshes")
args = parser.parse_args()
ngsolve = importlib.util.find_spec("ngsolve") and importlib.metadata.version("ngsolve")
print(f"{machine()}, NGSolve {ngsolve or 'is left out: pip install ngsolve'}\n")

print("| case | unknowns | steps | a step, peak memory | compared with | ratio | tips differ by |")
print("|---|---|---|---|---|---|---|")
for mesh in (COARSE, (2, 3, 3, 12)):  # fills the cache, as a step's time has no compilation in it
    run("with_package", mesh, 1)
against("plain DOLFINx", run("plain_dolfinx", COARSE, 1000), COARSE, 1000)
if ngsolve:
    for mesh, steps in ((COARSE, 1000), (MEDIUM, 100)):
        tries = [
            run("with_ngsolve", mesh, steps, 1, "--inverse", kind)
            for kind in ("sparsecholesky", "umfpack")
        ]
        against("NGSolve", min(tries, key=lambda figures: figures["step"]), mesh, steps)
against("plain DOLFINx", run("plain_dolfinx", FINE, 2), FINE, 100)
fine = run("with_package", FINE, 100, 1)
against("one rank", fine, FINE, 100, ranks=2)
if not args.quick:
    large = run("with_package", LARGE, 10, 1)
    times, memories = (large[name] / fine[name] for name in ("step", "memory"))
    row(LARGE, 10, "5×5×30", f"{times:.3g} × the time, {memories:.2g} × the memory", "")
    row(MILLION, 3, "", "", "", ranks=2)

firsts = []
for degree in (1, 2, 3):
    with tempfile.TemporaryDirectory() as empty:
        firsts.append(run("with_package", (degree, 1, 1, 6), 1, XDG_CACHE_HOME=empty)["wall"])
print("\nWith an empty cache, from launch to the end of the first step on 1×1×6 at p = 1, 2, 3:")
print(", ".join(f"{seconds:.1f} s" for seconds in firsts))
