"""Five problems of contact, as every code in this folder meshes and loads them.

The rubber is neo-Hookean, with μ = 1 and κ = 2000.

A   A waisted mount is pressed by a ball in ten steps and dragged in ten more, with friction 0.5.
A0  The same without friction.
B   An axisymmetric O-ring is squeezed by 30% between two plates in ten steps, with friction 0.3.
C   Half of a door seal in plane strain is crushed by a plate in twenty steps, until its roof
    presses on a rib on its floor, with friction 0.3.
C2  The whole seal, under a plate that also moves sideways. Its roof slides over the rib.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
import numpy as np

KAPPA = 2000.0
Groups = dict[str, list[int]]


class Obstacle(NamedTuple):
    """A ball about `point` if it has a radius, or else a plane whose normal is `side` times y.

    It `touches` a named boundary, and its `path` has its displacement at t = 0, 1 and so on.
    """

    touches: str
    point: tuple[float, ...]
    path: list[tuple[float, ...]]
    radius: float = 0.0
    side: int = -1

    def shift(self, t: float) -> np.ndarray:
        """Its displacement at a time."""
        times = range(len(self.path))
        return np.array([np.interp(t, times, values) for values in zip(*self.path, strict=True)])


class Case(NamedTuple):
    """A problem. The `penalty` is the other code's pressure for a unit of penetration."""

    kind: str
    size: float
    dt: float
    friction: float
    penalty: float
    obstacles: list[Obstacle]
    pair: tuple[str, ...] = ()
    half: bool = False

    @property
    def end(self) -> int:
        """The time at which it ends."""
        return len(self.obstacles[0].path) - 1


class Mesh(NamedTuple):
    """Nodes, cells and named facets in Gmsh's order, and the file that holds them."""

    x: np.ndarray
    cells: np.ndarray
    facets: dict[str, np.ndarray]
    file: Path


REST = (0, 0, 0)
BALL = Obstacle("top", (0, 0, 64), [REST, (0, 0, -4.8), (6, 0, -4.8)], radius=40)
PLATES = [
    Obstacle("upper", (11.5, 1.5, 0), [REST, (0, -0.45, 0)]),
    Obstacle("lower", (11.5, -1.5, 0), [REST, (0, 0.45, 0)], side=1),
]
DOOR = Obstacle("skin", (0, 14, 0), [REST, (0, -7.2, 0)])
SLANTED = DOOR._replace(path=[REST, (1.5, -7.2, 0)])
CASES = {
    "A0": Case("solid", 4.0, 0.1, 0.0, 150.0, [BALL]),
    "A": Case("solid", 4.0, 0.1, 0.5, 150.0, [BALL]),
    "B": Case("axisymmetric", 0.088, 0.1, 0.3, 1000.0, PLATES),
    "C": Case("plane_strain", 0.45, 0.05, 0.3, 30.0, [DOOR], ("roof", "rib"), half=True),
    "C2": Case("plane_strain", 0.6, 0.05, 0.3, 30.0, [SLANTED], ("roof", "rib")),
}


@contextmanager
def meshing(**options: float) -> Iterator[Any]:
    """Within the block, Gmsh's geometry kernel, for cells of the second order."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for name, value in {"ElementOrder": 2, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    try:
        yield gmsh.model.occ
    finally:
        gmsh.finalize()


def write_mesh(path: Path, dim: int, groups: Groups) -> None:
    """Mesh what Gmsh has, and write it with some named boundaries."""
    model = gmsh.model
    model.occ.synchronize()
    model.addPhysicalGroup(dim, [tag for _, tag in model.getEntities(dim)], name="rubber")
    for name, tags in groups.items():
        model.addPhysicalGroup(dim - 1, tags, name=name)
    model.mesh.generate(dim)
    gmsh.write(str(path))


def make_mesh(case: Case, path: Path) -> Mesh:
    """The mesh of a case. The mount has straight edges, and the sections have curved ones."""
    dim = 2 + (case.kind == "solid")

    def elements(dim: int, tag: int = -1) -> np.ndarray:
        kind, width = {1: (8, 3), 2: (9, 6), 3: (11, 10)}[dim]
        return gmsh.model.mesh.getElementsByType(kind, tag)[1].reshape(-1, width)

    with meshing(MeshSizeMax=case.size, SecondOrderLinear=dim == 3, Algorithm3D=1) as occ:
        if case.kind == "plane_strain":
            groups = _door_seal(occ, half=case.half)
        else:
            groups = _mount(occ) if dim == 3 else _o_ring(occ)
        write_mesh(path, dim, groups)
        tags, x, _ = gmsh.model.mesh.getNodes()
        used, cells = np.unique(elements(dim), return_inverse=True)
        facets = {
            name: np.searchsorted(used, np.vstack([elements(dim - 1, tag) for tag in entities]))
            for name, entities in groups.items()
        }
    x = x.reshape(-1, 3)[np.argsort(tags)][np.searchsorted(np.sort(tags), used)]
    return Mesh(x, cells, facets, path)


def _mount(occ: Any) -> Groups:
    """A cylinder with a waist."""
    occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 24, 20))], [(3, occ.addTorus(0, 0, 12, 39, 24))])
    occ.synchronize()
    box = gmsh.model.getEntitiesInBoundingBox
    return {
        name: [tag for _, tag in box(-30, -30, z - 0.1, 30, 30, z + 0.1, 2)]
        for name, z in {"base": 0, "top": 24}.items()
    }


def _o_ring(occ: Any) -> Groups:
    """A round section."""
    centre = occ.addPoint(11.5, 0, 0)
    p = [occ.addPoint(11.5 + 1.5 * c, 1.5 * s, 0) for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1))]
    arcs = [occ.addCircleArc(p[k], centre, p[(k + 1) % 4]) for k in range(4)]
    occ.addPlaneSurface([occ.addCurveLoop(arcs)])
    return {"upper": arcs[:2], "lower": arcs[2:]}


def _door_seal(occ: Any, *, half: bool) -> Groups:
    """A section like a D, with a rib on its floor."""

    def loop(*corners: tuple[float, ...]) -> list[int]:
        """Each corner is x, y and, if an arc leaves it, that arc's centre."""
        p = [occ.addPoint(*corner[:2], 0) for corner in corners]
        return [
            occ.addCircleArc(a, occ.addPoint(*corner[2:], 0), b)
            if corner[2:]
            else occ.addLine(a, b)
            for corner, a, b in zip(corners, p, p[1:] + p[:1], strict=True)
        ]

    if half:
        corners = (0, 0), (8, 0), (8, 6, 0, 6), (0, 14)
        sides = loop(*corners, (0, 12, 0, 6), (6, 6), (6, 2), (3.5, 2, 0, 2), (0, 5.5))
        occ.addPlaneSurface([occ.addCurveLoop(sides)])
        groups = {"base": [0], "skin": [2], "roof": [4], "rib": [7], "mirror": [3, 8]}
        return {name: [sides[k] for k in numbers] for name, numbers in groups.items()}
    outer = loop((-8, 0), (8, 0), (8, 6, 0, 6), (0, 14, 0, 6), (-8, 6))
    rib = (-3.5, 2, 0, 2), (0, 5.5, 0, 2), (3.5, 2)
    inner = loop(*rib, (6, 2), (6, 6, 0, 6), (0, 12, 0, 6), (-6, 6), (-6, 2))
    occ.addPlaneSurface([occ.addCurveLoop(outer), occ.addCurveLoop(inner)])
    return {"base": outer[:1], "skin": outer[2:4], "roof": inner[4:6], "rib": inner[:2]}
