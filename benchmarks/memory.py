"""The memory of long runs, with files and records, which must not grow beyond their histories."""

import tempfile
from pathlib import Path

from mpi4py import MPI

import ufl

import fenics_visco as fv

comm = MPI.COMM_WORLD


def resident() -> float:
    """What all ranks hold now, in MB. Linux only."""
    return comm.allreduce(int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6)


def rubber(**options: fv.Thermal) -> fv.Material:
    """A material with a relaxation time of a few steps."""
    return fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(1.0, 0.2)], density=1.0, **options)


conditions = [fv.Fixed("z_min"), fv.Pressure("x_max", lambda X, t: 0.02 * ufl.sin(t))]
record = {
    "stress": lambda p: fv.evaluate(fv.recover(p, "von_mises_stress"), (0.5, 0.5, 0.5)),
    "force": lambda p: fv.reaction(p, "z_min"),
    "memory": lambda p: resident(),
}
for scheme, solver, material in (
    (fv.GeneralizedAlpha(), "direct", rubber(thermal=fv.Thermal(1.0, 1.0, 300.0))),
    (fv.EnergyMomentum(), "iterative", rubber()),
    (fv.QuasiStatic(), "direct", rubber()),
):
    space = fv.SplineSpace(fv.splines.box((0, 0, 0), (1, 1, 2)), (1, 1, 2))
    problem = fv.Problem(space, material, conditions, scheme=scheme, solver=solver)
    with tempfile.TemporaryDirectory() as folder:
        history = fv.simulate(
            problem, end=100, dt=0.05, record=record, output=comm.bcast(folder), progress=False
        )
    if comm.rank == 0:
        print(
            f"{scheme}, {solver}: MB at steps 200, 1000, 2000:",
            history["memory"][[200, 1000, 2000]],
        )
