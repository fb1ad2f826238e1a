"""A rubber bushing whose core is shaken sideways: hysteresis loops at three rates.

The radii and the height are assumed. The paper's meshes are

    --cells 24 6 5 --pressure-degree 2 --dt 2e-4
    --cells 24 6 5 --pressure-degree 3 --dt 1e-4

The run warns of distorted cells at the bonded edges, where the exact stress is singular. The
paper's material has no `volume_penalty` that would hold them. The force still converges under
refinement, as the manual's page on verification shows.

The picture of the bushing needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from scipy.integrate import trapezoid

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--model", nargs="+", choices=["HS", "MIPC"], default=["HS", "MIPC"])
parser.add_argument("--omega", nargs="+", type=float, default=[5.0, 10.0, 20.0])
parser.add_argument("--cells", nargs=3, type=int, default=(12, 3, 2))
parser.add_argument("--pressure-degree", type=int, default=2)
parser.add_argument("--dt", type=float, help="by default a sixtieth of the period")
parser.add_argument("--cycles", type=int, default=3)
parser.add_argument("--output", type=Path, default=Path("results/cylindrical_support"))
args = fv.parse_arguments(parser)

c, amplitude = 1.2e5 / 6, 5.625e-3  # Pa, m
branches = {
    "HS": fv.HolzapfelSimo(mu=4 * c, tau=0.4),
    "MIPC": fv.ModifiedIdenticalChain(beta=1.0, mu=4 * c, tau=0.4),
}
tube = fv.splines.tube(inner_radius=12.5e-3, outer_radius=31.25e-3, height=25e-3)
space = fv.SplineSpace(tube, args.cells, pressure_degree=args.pressure_degree)
omega = fem.Constant(space.mesh, 0.0)  # so that a new rate compiles nothing
conditions = [
    fv.Fixed("outer"),
    fv.Displacement("inner", lambda X, t: (amplitude * ufl.sin(omega * t), 0, 0)),
]
record = {
    "core": lambda p: fv.evaluate(p.displacement, (12.5e-3, 0, 0))[0],
    "force": lambda p: fv.reaction(p, "inner")[0],
}
pictures = importlib.util.find_spec("pyvista") is not None
first = MPI.COMM_WORLD.rank == 0

size = (4.5 * len(args.model), 3.8)
figure, axes = plt.subplots(1, len(args.model), figsize=size, squeeze=False, layout="constrained")
for model, ax in zip(args.model, axes[0], strict=True):
    energy = fv.MooneyRivlin(c1=c, c2=c)
    # The paper has no penalty on the local volume, so none is to come on.
    rubber = fv.Material(energy, [branches[model]], density=1100.0, volume_penalty=0)
    for rate in args.omega:
        omega.value, period = rate, 2 * np.pi / rate
        steps = round(period / args.dt) if args.dt else 60
        scheme = fv.GeneralizedAlpha(rho_inf=0.0, keep_volume=False)
        problem = fv.Problem(space, rubber, conditions, scheme=scheme)
        folder = args.output / f"{model}_{rate:g}"
        history = fv.simulate(
            problem,
            end=args.cycles * period,
            dt=period / steps,
            record=record,
            output=folder,
            field_format="pvd",
        )
        core, force, dissipated = (
            history[k][-steps - 1 :] for k in ("core", "force", "dissipated")
        )
        if first:
            print(
                f"{model}, ω = {rate:g}, last cycle: peak force {np.abs(force).max():.3f} N, "
                f"loop area {1e3 * trapezoid(force, core):.3f} mJ, "
                f"dissipated {1e3 * (dissipated[-1] - dissipated[0]):.3f} mJ"
            )
        ax.plot(1e3 * history["core"], history["force"], linewidth=1, label=f"ω = {rate:g} rad/s")
    ax.set(title=model, xlabel="displacement of the core (mm)", ylabel="force (N)")
    ax.legend()
    if pictures:
        fv.simulate(problem, end=problem.time + period / 4, dt=period / steps, progress=False)
        path = args.output / f"{model}_pressure.png"
        fv.save_picture(problem, path, "pressure", label="pressure (Pa)", view=(0.2, -1, 1.3))

if first:
    figure.savefig(args.output / "loops.png", dpi=150)
    print(f"{space.unknowns} unknowns. The plots are in {args.output}")
    if not pictures:
        print("For pictures of the bushing: pip install pyvista")
