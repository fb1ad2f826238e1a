"""The cylindrical support, in a filled rubber, warms and softens while its core is shaken.

Heat shortens the relaxation time, so the loops flatten. The outer sleeve stays cold, and air cools
the ends.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", nargs=3, type=int, default=(12, 2, 1))
parser.add_argument("--cycles", type=int, default=30)
parser.add_argument("--output", type=Path, default=Path("results/self_heating"))
args = fv.parse_arguments(parser)

room, period, steps, amplitude = 293.15, 0.5, 24, 4e-3  # K, s, m
rubber = fv.Material(
    fv.Entropic(fv.NeoHookean(1e6), room),
    [fv.HolzapfelSimo(mu=3e6, tau=0.1 * fv.wlf_shift(8.86, 101.6, room))],
    density=1100.0,
    thermal=fv.Thermal(specific_heat=1700.0, conductivity=0.25, reference_temperature=room),
)
tube = fv.splines.tube(inner_radius=12.5e-3, outer_radius=31.25e-3, height=25e-3)
conditions = [
    fv.Fixed("outer"),
    fv.Displacement("inner", lambda X, t: (amplitude * ufl.sin(2 * ufl.pi * t / period), 0, 0)),
    fv.Temperature("outer", room),
    fv.Convection(("z_min", "z_max"), coefficient=20.0, ambient=room),
]
problem = fv.Problem(fv.SplineSpace(tube, args.cells), rubber, conditions, scheme=fv.QuasiStatic())
record = {
    "core": lambda p: fv.evaluate(p.displacement, (12.5e-3, 0, 0))[0],
    "force": lambda p: fv.reaction(p, "inner")[0],
    "warming": lambda p: fv.evaluate(p.temperature, (0, 14e-3, 12.5e-3)) - room,
}
history = fv.simulate(
    problem,
    end=args.cycles * period,
    dt=period / steps,
    record=record,
    output=args.output,
    field_format="pvd",
)

if MPI.COMM_WORLD.rank == 0:
    figure, (loops, warming) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for cycle in sorted({min(2, args.cycles), args.cycles}):
        rows = slice((cycle - 1) * steps, cycle * steps + 1)
        loops.plot(1e3 * history["core"][rows], history["force"][rows], label=f"cycle {cycle}")
        print(
            f"cycle {cycle}: peak force {np.abs(history['force'][rows]).max():.0f} N, "
            f"{history['warming'][rows][-1]:.2f} K warmer beside the core"
        )
    loops.set(xlabel="displacement of the core (mm)", ylabel="force (N)")
    loops.legend()
    history.plot("warming", ax=warming).set(xlabel="time (s)", ylabel="warming beside the core (K)")
    figure.savefig(args.output / "heating.png", dpi=150)
    print(f"The plot is in {args.output}")
