"""A body made of patches: where they join, and what its faces are called."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.csgraph import connected_components

from fenics_visco.arguments import format_point
from fenics_visco.splines.patch import SIDES, Patch
from fenics_visco.splines.sides import Joint, Side, find_contact, find_joint

#: Points closer than this, relative to the body's size, are the same point.
_TOLERANCE = 1e-7


class Body:
    """One or more patches, joined wherever two whole sides coincide.

    The sides must conform: the same surface with the same parametrisation and knots, in any
    orientation. Displacement and pressure are continuous across a joint.

    Args:
        patches: `Patch` or splinepy objects.
        faces: Further names, each for a list of (patch number, face of that patch), such as
            ``{"clamp": [(0, "x_min"), (1, "x_min")]}``. The patches' own names also hold: each
            stands for all sides of that name that are not joined.
        regions: Names for groups of patches, such as ``{"steel": [0, 2]}``.
        pieces: For separate bodies that meet in a `Contact`, the patches of each, such as
            ``[[0, 1], [2]]``. Patches of different pieces are never joined.

    Attributes:
        dimension: 3 if the patches are volumes, and 2 if they are surfaces.
    """

    def __init__(
        self,
        patches: Sequence[Any],
        *,
        faces: Mapping[str, tuple[int, str] | Sequence[tuple[int, str]]] | None = None,
        regions: Mapping[str, Sequence[int]] | None = None,
        pieces: Sequence[Sequence[int]] | None = None,
    ) -> None:
        if not isinstance(patches, Sequence) or not patches:
            raise TypeError(f"patches must be a list of one or more patches, not {patches!r}")
        self.patches = tuple(_as_patch(patch) for patch in patches)
        self.dimension = len(self.patches[0].degrees)
        for index, patch in enumerate(self.patches):
            if len(patch.degrees) != self.dimension:
                raise ValueError(f"patches 0 and {index} mix a surface and a volume")
            _refuse_folds(index, patch)
        self._regions = dict(regions or {})
        for name, members in self._regions.items():
            if np.ndim(members) != 1 or not set() < set(members) <= set(range(len(self.patches))):
                raise ValueError(
                    f"regions[{name!r}] must list patch numbers below {len(self.patches)}, "
                    f"not {members!r}"
                )

        points = np.concatenate([patch.control_points.reshape(-1, 3) for patch in self.patches])
        tolerance = _TOLERANCE * np.ptp(points, axis=0).max()
        sides = [
            Side(patch, i, s)
            for i, patch in enumerate(self.patches)
            for s in range(2 * self.dimension)
        ]
        self._collapsed = [(s, axis) for s in sides for axis in s.collapsed_axes(tolerance)]
        sides = [s for s in sides if not s.collapsed_axes(tolerance)]
        piece = _piece_of_each(len(self.patches), pieces)
        pairs_of_sides = (
            (a, b) for a, b in combinations(sides, 2) if piece[a.index] == piece[b.index]
        )
        self._joints = [joint for pair in pairs_of_sides if (joint := find_joint(*pair, tolerance))]
        joined = [side for joint in self._joints for side in (joint.first, joint.second)]
        self._exposed = [side for side in sides if side not in joined]
        _refuse_overlaps(self._joints)
        for number in np.unique(piece):
            self._refuse_loose_patches(piece == number, 100 * tolerance)

        self._faces: dict[str, list[Side]] = {}
        for side in self._exposed:
            for name, own_sides in side.patch.faces.items():
                if SIDES[side.side] in own_sides:
                    self._faces.setdefault(name, []).append(side)
        for name, parts in (faces or {}).items():
            pairs: Any = [parts] if parts and isinstance(parts[0], int) else parts
            self._faces[name] = [side for pair in pairs for side in self._sides(name, pair)]

    def __repr__(self) -> str:
        return f"<Body of {len(self.patches)} patches with faces {', '.join(self._faces)}>"

    def _sides(self, name: str, pair: Any) -> list[Side]:
        """The sides that one (patch number, face) in the user's `faces` stands for."""
        if isinstance(pair, str) or len(pair) != 2 or pair[0] not in range(len(self.patches)):
            raise ValueError(
                f"faces[{name!r}] must list pairs of a patch number below {len(self.patches)} "
                f"and a face, not {pair!r}"
            )
        index, face = pair
        own = self.patches[index].faces
        if face not in own and face not in SIDES:
            raise ValueError(
                f"faces[{name!r}]: patch {index} has no face {face!r}; it has {', '.join(own)}"
            )
        wanted = own.get(face, (face,))
        sides = [s for s in self._exposed if s.index == index and SIDES[s.side] in wanted]
        if not sides:
            raise ValueError(f"faces[{name!r}]: face {face!r} of patch {index} is inside the body")
        return sides

    def _refuse_loose_patches(self, members: np.ndarray, tolerance: float) -> None:
        """Raise where sides of one piece touch without being joined, as a silent crack would."""
        exposed = [side for side in self._exposed if members[side.index]]
        for first, second in combinations(exposed, 2):
            # Opposite sides of a thin patch are close without touching.
            reach = tolerance / 100 if first.index == second.index else tolerance
            may_touch = first.index != second.index or first.side // 2 == second.side // 2
            if may_touch and (point := find_contact(first, second, reach)) is not None:
                raise ValueError(
                    f"{first} and {second} meet near {format_point(point)} but do not conform: "
                    "they must be the same whole surface, with the same parametrisation"
                )
        links = np.zeros((len(self.patches),) * 2)
        for joint in self._joints:
            links[joint.first.index, joint.second.index] = 1
        _, labels = connected_components(links, directed=False)
        loose = members & (labels != labels[members.argmax()])
        if loose.any() and len({loose[side.index] for side in exposed}) < 2:
            raise ValueError("a patch has no surface, and joins no other")
        if loose.any():
            first, second = min(
                (
                    own
                    for own in combinations(exposed, 2)
                    if loose[own[0].index] != loose[own[1].index]
                ),
                key=lambda pair: float(np.linalg.norm(pair[0].centre - pair[1].centre)),
            )
            raise ValueError(
                f"the patches do not conform into one body: nothing joins {first}, around "
                f"{format_point(first.centre)}, to {second}, around {format_point(second.centre)}"
                ". If they are separate bodies, give Body their pieces"
            )


def as_body(geometry: Any) -> Body:
    """The body of a patch, a list of patches, a splinepy object or a body."""
    if isinstance(geometry, Body):
        return geometry
    if hasattr(geometry, "patches"):  # a splinepy Multipatch
        return Body(list(geometry.patches))
    return Body(geometry if isinstance(geometry, list | tuple) else [geometry])


def _piece_of_each(count: int, pieces: Any) -> np.ndarray:
    """The number of each patch's piece."""
    if pieces is None:
        return np.zeros(count, dtype=int)
    lists = isinstance(pieces, Sequence) and all(np.ndim(own) == 1 for own in pieces)
    patches = [patch for own in pieces for patch in own] if lists else []
    if len(patches) != count or set(patches) != set(range(count)):
        raise ValueError(
            f"pieces must be lists that have each patch number below {count} once, such as "
            f"[[0], [1]], not {pieces!r}"
        )
    return np.repeat(np.arange(len(pieces)), [*map(len, pieces)])[np.argsort(patches)]


def _as_patch(patch: Any) -> Patch:
    if isinstance(patch, Patch):
        return patch
    if hasattr(patch, "para_dim"):
        return Patch.from_splinepy(patch)
    raise TypeError(
        f"patch must be a splines.Patch or a splinepy spline, not {type(patch).__name__}"
    )


def _refuse_overlaps(joints: list[Joint]) -> None:
    """Raise if the patches of a joint lie on the same side of it."""

    def inward(side: Side) -> np.ndarray:
        across = side.side // 2
        unit = np.full((2, len(side.patch.degrees)), 0.5)
        unit[:, across] = (1, 1 - 1e-4) if side.side % 2 else (0, 1e-4)
        lower, upper = (np.array([t[end] for t in side.patch.knots]) for end in (0, -1))
        return np.diff(side.patch.evaluate(lower + unit * (upper - lower)), axis=0)[0]

    for joint in joints:
        centre = joint.first.centre
        tangents = joint.first.evaluate(0.5 + 1e-4 * np.eye(len(joint.first.directions))) - centre
        normal = np.cross(tangents[0], tangents[1] if len(tangents) == 2 else (0, 0, 1))
        if (normal @ inward(joint.first)) * (normal @ inward(joint.second)) > 0:
            raise ValueError(
                f"the body is folded at {format_point(centre)}: the volumes behind "
                f"{joint.first} and {joint.second} overlap"
            )


def _refuse_folds(index: int, patch: Patch) -> None:
    """Raise if the Jacobian changes sign. It may vanish on the boundary, as on an axis."""
    lines, dim = [], len(patch.degrees)
    for knots in patch.knots:
        breaks = np.unique(knots)
        inside = np.linspace(1e-6, 1 - 1e-6, np.clip(60 // (len(breaks) - 1), 3, 12))
        lines.append((breaks[:-1, None] + np.diff(breaks)[:, None] * inside).ravel())

    def on_grid(derivative: int | None) -> np.ndarray:
        values = patch._homogeneous()[..., [*range(dim), 3]]
        for d, line in enumerate(lines):
            spline = BSpline(patch.knots[d], values, patch.degrees[d], axis=d)
            values = spline(line, nu=int(d == derivative))
        return values

    # In homogeneous coordinates this determinant is the Jacobian's times a power of w.
    homogeneous = on_grid(None)
    det = np.linalg.det(np.stack([*map(on_grid, range(dim)), homogeneous], axis=-1))
    det *= np.sign(np.median(det))
    size = np.ptp(patch.control_points.reshape(-1, 3), axis=0).max()
    volume = np.median(det / homogeneous[..., -1] ** (dim + 1))
    volume *= np.prod([np.ptp(t) for t in patch.knots])
    if volume <= 1e-12 * size**dim or det.min() < -1e-9 * det.max():
        worst = np.unravel_index(det.argmin(), det.shape)
        parameters = [line[i] for line, i in zip(lines, worst, strict=True)]
        raise ValueError(
            f"patch {index} is folded or flat near {format_point(patch.evaluate(parameters))}, at "
            f"({', '.join('uvw'[:dim])}) = {format_point(np.round(parameters, 4))}: its Jacobian "
            "changes sign or vanishes there. Check the order of the control points"
        )
