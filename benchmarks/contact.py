"""What contact costs: the mount's steps with and without it, and the search on growing meshes."""

import math
import time
import warnings

from mpi4py import MPI

import basix.ufl
import mount
import numpy as np
import ufl
from dolfinx import mesh

import fenics_visco as fv

parser = mount.parser(__doc__)
parser.add_argument("--repeats", type=int, default=1)
args = fv.parse_arguments(parser)
rubber = fv.Material(fv.NeoHookean(mount.MU), volumetric=fv.QuadraticVolumetric(mount.KAPPA))
warnings.filterwarnings("ignore", "at t = .* a cell is")  # at the bonded edge, as without contact


def seconds_a_step(space: fv.LagrangeSpace, top: fv.Contact | fv.Displacement) -> float:
    """The mean time of a step while the top of the mount goes down, and then a little sideways."""
    problem = fv.Problem(space, rubber, [fv.Fixed("base"), top], scheme=fv.QuasiStatic())
    counts: list[int] = []
    problem.solver.getKSP().setMonitor(lambda _, count, norm: counts.append(count))
    began = time.perf_counter()
    history = fv.simulate(problem, end=args.steps * mount.DT, dt=mount.DT, progress=False)
    seconds = (time.perf_counter() - began) / args.steps
    newton, krylov = history["iterations"].sum(), len(counts) - counts.count(0)
    print(f"    {seconds:.2f} s a step, {newton:.0f} Newton and {krylov} linear iterations in all")
    return seconds


def search(cells: int) -> tuple[int, float]:
    """The facets of two thin plates that touch, and the least time to pair their points."""
    boxes = [
        mesh.create_box(MPI.COMM_SELF, [(0, 0, z / cells), (1, 1, (z + 1) / cells)], (n, n, 1))
        for z, n in ((-1, cells), (0, cells + 1))
    ]
    (below, above), nodes = (own.geometry for own in boxes), len(boxes[0].geometry.x)
    grid = mesh.create_mesh(
        MPI.COMM_SELF,
        np.vstack([below.dofmaps[0], above.dofmaps[0] + nodes]).astype(np.int64),
        ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,))),
        np.vstack([below.x, above.x]),
    )

    def middle(x: np.ndarray) -> np.ndarray:
        return np.isclose(x[2], 0)

    conditions = [fv.Fixed(lambda x: np.isclose(abs(x[2]), 1 / cells)), fv.Contact(middle, middle)]
    problem = fv.Problem(fv.LagrangeSpace(grid), rubber, conditions, scheme=fv.QuasiStatic())
    (term,), trial = problem.view.model.switching, problem.integrator.stepper.system.trial
    times = []
    for _ in range(5):
        began = time.perf_counter()
        term.residual(trial)
        times.append(time.perf_counter() - began)
    return len(term.surface.facets), min(times)


space = fv.LagrangeSpace(fv.read_mesh(mount.mesh_file(args.size)))
motion, top = fv.PiecewiseLinear(mount.TIMES, mount.MOTION), (0, 0, mount.HEIGHT)
plate = fv.obstacles.Plane(top, (0, 0, -1), displacement=motion)
ball = fv.obstacles.Sphere((0, 0, mount.HEIGHT + 40), 40, displacement=motion)
tops = {
    "bonded, without contact": fv.Displacement("top", motion),
    "a plate": fv.Contact("top", plate),
    "a plate with friction 0.5": fv.Contact("top", plate, friction=0.5),
    "a ball": fv.Contact("top", ball),
    "a ball with friction 0.5": fv.Contact("top", ball, friction=0.5),
}
print(f"{space.unknowns} unknowns")
best: dict[str, float] = {}
# The first run may have to compile.
for name, condition in [*tops.items()][:1] + [*tops.items()] * args.repeats:
    print(name)
    best[name] = min(best.get(name, math.inf), seconds_a_step(space, condition))
for name, seconds in best.items():
    print(f"{name}: {seconds:.2f} s a step, {seconds / best['bonded, without contact']:.2f} times")

first = None
for cells in (10, 18, 34):
    facets, seconds = search(cells)
    first = first or seconds / (facets * math.log(facets))
    growth = seconds / (facets * math.log(facets)) / first
    print(f"search: {facets} facets in {1e3 * seconds:.0f} ms, {growth:.2f} times n log n")
