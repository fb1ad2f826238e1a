"""A spherical rubber balloon is blown up by volume, through the maximum of its pressure.

A prescribed pressure would find no equilibrium past that maximum. The rubber follows Gent's law, so
the pressure rises again as its chains straighten. The section of one half is meshed, in mm and MPa.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import quad

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--stretch", type=float, default=6.0, help="the last radius over the first")
parser.add_argument("--output", type=Path, default=Path("results/balloon"))
args = fv.parse_arguments(parser)
inner, outer, mu, jm = 25.0, 25.5, 0.4, 97.0

# A quarter of a ring, from the equator to the pole.
points = [[(r * x, r * y) for r in (inner, outer)] for x, y in ((1, 0), (1, 1), (0, 1))]
weights = np.outer([1, np.sqrt(0.5), 1], [1, 1])
faces = {"equator": "u_min", "inside": "v_min"}
wall = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights, faces=faces)
space = fv.SplineSpace(wall, cells=(8, 1), pressure_degree=2, kind="axisymmetric")

air = fv.Cavity("inside", volume=lambda t: args.stretch ** (3 * t))
problem = fv.Problem(
    space, fv.Material(fv.Gent(mu, jm)), [fv.Roller("equator"), air], scheme=fv.QuasiStatic()
)
record = {
    "volume": lambda p: 2 * fv.cavity_state(p, "inside")[0],
    "pressure": lambda p: fv.cavity_state(p, "inside")[1],
}
history = fv.simulate(problem, end=1, dt=1 / 60, record=record, output=args.output, fields=[])


def exact_pressure(volume):
    """That of a thick, incompressible sphere."""
    gain = volume / (4 / 3 * np.pi) - inner**3
    at_outer, at_inner = np.cbrt(1 + gain / np.array([outer, inner]) ** 3)

    def integrand(stretch):
        stiffening = 1 / (1 - (2 * stretch**2 + stretch**-4 - 3) / jm)
        return 2 * mu * stiffening * (stretch**-2 + stretch**-5)

    return quad(integrand, at_outer, at_inner)[0]


if MPI.COMM_WORLD.rank == 0:
    litres, found = history["volume"] / 1e6, 1000 * history["pressure"]
    exact = 1000 * np.array([exact_pressure(volume) for volume in history["volume"]])
    peak = np.argmax(np.diff(found) < 0)
    print(
        f"the pressure peaks at {found[peak]:.3f} kPa with {litres[peak]:.2f} l, and is within "
        f"{np.abs(found - exact).max():.1e} kPa of the closed form"
    )
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.semilogx(litres, exact, label="closed form")
    axes.semilogx(litres, found, ".", label="computed")
    axes.set(xlabel="volume (l)", ylabel="pressure (kPa)")
    axes.legend()
    figure.savefig(args.output / "pressure.png", dpi=150)
    print(f"The plot is in {args.output}")
