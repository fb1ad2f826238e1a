"""Creep and recovery of a long rubber tube: a pressure comes on at once, is held, and is let off.

The steps adapt, from milliseconds to minutes. The dashed line is the closed form for the relaxed
rubber.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from dolfinx import fem
from scipy.optimize import brentq

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", nargs=3, type=int, default=(12, 3, 1))
parser.add_argument("--tolerance", type=float, default=1e-3)
parser.add_argument("--output", type=Path, default=Path("results/tube_creep"))
args = fv.parse_arguments(parser)

inner, outer, mu, held, pressure = 5.0, 8.0, 0.4, 600.0, 0.13  # mm, MPa, s
branches = [fv.HolzapfelSimo(mu=0.4, tau=0.5), fv.HolzapfelSimo(mu=0.2, tau=20.0)]
rubber = fv.Material(fv.NeoHookean(mu), branches)
space = fv.SplineSpace(fv.splines.tube(inner, outer, 1.0), args.cells, pressure_degree=2)
load = fem.Constant(space.mesh, pressure)
conditions = [
    fv.Pressure("inner", load),
    fv.Fixed(("z_min", "z_max"), "z"),
    # Two planes of symmetry keep the tube from drifting and turning.
    fv.Fixed(lambda x: np.isclose(x[0], 0), "x"),
    fv.Fixed(lambda x: np.isclose(x[1], 0), "y"),
]
problem = fv.Problem(space, rubber, conditions, scheme=fv.QuasiStatic())
record = {"stretch": lambda p: 1 + fv.evaluate(p.displacement, (inner, 0, 0))[0] / inner}
settings = {"record": record, "output": args.output, "field_format": "pvd"}

creep = fv.simulate(problem, end=held, dt=0.01, tolerance=args.tolerance, **settings)
load.value = 0.0
fv.simulate(problem, end=held + 1e-6, dt=1e-6, **settings)
recovery = fv.simulate(problem, end=2 * held, dt=0.01, tolerance=args.tolerance, **settings)


def relaxed_pressure(stretch):
    """That in a neo-Hookean tube in plane strain, at a hoop stretch of its inner face."""
    outside = np.sqrt(1 + (inner / outer) ** 2 * (stretch**2 - 1))
    return mu * (np.log(stretch / outside) + (outside**-2 - stretch**-2) / 2)


if MPI.COMM_WORLD.rank == 0:
    relaxed = brentq(lambda stretch: relaxed_pressure(stretch) - pressure, 1, 10)
    print(
        f"hoop stretch {creep['stretch'][0]:.4f} at once, {creep['stretch'][-1]:.4f} in the end "
        f"(closed form {relaxed:.4f}), {recovery['stretch'][-1]:.4f} after recovery"
    )
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, history, title in zip(axes, (creep, recovery), ("creep", "recovery"), strict=True):
        ax.semilogx(history["time"][1:] - history["time"][0], history["stretch"][1:], ".-")
        ax.axhline(relaxed, color="grey", linestyle="--")
        ax.set(title=title, xlabel="time since the pressure changed (s)")
    axes[0].set(ylabel="hoop stretch of the inner face")
    figure.savefig(args.output / "stretch.png", dpi=150)
    print(f"The plot is in {args.output}")
