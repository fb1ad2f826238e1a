"""Why the identical chain model (IPC) was modified (MIPC).

With a soft branch, the energy that IPC stores has no lower bound. The swinging beam then
dissipates more than it ever had, and bends ever further. MIPC, with the same parameters, settles.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", nargs=3, type=int, default=(1, 1, 6))
parser.add_argument("--pressure-degree", type=int, default=1)
parser.add_argument("--dt", type=float, default=1e-3)
parser.add_argument("--end", type=float, default=4.0)
parser.add_argument("--output", type=Path, default=Path("results/unstable_chain_model"))
args = fv.parse_arguments(parser)

c = 1.7e7 / 6  # Pa
beam = fv.splines.box((-0.5, -0.5, 0.0), (0.5, 0.5, 6.0))
space = fv.SplineSpace(beam, args.cells, pressure_degree=args.pressure_degree)
tip = {"tip": lambda p: fv.evaluate(p.displacement, (0.5, 0.5, 6.0))}

histories = {}
for name, model in {"IPC": fv.IdenticalChain, "MIPC": fv.ModifiedIdenticalChain}.items():
    branch = model(beta=1.0, mu=0.2 * c, tau=1.0)
    problem = fv.Problem(
        space,
        fv.Material(fv.MooneyRivlin(c1=c, c2=c), [branch], density=1100.0),
        [fv.Fixed("z_min")],
        scheme=fv.GeneralizedAlpha(rho_inf=1.0, keep_volume=False),
        initial_velocity=lambda X: (5 / 3 * X[2], 0, 0),
    )
    try:
        history = fv.simulate(
            problem,
            end=args.end,
            dt=args.dt,
            record=tip,
            output=args.output / name,
            field_format="pvd",
        )
    except fv.ConvergenceError as error:  # where IPC ends, sooner or later
        history = error.history
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: {error}")
    histories[name] = history

if MPI.COMM_WORLD.rank == 0:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for name, history in histories.items():
        time, energy = history["time"], history["kinetic"] + history["potential"]
        verdict = f"negative from t = {time[energy < 0][0]:g} s" if min(energy) < 0 else "positive"
        print(f"{name}: the energy is {verdict}, and {energy[-1]:.0f} J at t = {time[-1]:g} s")
        left.plot(time, energy, label=name)
        right.plot(time, history["tip_x"], label=name)
    left.axhline(0, color="grey", linewidth=0.8)
    left.set(xlabel="time (s)", ylabel="kinetic + potential energy (J)")
    right.set(xlabel="time (s)", ylabel="tip displacement (m)")
    left.legend()
    figure.savefig(args.output / "energies.png", dpi=150)
    print(f"The plot is {args.output / 'energies.png'}")
