"""A viscoelastic ball bounces on a hard floor, lower each time. In SI units.

The section of the ball is meshed. Steps are long in flight, and short near the floor.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=8, help="along a quarter of the ball's outline")
parser.add_argument("--bounces", type=int, default=3)
parser.add_argument("--output", type=Path, default=Path("results/bouncing_ball"))
args = fv.parse_arguments(parser)
radius, drop, gravity = 0.02, 0.1, 9.81

# Half a disc, whose inner edge is collapsed into the centre.
arc = [(0, -1), (1, -1), (1, 0), (1, 1), (0, 1)]
points = [[(r * x, drop + radius + r * y) for r in (0, radius)] for x, y in arc]
weights = np.outer([1, np.sqrt(0.5), 1, np.sqrt(0.5), 1], [1, 1])
knots = [(0, 0, 0, 1, 1, 2, 2, 2), (0, 0, 1, 1)]
patch = fv.splines.Patch((2, 1), knots, points, weights, faces={"skin": "v_max"})
space = fv.SplineSpace(patch, (2 * args.cells, args.cells // 2), kind="axisymmetric")
rubber = fv.Material(fv.NeoHookean(2e5), [fv.Maxwell(2e5, 5e-4)], density=1100.0)

floor = fv.Contact("skin", fv.obstacles.Plane((0, 0), (0, 1)), friction=0.5)
conditions = [floor, fv.BodyForce((0, -gravity, 0))]
problem = fv.Problem(space, rubber, conditions, scheme=fv.EnergyMomentum())
mass = 1100.0 * 4 / 3 * np.pi * radius**3
record = {
    "height": lambda p: drop + fv.evaluate(p.displacement, (0, drop))[1],
    "speed": lambda p: fv.momentum(p)[0][1] / mass,
    "force": lambda p: fv.contact_force(p, floor)[1],
}

runs, restitutions = [], []
for _ in range(args.bounces):
    height, speed = (record[name](problem) for name in ("height", "speed"))
    flight = (speed + np.sqrt(speed**2 + 2 * gravity * height)) / gravity
    landing = problem.time + flight
    times = [
        *np.linspace(problem.time, landing - 1e-3, 16)[1:],
        *landing + np.arange(-4, 60) * 2e-4,
    ]
    runs.append(fv.simulate(problem, dt=times, record=record, progress=False))
    restitutions.append(runs[-1]["speed"][16:].max() / -runs[-1]["speed"].min())

if MPI.COMM_WORLD.rank == 0:
    names = "time", "height", "force", "kinetic", "potential", "dissipated", "external_work"
    time, height, force, *energies, work = (np.concatenate([run[n] for run in runs]) for n in names)
    print("coefficients of restitution:", ", ".join(f"{own:.3f}" for own in restitutions))
    print(f"the balance of energy closes to {np.ptp(sum(energies) - work) / work.max():.0e}")
    figure, (upper, lower) = plt.subplots(2, figsize=(7, 5), sharex=True, layout="constrained")
    upper.plot(time, 1000 * height)
    upper.set(ylabel="height (mm)")
    lower.plot(time, force)
    lower.set(xlabel="time (s)", ylabel="force (N)")
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "bounces.png", dpi=150)
    print(f"The plot is in {args.output}")
