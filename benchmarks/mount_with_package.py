"""The mount with fenics_visco and its default solver."""

import time

from mpi4py import MPI

import beam
import mount

import fenics_visco as fv

LAWS = {
    "elastic": (fv.NeoHookean(mount.MU), []),
    "maxwell": (fv.NeoHookean(mount.MU), [fv.Maxwell(0.5, 0.3)]),
    "ogden": (
        fv.Ogden((0.8, 0.15, 0.05), (1.3, 5.0, -2.0)),
        [fv.Maxwell(0.1, 0.3 * 10.0**k) for k in range(-2, 3)],
    ),
    "prony": (fv.NeoHookean(mount.MU), [fv.HolzapfelSimo(0.02, 2.0**k) for k in range(-15, 16)]),
}

parser = mount.parser(__doc__)
parser.add_argument("--law", choices=LAWS, default="elastic")
parser.add_argument("--solver", default="auto")
args = fv.parse_arguments(parser)
comm = MPI.COMM_WORLD
path = comm.bcast(mount.mesh_file(args.size) if comm.rank == 0 else None)

began = time.perf_counter()
space = fv.LagrangeSpace(fv.read_mesh(path))
rubber = fv.Material(*LAWS[args.law], volumetric=fv.QuadraticVolumetric(mount.KAPPA))
conditions = [
    fv.Fixed("base"),
    fv.Displacement("top", fv.PiecewiseLinear(mount.TIMES, mount.MOTION)),
]
problem = fv.Problem(space, rubber, conditions, scheme=fv.QuasiStatic(), solver=args.solver)
counts: list[int] = []
problem.solver.getKSP().setMonitor(lambda _, count, norm: counts.append(count))
setup = time.perf_counter() - began
history = fv.simulate(problem, end=args.steps * mount.DT, dt=mount.DT, progress=False)
force = fv.reaction(problem, "top").tolist()
seconds = time.perf_counter() - began

memory = comm.allreduce(beam.peak_memory())
if comm.rank == 0:
    newton, krylov = int(history["iterations"].sum()), len(counts) - counts.count(0)
    figures = {"memory": memory, "setup": setup, "newton": newton, "krylov": krylov}
    mount.report(seconds, force, unknowns=space.unknowns, **figures)
