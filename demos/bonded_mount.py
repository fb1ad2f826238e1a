"""A round rubber mount with a bonded steel interleaf: pressed, left to settle, and twisted.

Only its section is meshed, in mm, N and s. The axis is y. The pictures need PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.integrate import trapezoid

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=10, help="through each layer of rubber")
parser.add_argument("--twist", type=float, default=20.0, help="its amplitude, in degrees")
parser.add_argument("--output", type=Path, default=Path("results/bonded_mount"))
args = fv.parse_arguments(parser)


def layer(bottom, top, waist):
    """From the axis to a radius of 20, with an edge that is hollowed by `waist`."""
    edge = [(20, bottom), (20 - 2 * waist, (bottom + top) / 2), (20, top)]
    points = [[(0, y) for _, y in edge], edge]
    return fv.splines.Patch((1, 2), [(0, 0, 1, 1), (0, 0, 0, 1, 1, 1)], points)


body = fv.splines.Body(
    [layer(0, 12, waist=3), layer(12, 14, waist=0), layer(14, 26, waist=3)],
    faces={"base": [(0, "v_min")], "top": [(2, "v_max")]},
    regions={"rubber": [0, 2], "steel": [1]},
)
cells = [(2 * args.cells, through) for through in (args.cells, 2, args.cells)]
space = fv.SplineSpace(body, cells, pressure_degree=2, kind="axisymmetric", twist=True)

branches = [fv.HolzapfelSimo(mu=0.25, tau=0.15), fv.HolzapfelSimo(mu=0.15, tau=2.0)]
materials = {
    # The penalty keeps the volume at each point, and so the free edge smooth.
    "rubber": fv.Material(
        fv.MooneyRivlin(0.5, 0.1), branches, volumetric=fv.SimoTaylor(2000.0), volume_penalty=2.0
    ),
    "steel": fv.Material(fv.NeoHookean(80e3), volumetric=fv.SimoTaylor(160e3)),
}
preload = fv.PiecewiseLinear([0, 1], [0, -2.5])
settled, period, cycles, steps = 20.0, 1.0, 3, 40


def motion(X, t):
    """That of the top plate: the preload, and later a turn to and fro about the axis."""
    phase = 2 * ufl.pi * ufl.max_value(t - settled, 0) / period
    angle = np.radians(args.twist) * ufl.sin(phase)
    return X[0] * (ufl.cos(angle) - 1), preload(t), -X[0] * ufl.sin(angle)


def angle_of_the_top(problem):
    """In radians, from the displacement of its rim."""
    x, _, z = fv.evaluate(problem.displacement, (20, 26))
    return np.arctan2(-z, 20 + x)


# The axis needs no condition.
conditions = [fv.Fixed("base"), fv.Displacement("top", motion)]
problem = fv.Problem(space, materials, conditions, scheme=fv.QuasiStatic())
record = {
    "force": lambda p: -fv.reaction(p, "top")[1],
    "torque": lambda p: fv.moment(p, "top")[1],
    "angle": angle_of_the_top,
}
pressing, settling = np.linspace(0, 1, 6), 1 + np.geomspace(0.1, settled - 1, 12)
twisting = settled + period / steps * np.arange(1, cycles * steps + 1)
history = fv.simulate(
    problem,
    dt=np.concatenate([pressing, settling, twisting]),
    record=record,
    output=args.output,
    fields=["displacement", "cauchy_stress"],
    field_format="pvd",
)

pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    for name, revolve in (("section", 0), ("revolved", 270)):
        path = args.output / f"{name}.png"
        fv.save_picture(problem, path, "pressure", label="pressure (MPa)", revolve=revolve)
if MPI.COMM_WORLD.rank == 0:
    before = {name: values[: -len(twisting)] for name, values in history.items()}
    last = {name: values[-steps - 1 :] for name, values in history.items()}
    print(
        f"preload {before['force'].max():.0f} N, relaxing to {before['force'][-1]:.0f} N; "
        f"last cycle: peak torque {last['torque'].max() / 1000:.2f} N m, "
        f"loop area {trapezoid(last['torque'], last['angle']):.1f} mJ, "
        f"dissipated {np.ptp(last['dissipated']):.1f} mJ"
    )
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    left.plot(before["time"], before["force"], ".-")
    left.set(title="preload", xlabel="time (s)", ylabel="axial force (N)")
    right.plot(np.degrees(history["angle"]), history["torque"] / 1000)
    right.set(title="1 Hz", xlabel="twist (degrees)", ylabel="torque (N m)")
    figure.savefig(args.output / "forces.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
