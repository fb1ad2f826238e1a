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
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent
COARSE, MEDIUM, FINE = (1, 1, 1, 6), (1, 4, 4, 24), (2, 5, 5, 30)
LARGE, MILLION = (2, 12, 12, 60), (2, 19, 19, 102)
INVERSES = "sparsecholesky", "umfpack"
Mesh = tuple[int, int, int, int]
Figures = dict[str, Any]


def run(
    code: str, mesh: Mesh, steps: int, *flags: str, ranks: int = 1, **variables: str
) -> Figures:
    """The figures that one of the scripts reports."""
    words = ["--steps", steps, "--pressure-degree", mesh[0], "--cells", *mesh[1:], *flags]
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    command = map(str, [*launcher, sys.executable, FOLDER / f"{code}.py", *words])
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    began = time.perf_counter()
    output = subprocess.check_output(list(command), env=os.environ | threads | variables, text=True)
    case = f"p = {mesh[0]}, {'×'.join(map(str, mesh[1:]))}" + (", two ranks" if ranks > 1 else "")
    return json.loads(output.splitlines()[-1]) | {"case": case, "wall": time.perf_counter() - began}


def best(rounds: int, *runs: Callable[[], Figures]) -> list[Figures]:
    """Each run's fastest round. They take turns, so that a busy spell slows all alike."""
    results = [[each() for each in runs] for _ in range(rounds)]
    return [min(own, key=itemgetter("step")) for own in zip(*results, strict=True)]


def describe(figures: Figures) -> str:
    """Time per step and peak memory."""
    step = figures["step"]
    return (
        f"{f'{step:.3g} s' if step >= 0.1 else f'{1e3 * step:.3g} ms'}, {figures['memory']:.2f} GB"
    )


def row(ours: Figures, *cells: str) -> None:
    """Print a line of the table."""
    columns = ours["case"], f"{ours['unknowns']:,}", str(len(ours["tips"])), describe(ours), *cells
    print(f"| {' | '.join(columns)} |", flush=True)


def against(ours: Figures, name: str, theirs: Figures) -> None:
    """Compare with another run, which must have moved the tip in the same way."""
    gap = max(abs(a - b) for a, b in zip(ours["tips"], theirs["tips"], strict=False))
    if gap > 1e-6:
        sys.exit(f"{name} and fenics_visco differ by {gap:.1e} m in the tip's displacement")
    ratio = f"{theirs['step'] / ours['step']:.3g} × faster"
    row(ours, f"{name}: {describe(theirs)}", ratio, f"{gap:.0e} m")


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
default = partial(run, "with_package")


def package(mesh: Mesh, steps: int, **options: Any) -> Figures:
    """A run with the paper's scheme, which the other codes have."""
    return default(mesh, steps, "--paper", **options)


for mesh in (COARSE, (1, 4, 4, 12), (2, 3, 3, 12)):  # so that no timed step compiles
    package(mesh, 1)
    default(mesh, 1)
ours, plain = best(3, partial(package, COARSE, 100), partial(run, "plain_dolfinx", COARSE, 100))
against(ours, "plain DOLFINx", plain)
for mesh, steps, rounds in ((COARSE, 1000, 5), (MEDIUM, 100, 2)) if ngsolve else ():
    peers = (partial(run, "with_ngsolve", mesh, steps, "--inverse", kind) for kind in INVERSES)
    ours, *theirs = best(rounds, partial(package, mesh, steps), *peers)
    against(ours, "NGSolve", min(theirs, key=itemgetter("step")))
fine, shared = best(2, partial(package, FINE, 100), partial(package, FINE, 100, ranks=2))
against(fine, "plain DOLFINx", run("plain_dolfinx", FINE, 2))
against(shared, "one rank", fine)
for mesh, steps in ((COARSE, 1000), (MEDIUM, 100), (FINE, 30)):
    schemes = (partial(default, mesh, steps, *f) for f in (["--paper"], [], ["--energy-momentum"]))
    paper, ours, conserving = best(3, *schemes)
    for figures, name, other, others_name in (
        (ours, "`keep_volume=True`", paper, "`False`"),
        (conserving, "`EnergyMomentum`", ours, "generalized-α"),
    ):
        ratio = f"{figures['step'] / other['step']:.3g} × the time"
        named = figures | {"case": f"{figures['case']}, {name}"}
        row(named, f"{others_name}: {describe(other)}", ratio, "")
if not args.quick:
    large = package(LARGE, 10)
    times, memories = (large[name] / fine[name] for name in ("step", "memory"))
    row(large, "5×5×30", f"{times:.3g} × the time, {memories:.2g} × the memory", "")
    row(package(MILLION, 3, ranks=2), "", "", "")

firsts = []
for degree in (1, 2, 3):
    with tempfile.TemporaryDirectory() as empty:
        firsts.append(package((degree, 1, 1, 6), 1, XDG_CACHE_HOME=empty)["wall"])
print("\nWith an empty cache, from launch to the end of the first step on 1×1×6 at p = 1, 2, 3:")
print(", ".join(f"{seconds:.1f} s" for seconds in firsts))
