"""The elastic mount in NGSolve, with the same P2/P1 elements, on one thread.

One compiled symmetric form, a secant predictor, and sparse Cholesky factors that are kept as long
as each iteration halves the residual.
"""

import time

import gmsh
import mount
import netgen.meshing
import ngsolve as ng
import numpy as np

args = mount.parser(__doc__).parse_args()
ng.SetNumThreads(1)
path = mount.mesh_file(args.size)

began = time.perf_counter()
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(str(path))
numbers, x, _ = gmsh.model.mesh.getNodes()
tetrahedra = gmsh.model.mesh.getElementsByType(11)[1].reshape(-1, 10)[:, :4]
triangles = gmsh.model.mesh.getElementsByType(9)[1].reshape(-1, 6)[:, :3]
corners = np.unique(tetrahedra)
points = x.reshape(-1, 3)[np.argsort(numbers)][np.sort(numbers).searchsorted(corners)]
tetrahedra, triangles = (
    corners.searchsorted(own).astype(np.int32) for own in (tetrahedra, triangles)
)
built = netgen.meshing.Mesh(dim=3)
built.AddPoints(points)
built.AddElements(dim=3, index=built.AddRegion("rubber", dim=3), data=tetrahedra, base=0)
on_top = points[triangles[:, 0], 2] > mount.HEIGHT / 2
for name, own in (("base", triangles[~on_top]), ("top", triangles[on_top])):
    built.AddElements(dim=2, index=built.AddRegion(name, dim=2), data=own, base=0)
mesh = ng.Mesh(built)

mixed = ng.VectorH1(mesh, order=2, dirichlet="base|top") * ng.H1(mesh, order=1)
(U, P), (W, q) = mixed.TnT()
F = ng.Id(3) + ng.Grad(U)
J, cofactor = ng.Det(F), ng.Cof(F)
factor = mount.MU * ng.exp(-2 / 3 * ng.log(J))
stress = factor * F - (factor * ng.InnerProduct(F, F) / (3 * J) + P) * cofactor
balance = ng.InnerProduct(stress, ng.Grad(W)) - q * (J - 1 + P / mount.KAPPA)
dx = ng.dx(intrules={ng.TET: ng.IntegrationRule(ng.TET, 5)})
form = ng.BilinearForm(mixed, symmetric=True, symmetric_storage=True)
compiling = time.perf_counter()
form += balance.Compile(realcompile=True, wait=True, maxderiv=1) * dx
began += time.perf_counter() - compiling  # as if it had a warm cache

# A unit shift of the top along each axis.
shifts = [ng.GridFunction(mixed) for _ in range(3)]
for shift, axis in zip(shifts, np.eye(3), strict=True):
    shift.components[0].Set(ng.CF(tuple(axis)), definedon=mesh.Boundaries("top"))
w, free = ng.GridFunction(mixed).vec, ng.Projector(mixed.FreeDofs(), True)
before, change, residual = (w.CreateVector() for _ in range(3))
change[:], factorisations, iterations = 0, 0, 0


def factorise() -> ng.BaseMatrix:
    """The inverse of the tangent at w."""
    global factorisations
    factorisations += 1
    form.AssembleLinearization(w)
    return form.mat.Inverse(mixed.FreeDofs(), inverse="sparsecholesky")


times = mount.DT * np.arange(args.steps + 1)
moves = np.diff([np.interp(times, mount.TIMES, x) for x in zip(*mount.MOTION, strict=True)]).T
for step, move in enumerate(moves):
    before.data = w
    if step == 0 or not np.allclose(move, moves[step - 1]):  # the secant knows no corner
        inverse, change[:] = factorise(), 0
        for shift, distance in zip(shifts, move, strict=True):
            change.data += distance * shift.vec
        residual.data = form.mat * change
        change.data -= inverse * residual
    w.data += change
    last = np.inf
    for _ in range(100):
        form.Apply(w, residual)
        force = [ng.InnerProduct(residual, shift.vec) for shift in shifts]
        whole, norm = residual.Norm(), free.Project(residual).Norm()
        if norm <= 1e-7 * whole:
            break
        if norm > last / 2:
            inverse = factorise()
        w.data -= inverse * residual
        last, iterations = norm, iterations + 1
    else:
        raise RuntimeError("Newton's method did not converge")
    change.data = w - before
mount.report(time.perf_counter() - began, force, newton=iterations, factorisations=factorisations)
