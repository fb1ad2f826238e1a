"""The bending beam with fenics_visco and its default solver."""

import time

from mpi4py import MPI

import beam

import fenics_visco as fv

parser = beam.parser(__doc__)
parser.add_argument("--energy-momentum", action="store_true")
parser.add_argument("--paper", action="store_true", help="keep_volume=False, as the other codes")
args = fv.parse_arguments(parser)
comm = MPI.COMM_WORLD

began = time.perf_counter()
rubber = fv.Material(
    fv.MooneyRivlin(beam.C, beam.C), [fv.HolzapfelSimo(beam.MU, beam.TAU)], density=beam.DENSITY
)
box = fv.splines.box(beam.LOWER, beam.UPPER)
space = fv.SplineSpace(box, args.cells, pressure_degree=args.pressure_degree)
alpha = fv.GeneralizedAlpha(1.0, keep_volume=not args.paper)
problem = fv.Problem(
    space,
    rubber,
    [fv.Fixed("z_min")],
    scheme=fv.EnergyMomentum() if args.energy_momentum else alpha,
    initial_velocity=lambda X: (beam.SPIN * X[2], 0, 0),
)
tip = {"tip": lambda p: fv.evaluate(p.displacement, beam.UPPER)[0]}
ready = time.perf_counter()
history = fv.simulate(problem, end=args.steps * beam.DT, dt=beam.DT, record=tip, progress=False)
seconds = time.perf_counter() - ready

memory = comm.allreduce(beam.peak_memory())
if comm.rank == 0:
    tips, iterations = history["tip"][1:].tolist(), int(history["iterations"].sum())
    beam.report(
        seconds, tips, iterations, memory=memory, setup=ready - began, unknowns=space.unknowns
    )
