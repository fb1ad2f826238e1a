"""One of the peer cases in NGSolve. It prints a line of JSON for hard_contact.py.

The elements are P2/P1. Contact has a penalty, and friction an elastic stick of a tenth of that.
Obstacles are signed distances, with the friction kept at the points. Two surfaces meet in a
ContactBoundary, whose pairs are found anew twice a step, so their stick is a slow creep. Newton's
method starts from the secant, keeps factors while they quarter the residual, and has a line search.
The seconds include the import, but not the meshing, or the compilation that it never caches.
"""
# ruff: noqa: E402

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peer_cases import CASES, KAPPA, Case, Mesh, Obstacle, make_mesh

before_import = time.process_time()
import netgen.meshing as nm
import ngsolve as ng
from ngsolve.comp import IntegrationRuleSpaceSurface

importing = time.process_time() - before_import

EDGES = (0, 1), (1, 2), (2, 0)


def facet_cells(mesh: Mesh, name: str, sides: tuple) -> list[tuple[int, int]]:
    """For each facet of a group, its cell and which of the `sides` it is."""
    found = {
        frozenset(cell[list(side)]): (i, k)
        for i, cell in enumerate(mesh.cells)
        for k, side in enumerate(sides)
    }
    return [found[frozenset(facet[: len(sides[0])])] for facet in mesh.facets[name]]


def netgen_mesh(mesh: Mesh, dim: int) -> nm.Mesh:
    """The same mesh for Netgen."""
    raw, corners = nm.Mesh(dim=dim), np.unique(mesh.cells[:, : dim + 1])
    order = corners if dim == 3 else np.append(corners, np.setdiff1d(mesh.cells, corners))
    number = np.zeros(len(mesh.x), np.int32)
    number[order] = range(len(order))
    raw.AddPoints(mesh.x[order])

    def add(name: str, own: int, nodes: np.ndarray) -> None:
        raw.AddElements(
            dim=own, index=raw.AddRegion(name, dim=own), data=number[nodes].copy(), base=0
        )

    add("rubber", dim, mesh.cells[:, [0, 1, 3, 2] if dim == 3 else [0, 1, 2, 4, 5, 3]])
    for name, facets in mesh.facets.items():
        if dim == 3:
            add(name, 2, facets[:, :3])
            continue
        index = raw.AddRegion(name, dim=1)
        for i, k in facet_cells(mesh, name, EDGES):  # with the rubber on the left
            nodes = number[mesh.cells[i, [*EDGES[k], 3 + k]]] + 1
            raw.Add(nm.Element1D([nm.PointId(int(node)) for node in nodes], index=index))
    return raw


def solve(case: Case, mesh: Mesh) -> tuple[np.ndarray, int, int, float, float]:
    """The first obstacle's force, the iterations, cuts, seconds of compiling, and share done."""
    ng.SetNumThreads(1)
    dim, k, compiling = 2 + (case.kind == "solid"), ng.Parameter(case.penalty), 0.0
    grid = ng.Mesh(netgen_mesh(mesh, dim))
    space = ng.VectorH1(grid, order=2, dirichlet="base", dirichletx="base|mirror") * ng.H1(
        grid, order=1
    )
    (u, p), (w, q) = space.TnT()
    y, old = ng.GridFunction(space), ng.GridFunction(space)
    U, U_old, X = y.components[0], old.components[0], ng.CF((ng.x, ng.y, ng.z)[:dim])
    weight, hoop, hoop_w = (
        (2 * np.pi * ng.x, 1 + u[0] / ng.x, w[0] / ng.x)
        if case.kind == "axisymmetric"
        else (1, 1, 0)
    )

    def compiled(integrand: ng.CF) -> ng.CF:
        nonlocal compiling
        started = time.process_time()
        integrand = (weight * integrand).Compile(realcompile=True, wait=True, maxderiv=1)
        compiling += time.process_time() - started
        return integrand

    def traction(gap: ng.CF, n: ng.CF, anchor: ng.CF, slip: ng.CF) -> tuple[ng.CF, ng.CF]:
        """The whole traction, and its friction."""
        pressure, trial = ng.IfPos(gap, 0, -k * gap), anchor - k / 10 * slip
        trial = trial - (trial * n) * n
        share = case.friction * pressure / ng.sqrt(trial * trial + 1e-24)
        shear = ng.IfPos(share - 1, 1, share) * trial
        return pressure * n + shear if case.friction else pressure * n, shear

    F = ng.Id(dim) + ng.Grad(u)
    J, trace = ng.Det(F) * hoop, ng.InnerProduct(F, F) + (3 - dim) * hoop * hoop
    factor = ng.exp(-2 / 3 * ng.log(J))
    mean = factor * trace / (3 * J) + p
    bulk = ng.InnerProduct(factor * F - mean * hoop * ng.Cof(F), ng.Grad(w)) - q * (
        J - 1 + p / KAPPA
    )
    if case.kind == "axisymmetric":
        bulk += (factor * hoop - mean * ng.Det(F)) * hoop_w
    form = ng.BilinearForm(space, symmetric=not case.friction)
    form += compiled(bulk) * ng.dx

    def obstacle(own: Obstacle) -> tuple[Callable, Callable]:
        """Add its term. Returns what moves it, and what commits its friction and sums its force."""
        where = grid.Boundaries(own.touches)
        points = IntegrationRuleSpaceSurface(grid, order=3, definedon=where)
        ds = ng.ds(definedon=where, intrules=points.GetIntegrationRules())
        anchors, new = ([ng.GridFunction(points) for _ in range(dim)] for _ in range(2))
        numbers = [ng.Parameter(0) for _ in range(2 * dim)]
        place, step = ng.CF(tuple(numbers[:dim])), ng.CF(tuple(numbers[dim:]))

        def on(u: ng.CF) -> tuple[ng.CF, ng.CF]:
            arm = X + u - place
            n = arm / ng.Norm(arm) if own.radius else ng.CF((0, own.side))
            return traction(arm * n - own.radius, n, ng.CF(tuple(anchors)), u - U_old - step)

        def move(start: float, end: float) -> None:
            values = *(own.point + own.shift(end))[:dim], *(own.shift(end) - own.shift(start))[:dim]
            for number, value in zip(numbers, values, strict=False):
                number.Set(value)

        def commit() -> np.ndarray:
            force = [ng.Integrate(weight * whole[i] * ds, grid) for i in range(dim)]
            for i in range(dim):
                new[i].Interpolate(shear[i], definedon=where)
            for anchor, value in zip(anchors, new, strict=False):
                anchor.vec.data = value.vec
            return np.array(force + [0] * (3 - dim))

        form.Add(compiled(-on(u)[0] * w) * ds)
        whole, shear = (part.Compile() for part in on(U))
        return move, commit

    (moves, commits), haste = zip(*map(obstacle, case.obstacles), strict=False), ng.Parameter(1)
    if case.pair:
        pair, paired = (
            ng.ContactBoundary(*map(grid.Boundaries, case.pair)),
            ng.GridFunction(space).components[0],
        )
        n, slip = ng.specialcf.normal(2).Other(), u - U_old - (u.Other() - U_old.Other())
        gap = (X + u - paired - (X.Other() + u.Other() - paired.Other())) * n
        pair.AddIntegrator(
            (-traction(gap, n, 0 * n, haste * slip)[0] * (w - w.Other())).Compile(), deformed=True
        )

    r, d, start, trend = (y.vec.CreateVector() for _ in range(4))
    free, iterations = ng.Projector(space.FreeDofs(), True), 0
    motion, kind = space.Range(0), "umfpack" if case.friction else "sparsecholesky"

    def residual() -> float:
        form.Apply(y.vec, r)
        return free.Project(r).Norm()

    def newton(target: float) -> bool:
        nonlocal iterations
        norm, last = residual(), 0.0
        for _ in range(60):
            if not norm > target:
                break
            if norm > last / 4:
                form.AssembleLinearization(y.vec)
                inverse = form.mat.Inverse(space.FreeDofs(), inverse=kind)
            iterations, last = iterations + 1, norm
            d.data, start.data = inverse * r, y.vec
            y.vec.data -= d
            norm = residual()
            if norm < last:
                continue

            # Go to where the force along the step changes its sign, with the new pressure.
            def slope(share: float) -> tuple[float, float]:
                y.vec[motion].data = start[motion] - share * d[motion]
                return residual(), ng.InnerProduct(r[motion], d[motion])

            at_end, low, high = ng.InnerProduct(r[motion], d[motion]), 0.0, 1.0
            first = slope(0.0)[1]
            if first <= 0 or at_end > -first:
                norm = slope(1.0 if np.isfinite(norm) else 0.25)[0]
                continue
            for _ in range(8):
                share = (low + high) / 2 if low else high / 3
                norm, now = slope(share)
                if abs(now) < first / 2:
                    break
                low, high = (share, high) if now > 0 else (low, share)
        return norm <= target

    t, dt, cuts, force, trend[:] = 0.0, case.dt, 0, np.ones(3), 0
    while t < case.end - 1e-9:
        dt = min(dt, case.dt * (np.floor(t / case.dt + 1e-6) + 1) - t)
        for move in moves:
            move(t, t + dt)
        haste.Set(case.dt / dt)
        y.vec.data = old.vec + dt * trend
        target = 1e-6 * np.linalg.norm(force)
        for share in (1e3, 1) if case.pair else (1,):
            if case.pair:
                paired.vec.data = U.vec
                pair.Update(paired, form, 8, 1.0)
            if not (solved := newton(share * target)):
                break
        if not solved:
            dt, cuts = dt / 2, cuts + 1
            if dt < 1e-3 * case.dt:
                break
            continue
        force = next(iter([commit() for commit in commits]))
        trend.data = 1 / dt * (y.vec - old.vec)
        old.vec.data, t, dt = y.vec, t + dt, 2 * dt
    return force, iterations, cuts, compiling, t / case.end


with tempfile.TemporaryDirectory() as folder:
    chosen = CASES[sys.argv[1]]
    part = make_mesh(chosen, Path(folder) / "part.msh")
    began = time.process_time()
    last_force, count, cut_steps, compilation, done = solve(chosen, part)
    seconds = importing + time.process_time() - began - compilation
figures = {"seconds": seconds, "iterations": count, "cuts": cut_steps, "done": done}
print(json.dumps(figures | {"force": [*last_force]}))
