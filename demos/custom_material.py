"""A law of your own: the two-potential model of Kumar and Lopez-Pamies (2016), for VHB 4910.

It is checked, pulled at a point against the solution of Lefèvre, Sozio and Lopez-Pamies (2024),
and then pulled as a block whose ends are glued.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", nargs=3, type=int, default=(6, 2, 2))
parser.add_argument("--output", type=Path, default=Path("results/custom_material"))
args = fv.parse_arguments(parser)

elastic = [(13.54e-3, 1), (1.08e-3, -2.474)]  # MPa
viscous = [(5.42e-3, -10), (20.78e-3, 1.948)]


def energy(I1, terms):
    """That of either network."""
    return sum(3 ** (1 - a) / (2 * a) * m * (I1**a - 3**a) for m, a in terms)


def rate(C, Gamma, Q):
    """A flow whose viscosity rises with the viscous strain and falls with the stress."""
    Ce = C * ufl.inv(Gamma)
    Ie = ufl.tr(Ce)
    I2e = (Ie**2 - ufl.tr(Ce * Ce)) / 2
    A = sum(3 ** (1 - a) * m * Ie ** (a - 1) for m, a in viscous)
    J2 = (Ie**2 / 3 - I2e) * A**2
    thick = 7.014 - 1e-4 + 3.507 * (ufl.tr(Gamma) ** 1.852 - 3**1.852)
    eta = 1e-4 + thick / (1 + (1e6 * J2) ** 0.26)
    return A / eta * (C - Ie * Gamma / 3)


flow = fv.NonlinearBranch(lambda C, Gamma: energy(ufl.inner(C, ufl.inv(Gamma)), viscous), rate)
acrylic = fv.Material(lambda C: energy(ufl.tr(C), elastic), [flow])

report = fv.check_material(acrylic)
time = np.linspace(0, 80, 81)
point = fv.homogeneous_test(acrylic, "uniaxial", time, 3 - abs(time - 40) / 20)

space = fv.SplineSpace(fv.splines.box((0, 0, 0), (3, 1, 1)), args.cells)
pull = fv.Displacement("x_max", lambda X, t: (3 * (2 - abs(t - 40) / 20), 0, 0))
problem = fv.Problem(space, acrylic, [fv.Fixed("x_min"), pull], scheme=fv.QuasiStatic())
record = {"force": lambda p: fv.reaction(p, "x_max")}
block = fv.simulate(problem, end=70, dt=1, record=record, output=args.output, field_format="pvd")

if MPI.COMM_WORLD.rank == 0:
    print(report)
    for t, published in {20: 0.107886, 40: 0.208418, 60: 0.060105, 80: -0.035726}.items():
        print(f"t = {t} s: {point['cauchy_stress'][t]:.6f} MPa, published {published}")
    fv.plot_material(acrylic, stretch=3, times=(0.1, 1e4), path=args.output / "material.png")
    ax = point.plot("nominal_stress", "stretch")
    ax.plot(point["stretch"][np.rint(block["time"]).astype(int)], block["force_x"], "--")
    ax.legend(["at a point", "a block with glued ends"])
    ax.figure.savefig(args.output / "loop.png", dpi=150)
    print(f"The plots are in {args.output}")
