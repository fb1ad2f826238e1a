"""A sweep of the preloaded mount over 200 frequencies, against single ones; and its modes."""

import time
import warnings

from mpi4py import MPI

import mount
import numpy as np

import fenics_visco as fv

args = fv.parse_arguments(mount.parser(__doc__))
warnings.filterwarnings("ignore", "at t = .* a cell is")  # at the bonded edge
rubber = fv.Material(
    fv.NeoHookean(mount.MU),
    [fv.Maxwell(0.5, 0.3)],
    density=1.1e-9,
    volumetric=fv.QuadraticVolumetric(mount.KAPPA),
)
space = fv.LagrangeSpace(fv.read_mesh(mount.mesh_file(args.size)))
preload = fv.Displacement("top", fv.PiecewiseLinear(mount.TIMES[:2], mount.MOTION[:2]))
problem = fv.Problem(space, rubber, [fv.Fixed("base"), preload], scheme=fv.QuasiStatic())
fv.simulate(problem, dt=[0.25, 0.5, 0.75, 1, 2, 5, 20, 100], progress=False)


def timed(omega: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds of one call, with all its set-up, and the dynamic stiffness."""
    began, shake = time.perf_counter(), [fv.Displacement("top", (0, 0, 1))]
    record = {"stiffness": lambda p: fv.reaction(p, "top")[2]}
    found = fv.harmonic_response(problem, omega, shake, record=record, progress=False)
    return time.perf_counter() - began, found["stiffness"]


omega = 2 * np.pi * np.geomspace(1, 1000, 200)
timed(omega[:1])  # it may have to compile
chosen = [0, 100, 180, 199]
singles, values = zip(*(timed(omega[[k]]) for k in chosen), strict=True)
seconds, swept = timed(omega)
began = time.perf_counter()
found = fv.modes(problem, 10)
if MPI.COMM_WORLD.rank == 0:
    print(f"{space.unknowns} unknowns; one frequency takes {np.mean(singles):.1f} s")
    print(f"200 take {seconds:.1f} s, as long as {seconds / np.mean(singles):.1f} single ones")
    print(f"they agree to {np.abs(swept[chosen] / np.ravel(values) - 1).max():.0e}")
    print(f"ten modes take {time.perf_counter() - began:.1f} s\n{found}")
