"""A hollow bumper is crushed by a plate, and folds onto itself. In mm, N and MPa.

Its wall is a body of revolution that bulges outwards. It bends until the two halves of its
inside meet, and those then carry a part of the load. The picture needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, nargs=2, default=(48, 3), help="along and across the wall")
parser.add_argument("--travel", type=float, default=28.6)
parser.add_argument("--output", type=Path, default=Path("results/hollow_bumper"))
args = fv.parse_arguments(parser)
radius, height, ends, middle = 20.0, 40.0, 6.0, 2.5

# Half a ring, which stands on the floor at the given radius and opens towards the axis. Its wall is
# thick at the ends and thin in the middle, so that the fold keeps a loop.
outside, arc = np.full(2, height / 2), np.array([(0, -1), (1, -1), (1, 0), (1, 1), (0, 1)])
inside, centre = outside - (middle, ends), np.array([radius, height / 2])
points = np.stack([centre + arc * inside, centre + arc * outside], axis=1)
weights = np.outer([1, np.sqrt(0.5), 1, np.sqrt(0.5), 1], [1, 1])
knots = [(0, 0, 0, 1, 1, 2, 2, 2), (0, 0, 1, 1)]
faces = {"foot": "u_min", "rim": "u_max", "inside": "v_min", "outside": "v_max"}
patch = fv.splines.Patch((2, 1), knots, points, weights, faces=faces)
space = fv.SplineSpace(patch, args.cells, pressure_degree=2, kind="axisymmetric")
rubber = fv.Material(fv.Yeoh(0.5, 0.0, 0.01), volume_penalty=5.0)

plate = fv.obstacles.Plane((0, height), (0, -1), displacement=lambda t: (0, -args.travel * t, 0))
press = fv.Contact("outside", plate, friction=0.3)
fold = fv.Contact("inside", "inside", friction=0.3)
floor = fv.Contact("outside", fv.obstacles.Plane((0, 0), (0, 1)), friction=0.3)
conditions = [fv.Fixed("foot"), fv.Fixed("rim", "x"), press, fold, floor]
problem = fv.Problem(space, rubber, conditions, scheme=fv.QuasiStatic())


def upper_half(x):
    """Self-contact has no net force, so it is summed over one of the two sides."""
    return x[1] > height / 2 - 1e-9


record = {
    "plate": lambda p: -fv.contact_force(p, press)[1],
    "fold": lambda p: fv.contact_force(p, fold, on=upper_half)[1],
}
times = [*np.linspace(0.05, 0.85, 17), *np.linspace(0.865, 1, 10)]
history = fv.simulate(problem, dt=times, record=record, output=args.output)

pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    fv.save_picture(problem, args.output / "folded.png", label="von Mises stress (MPa)")
if MPI.COMM_WORLD.rank == 0:
    travel = args.travel * history["time"]
    print(f"the plate takes {history['plate'][-1]:.0f} N, and the fold {history['fold'][-1]:.0f} N")
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.plot(travel, history["plate"], ".-", label="on the plate")
    axes.plot(travel, history["fold"], ".-", label="within the fold")
    axes.set(xlabel="travel (mm)", ylabel="force (N)")
    axes.legend()
    figure.savefig(args.output / "force.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
