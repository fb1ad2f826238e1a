"""The obstacles near a body, as surfaces for a picture."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.contact.against_obstacle import AgainstObstacle
from fenics_visco.problem import View
from fenics_visco.results.contact import contacts
from fenics_visco.state import State

if TYPE_CHECKING:
    import pyvista

#: From rows of points to their gaps and normals.
Gaps: TypeAlias = Callable[[Array], tuple[Array, Array]]
#: How far obstacles are drawn around the body, as a share of its size.
_MARGIN = 0.12
#: The points along each axis of the grid on which the gap is sampled: in a plane, and in space.
_SAMPLES_2D, _SAMPLES_3D = 400, 90


class Mirror(NamedTuple):
    """A plane of symmetry: the axis normal to it, its place there, and the model's side, ±1."""

    axis: int
    place: float
    side: float


def present_obstacles(view: View, state: State, scale: float) -> list[Gaps]:
    """The gap function of each distinct obstacle in a state, with a factor on its translation."""
    gaps = {}
    for term in contacts(view):
        opponent = term.opponent
        if isinstance(opponent, AgainstObstacle):
            # The first row of a pose is its translation.
            pose = opponent.old_pose(state, new=False) * [[scale], [1], [1], [1]]
            gaps[opponent.obstacle] = partial(opponent.gaps_at, pose=pose)
    return list(gaps.values())


def obstacle_mesh(
    gaps: Gaps, body: Array, *, mirrors: list[Mirror], flat: bool, has_axis: bool, revolve: float
) -> "pyvista.DataSet":
    """The part of an obstacle around some points of the body: its surface, or a filled section.

    The surface is the zero contour of the gap, sampled on a regular grid.
    """
    import pyvista

    if revolve:  # the obstacle is found in the section, and is then swept around the axis
        body = np.column_stack([np.hypot(body[:, 0], body[:, 2]), body[:, 1], 0 * body[:, 2]])
    margin = _MARGIN * np.ptp(body, axis=0).max() * np.array([1, 1, not flat])
    low, high = body.min(axis=0) - margin, body.max(axis=0) + margin
    if has_axis and (revolve or all(mirror.axis != 0 for mirror in mirrors)):
        low[0] = max(low[0], 0)
    counts = np.array([_SAMPLES_2D, _SAMPLES_2D, 1] if flat else [_SAMPLES_3D] * 3)
    spacing = np.where(counts > 1, (high - low) / np.maximum(counts - 1, 1), 1)
    grid = pyvista.ImageData(dimensions=counts, spacing=spacing, origin=low)
    x = np.array(grid.points, dtype=float)
    for axis, place, side in mirrors:  # a point in an image has the gap of its original
        x[:, axis] = place + side * np.abs(x[:, axis] - place)
    grid["gap"] = np.nan_to_num(gaps(x)[0], nan=1.0)
    if flat and not revolve:
        return grid.clip_scalar(scalars="gap", value=0.0)
    outline = grid.contour([0.0], "gap")
    if revolve and outline.n_points:
        return outline.extrude_rotate(
            resolution=60, angle=revolve, rotation_axis=(0, 1, 0), capping=False
        )
    return outline
