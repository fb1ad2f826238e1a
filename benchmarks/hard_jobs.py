"""Hard problems of contact, each with the default settings.

As a script it runs one, and prints a line of JSON for hard_contact.py. The seconds include the
import of the package and the set-up, but not the meshing.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import gmsh
import numpy as np
import peer_cases
from peer_cases import meshing, write_mesh

if TYPE_CHECKING:
    import fenics_visco as fv


class Run(NamedTuple):
    """A problem, the contact whose force is reported, and the steps."""

    problem: "fv.Problem"
    contact: "fv.Contact"
    end: float
    dt: float


#: Given a factor on the size of the cells and a path, it meshes, and returns what sets the run up.
Job = Callable[[float, Path], Callable[[], Run]]


def peer(name: str, factor: float, path: Path) -> Callable[[], Run]:
    """One of the cases that NGSolve solves too."""
    case = peer_cases.CASES[name]
    names = peer_cases.make_mesh(case._replace(size=factor * case.size), path).facets

    def run() -> Run:
        import fenics_visco as fv

        contacts = []
        for obstacle in case.obstacles:
            motion = fv.PiecewiseLinear(range(len(obstacle.path)), obstacle.path)
            if obstacle.radius:
                shape = fv.obstacles.Sphere(obstacle.point, obstacle.radius, displacement=motion)
            else:
                shape = fv.obstacles.Plane(
                    obstacle.point, (0, obstacle.side, 0), displacement=motion
                )
            contacts.append(fv.Contact(obstacle.touches, shape, friction=case.friction))
        contacts += [fv.Contact(*case.pair, friction=case.friction)] if case.pair else []
        supports = [fv.Fixed("base")] if "base" in names else []
        supports += [fv.Fixed("mirror", components="x")] if case.half else []
        space = fv.LagrangeSpace(
            fv.read_mesh(path), kind=None if case.kind == "solid" else case.kind
        )
        rubber = fv.Material(
            fv.NeoHookean(1.0), volumetric=fv.QuadraticVolumetric(peer_cases.KAPPA)
        )
        problem = fv.Problem(space, rubber, supports + contacts, scheme=fv.QuasiStatic())
        return Run(problem, contacts[0], case.end, case.dt)

    return run


def bumper(alpha: float, size: float, factor: float, path: Path) -> Callable[[], Run]:
    """A foam jounce bumper with a sharp nose, on a rod. It goes to 35% of its height and back."""
    height = 70
    y = np.linspace(0, height, 57)
    wave, fade = np.cos(2 * np.pi * (y - 10) / 20), np.clip((50 - y) / 8, 0, 1)
    outer = 19 + 7 * y / height + 3 * np.where(y < 50, wave, 1)
    outer[0] = outer[1] - 0.3
    inner = 10.7 + 1.5 * (1 + wave) * fade**2 + 0.8 * fade
    with meshing(MeshSizeMax=factor * size) as occ:
        outside, inside = (
            [occ.addPoint(*point, 0) for point in zip(radii, y, strict=True)]
            for radii in (outer, inner)
        )
        skin = [occ.addSpline(outside), occ.addLine(outside[-1], inside[-1])]
        skin += [occ.addSpline(inside[::-1]), occ.addLine(inside[0], outside[0])]
        occ.addPlaneSurface([occ.addCurveLoop(skin)])
        write_mesh(path, 2, {"skin": skin})

    def run() -> Run:
        import ufl

        import fenics_visco as fv

        beta = 1 / 3  # for Poisson's ratio 0.2, in Hill's energy for foams

        def by_stretches(a: ufl.Form, b: ufl.Form, c: ufl.Form) -> ufl.Form:
            volume = ((a * b * c) ** (-alpha * beta) - 1) / beta
            return 2 / alpha**2 * (a**alpha + b**alpha + c**alpha - 3 + volume)

        def by_invariants(C: ufl.Form) -> ufl.Form:
            return 0.5 * (ufl.tr(C) - 3 + (ufl.det(C) ** -beta - 1) / beta)

        energy = by_invariants if alpha == 2 else fv.PrincipalStretches(by_stretches)
        foam = fv.Material(energy, split=False, volumetric=fv.QuadraticVolumetric(1e-3))
        stroke = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, 0.65 * height, 0), (0, 0, 0)])
        Plane = fv.obstacles.Plane
        others = Plane((0, 0), (0, 1), displacement=stroke), Plane((0, height), (0, -1))
        others += Plane((11, 0), (1, 0)), "skin"
        contacts = [fv.Contact("skin", other, friction=0.3) for other in others]
        space = fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")
        return Run(
            fv.Problem(space, foam, contacts, scheme=fv.QuasiStatic()), contacts[0], 2, 0.025
        )

    return run


def keypad(fillet: float, factor: float, path: Path) -> Callable[[], Run]:
    """A key on a conical web. A sharp one is moved, and a finger snaps one with fillets."""
    size = 0.16 * factor
    corners = [(0, 1.3), (1.5, 1.3), (1.5, 1.9), (2.3, 1.9), (3.5, 0.5), (3.5, 0), (5, 0)]
    corners += [(5, 0.6), (3.85, 0.6), (2.55, 2.12), (2.55, 3.5), (0, 3.5)]
    options = {
        "MeshSizeMax": 3 * size if fillet else size,
        "MeshSizeExtendFromBoundary": not fillet,
    }
    with meshing(**options) as occ:
        points = [occ.addPoint(*corner, 0) for corner in corners]
        lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        if fillet:
            first, second = (occ.fillet2D(lines[k], lines[k + 1], fillet) for k in (7, 8))
            lines = [*lines[:8], first, lines[8], second, *lines[9:]]
        occ.addPlaneSurface([occ.addCurveLoop(lines)])
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, z, ___: size * (1 if 2.1 < x < 4.1 and 0.3 < y < 2.4 else 3)
        )
        occ.synchronize()
        outline = [tag for _, tag in gmsh.model.getBoundary(occ.getEntities(2), oriented=False)]
        groups = {
            name: [tag for tag in outline if np.isclose(occ.getCenterOfMass(1, tag)[1], height)]
            for name, height in {"pill": 1.3, "base": 0, "top": 3.5}.items()
        }
        write_mesh(path, 2, groups)

    def run() -> Run:
        import fenics_visco as fv

        board = fv.Contact("pill", fv.obstacles.Plane((0, 0), (0, 1)))
        if fillet:
            finger = fv.PiecewiseLinear([0, 1, 2], [0, -1.3 * 0.8724, 0])
            key = fv.RigidBody("top", centre=(0, 3.5), force=(0, finger, 0))
        else:
            key = fv.Displacement("top", lambda X, t: (0, -1.4 * t, 0))
        rubber = fv.Material(fv.NeoHookean(0.7), volume_penalty=1.4 if fillet else None)
        space = fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")
        scheme = fv.QuasiStatic(stabilise=bool(fillet))
        problem = fv.Problem(space, rubber, [fv.Fixed("base"), key, board], scheme=scheme)
        return Run(problem, board, *((2, 0.05) if fillet else (1, 0.04)))

    return run


def bellows(factor: float, path: Path | None = None, *, touches: bool = True) -> Callable[[], Run]:
    """Half of a bellows with three convolutions, which is bent by 45° and folds onto itself."""
    return partial(_bellows, factor, touches=touches)


def _bellows(factor: float, *, touches: bool) -> Run:
    """Its patch is a half turn of a wall that is fitted to a wavy line."""
    from scipy.interpolate import make_lsq_spline

    import fenics_visco as fv

    height, wall, cells = 30.0, 1.5, 24
    s = np.linspace(0, 1, 2000)
    phase = 6 * np.pi * s
    middle = np.column_stack([23 - 5 * np.cos(phase), height * s + 0.55 * np.sin(2 * phase)])
    normal = np.column_stack(
        [height + 6.6 * np.pi * np.cos(2 * phase), -30 * np.pi * np.sin(phase)]
    )
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    knots = np.r_[0, 0, np.linspace(0, 1, cells + 1), 1, 1]
    sides = [
        make_lsq_spline(s, middle + shift * normal, knots, 2).c for shift in (-wall / 2, wall / 2)
    ]
    arc = (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0)
    points = [[[(r * x, r * y, z) for r, z in side] for side in sides] for x, y in arc]
    weights = np.ones((5, 2, cells + 2))
    weights[1::2] = np.sqrt(0.5)
    all_knots = [(0, 0, 0, 1, 1, 2, 2, 2), (0, 0, 1, 1), knots]
    patch = fv.splines.Patch((2, 1, 2), all_knots, points, weights)
    motion = {
        "displacement": (lambda t: 9 * t, 0, lambda t: -7 * t),
        "rotation": (0, lambda t: np.pi / 4 * t, 0),
    }
    contacts = [fv.Contact(side, side, friction=0.2) for side in ("v_max", "v_min")]
    conditions = [fv.Fixed("w_min"), fv.Fixed(("u_min", "u_max"), "y")]
    if touches:
        conditions += contacts
    conditions.append(fv.RigidBody("w_max", centre=(0, 0, height), **motion))
    space = fv.SplineSpace(patch, (2 * round(3 / factor), 1, cells))
    rubber = fv.Material(fv.NeoHookean(1.5))
    return Run(fv.Problem(space, rubber, conditions, scheme=fv.QuasiStatic()), contacts[0], 1, 0.1)


JOBS: dict[str, Job] = {
    **{name: partial(peer, name) for name in peer_cases.CASES},
    "bumper": partial(bumper, 2.0, 2.5),
    "stiffening bumper": partial(bumper, 4.0, 2.0),
    "sharp keypad": partial(keypad, 0.0),
    "keypad": partial(keypad, 0.15),
    "bellows": bellows,
}


def figures(set_up: Callable[[], Run]) -> dict[str, object]:
    """What a run costs, with all its failed attempts and checks, and its last force."""
    began = time.process_time()
    problem, contact, end, dt = set_up()
    import fenics_visco as fv

    history, steps = fv.simulate(problem, end=end, dt=dt, progress=False), round(end / dt)
    return {
        "seconds": time.process_time() - began,
        "unknowns": problem.space.unknowns,
        "steps": steps,
        "iterations": int(history["iterations"].sum()),
        "cuts": len(history["time"]) - 1 - steps,
        "force": fv.contact_force(problem, contact).tolist(),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        job, factor = JOBS[sys.argv[1]], float(sys.argv[2])
        print(json.dumps(figures(job(factor, Path(folder) / "part.msh"))))
