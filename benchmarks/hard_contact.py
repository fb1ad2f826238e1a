"""Run the hard problems of contact with the default settings, and print the table.

Each run is a process of its own, with one thread. Leave the machine otherwise idle.
"""

import argparse
import compileall
import importlib.util
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import hard_jobs
import peer_cases

import fenics_visco as fv

#: The factors on the size of the cells for the two other meshes.
OTHER_MESHES = 0.8, 1.3


def run(script: str, *arguments: object) -> dict[str, Any] | None:
    """The figures that one of the scripts reports, or None if its run fails."""
    command = [sys.executable, "-W", "ignore", Path(__file__).with_name(script), *arguments]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    done = subprocess.run([*map(str, command)], env=os.environ | threads, stdout=subprocess.PIPE)
    return None if done.returncode else json.loads(done.stdout.splitlines()[-1])


def counts(figures: dict[str, Any] | None) -> str:
    """The iterations and the cuts."""
    return f"{figures['iterations']}, {figures['cuts']}" if figures else "fails"


def seconds_before_touch(*, touches: bool) -> float:
    """The least time of three runs of the bellows' first two steps."""
    times = []
    for _ in range(3):
        problem = hard_jobs.bellows(1, touches=touches)().problem
        began = time.process_time()
        fv.simulate(problem, end=0.2, dt=0.1, progress=False)
        times.append(time.process_time() - began)
    return min(times)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", default=[*hard_jobs.JOBS], help="some of the jobs")
parser.add_argument("--quick", action="store_true", help="leave out the other meshes")
args = parser.parse_args()
compileall.compile_dir(Path(fv.__file__).parent, quiet=1)  # as an installation does

print("| job | unknowns | steps | iterations, cuts | time | NGSolve | ratio | finer; coarser |")
print("|---|---|---|---|---|---|---|---|")
for name in args.jobs:
    # The other meshes come first, as they fill the cache.
    others = [run("hard_jobs.py", name, factor) for factor in OTHER_MESHES[args.quick :]]
    if not (ours := run("hard_jobs.py", name, 1)):
        print(f"| {name} | | | fails |")
        continue
    cells = [name, f"{ours['unknowns']:,}", ours["steps"], counts(ours), f"{ours['seconds']:.3g} s"]
    has_peer = name in peer_cases.CASES and importlib.util.find_spec("ngsolve")
    if theirs := has_peer and run("contact_with_ngsolve.py", name):
        ratio = theirs["seconds"] / ours["seconds"]
        stop = f", and stops at {theirs['done']:.0%}" if theirs["done"] < 0.999 else ""
        cells += [f"{counts(theirs)}; {theirs['seconds']:.3g} s{stop}", f"{ratio:.1f}"]
    else:
        cells += ["", ""]
    print("|", *(f"{cell} |" for cell in (*cells, "; ".join(map(counts, others)))), flush=True)

if "bellows" in args.jobs:
    without, with_contact = (seconds_before_touch(touches=touches) for touches in (False, True))
    print(
        f"Before the bellows touches, its contacts take {with_contact / without:.2f} times as long."
    )
