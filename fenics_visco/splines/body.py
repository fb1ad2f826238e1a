"""A body made of patches: where they join, and what its faces are called."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from fenics_visco.arguments import Indices, Mask, format_point
from fenics_visco.splines.patch import SIDES, Patch
from fenics_visco.splines.sides import Joint, Side, find_contact, find_joint

#: Points closer than this, relative to the body's size, are the same point.
_TOLERANCE = 1e-7
#: Sides of two patches that come within so many tolerances of each other were meant to be joined.
_NEAR_MISS = 100
#: The step of the finite differences at a joint, as a share of the range of a parameter.
_STEP = 1e-4
#: A patch's Jacobian is sampled at about so many points in each direction, which bounds the cost.
_SAMPLES = 60
#: Each knot span gets at least its ends and its middle, and a patch with few spans stays cheap.
_MIN_SAMPLES_PER_SPAN, _MAX_SAMPLES_PER_SPAN = 3, 12
#: The samples stay this share of a span away from its ends, where the Jacobian may jump or vanish.
_INSET = 1e-6
#: A patch is flat if its volume is at most this share of that of a cube of its size.
_FLAT = 1e-12
#: A negative Jacobian within this share of the largest one is round-off, and no fold.
_ROUND_OFF = 1e-9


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
        numbers = set(range(len(self.patches)))
        for name, members in self._regions.items():
            if np.ndim(members) != 1 or len(members) == 0 or not set(members) <= numbers:
                raise ValueError(
                    f"regions[{name!r}] must list patch numbers below {len(self.patches)}, "
                    f"not {members!r}"
                )

        points = np.concatenate([patch.control_points.reshape(-1, 3) for patch in self.patches])
        tolerance = _TOLERANCE * np.ptp(points, axis=0).max()
        sides = [
            Side(patch, index, side)
            for index, patch in enumerate(self.patches)
            for side in range(2 * self.dimension)
        ]
        self._collapsed = [
            (side, axis) for side in sides for axis in side.collapsed_axes(tolerance)
        ]
        sides = [side for side in sides if not side.collapsed_axes(tolerance)]
        piece = _piece_of_each(len(self.patches), pieces)
        self._joints = _find_joints(sides, piece, tolerance)
        joined = [side for joint in self._joints for side in (joint.first, joint.second)]
        self._exposed = [side for side in sides if side not in joined]
        _refuse_overlaps(self._joints)
        for number in np.unique(piece):
            self._refuse_cracks(piece == number, _NEAR_MISS * tolerance)
            self._refuse_loose_patches(piece == number)

        self._faces: dict[str, list[Side]] = {}
        for side in self._exposed:
            for name, sides_of_face in side.patch.faces.items():
                if SIDES[side.side] in sides_of_face:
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
        known = self.patches[index].faces
        if face not in known and face not in SIDES:
            raise ValueError(
                f"faces[{name!r}]: patch {index} has no face {face!r}; it has {', '.join(known)}"
            )
        wanted = known.get(face, (face,))
        sides = [s for s in self._exposed if s.index == index and SIDES[s.side] in wanted]
        if not sides:
            raise ValueError(f"faces[{name!r}]: face {face!r} of patch {index} is inside the body")
        return sides

    def _refuse_cracks(self, in_piece: Mask, tolerance: float) -> None:
        """Raise where sides of one piece touch without being joined, as a silent crack would."""
        exposed = [side for side in self._exposed if in_piece[side.index]]
        for first, second in combinations(exposed, 2):
            same_patch = first.index == second.index
            if same_patch and first.side // 2 != second.side // 2:
                continue  # neighbouring sides of a patch always meet
            # Opposite sides of a thin patch are close without touching.
            reach = tolerance / _NEAR_MISS if same_patch else tolerance
            point = find_contact(first, second, reach)
            if point is not None:
                raise ValueError(
                    f"{first} and {second} meet near {format_point(point)} but do not conform: "
                    "they must be the same whole surface, with the same parametrisation"
                )

    def _refuse_loose_patches(self, in_piece: Mask) -> None:
        """Raise unless joints connect all patches of a piece, naming the two sides of the gap."""
        links = np.zeros((len(self.patches), len(self.patches)))
        for joint in self._joints:
            links[joint.first.index, joint.second.index] = 1
        _, labels = connected_components(links, directed=False)
        first_patch = in_piece.argmax()
        loose = in_piece & (labels != labels[first_patch])
        if not loose.any():
            return
        exposed = [side for side in self._exposed if in_piece[side.index]]
        gaps = [(a, b) for a, b in combinations(exposed, 2) if loose[a.index] != loose[b.index]]
        if not gaps:
            raise ValueError("a patch has no surface, and joins no other")
        first, second = min(
            gaps, key=lambda gap: float(np.linalg.norm(gap[0].centre - gap[1].centre))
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


def _piece_of_each(count: int, pieces: Any) -> Indices:
    """The number of each patch's piece, from the user's lists of the patches in each piece."""
    if pieces is None:
        return np.zeros(count, dtype=int)
    are_lists = isinstance(pieces, Sequence) and all(np.ndim(piece) == 1 for piece in pieces)
    patches = [patch for piece in pieces for patch in piece] if are_lists else []
    if len(patches) != count or set(patches) != set(range(count)):
        raise ValueError(
            f"pieces must be lists that have each patch number below {count} once, such as "
            f"[[0], [1]], not {pieces!r}"
        )
    numbers = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    return numbers[np.argsort(patches)]


def _find_joints(sides: Sequence[Side], piece: Indices, tolerance: float) -> list[Joint]:
    """The joints among all pairs of sides whose patches belong to the same piece."""
    joints = []
    for first, second in combinations(sides, 2):
        if piece[first.index] == piece[second.index]:
            joint = find_joint(first, second, tolerance)
            if joint is not None:
                joints.append(joint)
    return joints


def _as_patch(patch: Any) -> Patch:
    """A `Patch` as it is, or the one that a splinepy spline converts to."""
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
        """A short vector from the centre of a side into its patch."""
        across = side.side // 2
        unit = np.full((2, len(side.patch.degrees)), 0.5)
        unit[:, across] = (1, 1 - _STEP) if side.side % 2 else (0, _STEP)
        lower, upper = side.patch._parameter_box()
        on_side, inside = side.patch.evaluate(lower + unit * (upper - lower))
        return inside - on_side

    for joint in joints:
        centre = joint.first.centre
        tangents = joint.first.evaluate(0.5 + _STEP * np.eye(len(joint.first.directions))) - centre
        normal = np.cross(tangents[0], tangents[1] if len(tangents) == 2 else (0, 0, 1))
        if (normal @ inward(joint.first)) * (normal @ inward(joint.second)) > 0:
            raise ValueError(
                f"the body is folded at {format_point(centre)}: the volumes behind "
                f"{joint.first} and {joint.second} overlap"
            )


def _refuse_folds(index: int, patch: Patch) -> None:
    """Raise if a patch is flat, or if its Jacobian changes sign on a grid of samples.

    The Jacobian may vanish on the boundary, as on an axis.
    """
    dim = len(patch.degrees)
    lines = []
    for knots in patch.knots:
        breaks = np.unique(knots)
        spans = len(breaks) - 1
        per_span = np.clip(_SAMPLES // spans, _MIN_SAMPLES_PER_SPAN, _MAX_SAMPLES_PER_SPAN)
        inside = np.linspace(_INSET, 1 - _INSET, per_span)
        lines.append((breaks[:-1, None] + np.diff(breaks)[:, None] * inside).ravel())

    def on_grid(derivative: int | None) -> np.ndarray:
        """The homogeneous coordinates (w X, w) at the samples, or their slope in a direction."""
        values = patch._homogeneous()[..., [*range(dim), 3]]
        for d, line in enumerate(lines):
            spline = scipy.interpolate.BSpline(patch.knots[d], values, patch.degrees[d], axis=d)
            values = spline(line, nu=int(d == derivative))
        return values

    # In homogeneous coordinates this determinant is the Jacobian's times a power of w.
    homogeneous = on_grid(None)
    det = np.linalg.det(np.stack([*map(on_grid, range(dim)), homogeneous], axis=-1))
    det *= np.sign(np.median(det))
    size = np.ptp(patch.control_points.reshape(-1, 3), axis=0).max()
    volume = np.median(det / homogeneous[..., -1] ** (dim + 1))
    volume *= np.prod([np.ptp(t) for t in patch.knots])
    if volume <= _FLAT * size**dim or det.min() < -_ROUND_OFF * det.max():
        worst = np.unravel_index(det.argmin(), det.shape)
        parameters = [line[i] for line, i in zip(lines, worst, strict=True)]
        raise ValueError(
            f"patch {index} is folded or flat near {format_point(patch.evaluate(parameters))}, at "
            f"({', '.join('uvw'[:dim])}) = {format_point(np.round(parameters, 4))}: its Jacobian "
            "changes sign or vanishes there. Check the order of the control points"
        )
