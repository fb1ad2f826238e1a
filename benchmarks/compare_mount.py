"""Time the mount with fenics_visco and NGSolve, and print the table.

Each run is a process of its own, with one thread a rank. Leave the machine otherwise idle.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).parent
#: The size of cell that gives a million unknowns.
MILLION = 0.72
Figures = dict[str, Any]


def run(code: str, size: float, *flags: object, ranks: int = 1) -> Figures:
    """The figures that one of the scripts reports."""
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    script = FOLDER / f"mount_with_{code}.py"
    command = [
        *map(str, [*launcher, sys.executable, "-W", "ignore", script, "--size", size, *flags])
    ]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return json.loads(subprocess.check_output(command, env=os.environ | threads).splitlines()[-1])


def best(rounds: int, *runs: Callable[[], Figures]) -> list[Figures]:
    """Each run's fastest round. They take turns, so that a busy spell slows all alike."""
    results = [[each() for each in runs] for _ in range(rounds)]
    return [min(own, key=itemgetter("seconds")) for own in zip(*results, strict=True)]


def describe(figures: Figures) -> str:
    """The time and the peak memory."""
    return f"{figures['seconds']:.3g} s, {figures['memory']:.2f} GB"


def row(case: str, ours: Figures, other: str = "", ratio: str = "") -> None:
    """Print a line of the table."""
    iterations = f"{ours['newton']}, {ours['krylov']}"
    cells = case, f"{ours['unknowns']:,}", describe(ours), iterations, other, ratio
    print(f"| {' | '.join(cells)} |", flush=True)


def faster(case: str, ours: Figures, name: str, theirs: Figures) -> None:
    """Compare with another run, which must have found the same force."""
    if not np.allclose(ours["force"], theirs["force"], 0, 1e-6 * np.abs(ours["force"]).max()):
        sys.exit(f"{name} has the force {theirs['force']}, and fenics_visco {ours['force']}")
    row(
        case,
        ours,
        f"{name}: {describe(theirs)}",
        f"{theirs['seconds'] / ours['seconds']:.3g} × faster",
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="leave out the two largest meshes")
args = parser.parse_args()
laws = {"maxwell": "`Maxwell`", "ogden": "Ogden and five `Maxwell`", "prony": "31 HS branches"}
for law in ("elastic", *laws):  # so that no timed run compiles
    run("package", 5, "--law", law, "--steps", 1)

print("| case | unknowns | whole run, peak memory | Newton, Krylov | compared with | ratio |")
print("|---|---|---|---|---|---|")
package, has_ngsolve = partial(run, "package"), importlib.util.find_spec("ngsolve")
for size, rounds in ((5, 5), (2.5, 2), (1.6, 1))[: 2 if args.quick else 3]:
    if has_ngsolve:
        ours, theirs = best(rounds, partial(package, size), partial(run, "ngsolve", size))
        faster(f"size {size}", ours, "NGSolve", theirs)
    else:
        row(f"size {size}", *best(rounds, partial(package, size)))
elastic, *others = best(3, *(partial(package, 2.5, "--law", law) for law in ("elastic", *laws)))
for words, ours in zip(laws.values(), others, strict=True):
    ratio = f"{ours['seconds'] / elastic['seconds']:.3g} × the time"
    row(f"size 2.5, {words}", ours, f"elastic: {describe(elastic)}", ratio)
if not args.quick:
    alone, shared = best(3, partial(package, 1.6), partial(package, 1.6, ranks=2))
    faster("size 1.6, two ranks", shared, "one rank", alone)
    row(f"size {MILLION}, two ranks, 3 steps", package(MILLION, "--steps", 3, ranks=2))
