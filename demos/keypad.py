"""A rubber key is pressed by a finger, snaps down onto its board, and snaps back. In mm, N and MPa.

Its web is a cone between the foot and the key. `follow_path` gives the whole curve of force against
travel, and from it the snap ratio, which is what a finger feels. A stabilised run then applies the
force as a finger does. The picture needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, nargs=2, default=(4, 20), help="across and along the web")
parser.add_argument("--stroke", type=float, default=1.5, help="the travel at which the key lands")
parser.add_argument("--output", type=Path, default=Path("results/keypad"))
args = fv.parse_arguments(parser)

corners = [[(4, 0), (2, 2)], [(4.4, 0), (2.4, 2)]]
web = fv.splines.Patch((1, 1), [(0, 0, 1, 1)] * 2, corners, faces={"foot": "v_min", "key": "v_max"})
space = fv.SplineSpace(web, args.cells, pressure_degree=2, kind="axisymmetric")
rubber = fv.Material(fv.NeoHookean(1.0), volume_penalty=5.0)


def pressed_by(force, *others, stabilise=False):
    """The web under a force on its key, which is a function of t."""
    key = fv.RigidBody("key", centre=(0, 2), force=(0, lambda t: -force(t), 0))
    scheme = fv.QuasiStatic(stabilise=stabilise)
    return fv.Problem(space, rubber, [fv.Fixed("foot"), key, *others], scheme=scheme)


def travel(problem):
    """How far the key has gone down."""
    return -fv.rigid_motion(problem, "key")[0][1]


# With no board, and with t for the force.
record = {"travel": travel}
path = fv.follow_path(
    pressed_by(lambda t: t), step=0.05, until=lambda p: travel(p) > 3.2, record=record
)
peak = path["time"][path["travel"] < args.stroke].max()
landing = np.interp(args.stroke, path["travel"], path["time"])

# The board stops the key, as a stiff spring that only pushes.
board = fv.WeakTerm(lambda s: 20 * ufl.min_value(s.U[1] + args.stroke, 0) * s.W[1] * s.ds("key"))
finger = fv.PiecewiseLinear([0, 1, 2], [0, 1.3 * peak, 0])
problem = pressed_by(finger, board, stabilise=True)
down = fv.simulate(problem, end=1, dt=0.05, record=record)
pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    fv.save_picture(
        problem, args.output / "pressed.png", revolve=270, label="von Mises stress (MPa)"
    )
up = fv.simulate(problem, end=2, dt=0.05, record=record)

if MPI.COMM_WORLD.rank == 0:
    print(f"peak {peak:.4f} N, valley {path['time'].min():.4f} N, at the board {landing:.4f} N")
    print(f"snap ratio {1 - landing / peak:.1%}; a click dissipates {up['dissipated'][-1]:.3f} mJ")
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.plot(path["travel"], path["time"], color="0.6", label="all equilibria, with no board")
    for history, label in ((down, "pressed"), (up, "released")):
        force = np.interp(history["time"], [0, 1, 2], [0, 1.3 * peak, 0])
        axes.plot(history["travel"], force, ".-", label=label)
    axes.set(xlabel="travel (mm)", ylabel="force (N)")
    axes.legend()
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "force.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
