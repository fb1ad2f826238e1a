"""The local volume at the quadrature points and at the corners of the cells."""

from typing import NamedTuple

import basix
import numpy as np

from fenics_visco.arguments import Array, Mask
from fenics_visco.model.model import Model
from fenics_visco.ranks import from_all, total
from fenics_visco.spaces.cells import coordinate_element
from fenics_visco.state import State

#: A corner with less than this share of its cell's largest Jacobian is degenerate, as on an axis.
_DEGENERATE = 1e-3
#: With an axis, the corners are moved this share of the way to the cell's centre, because the hoop
#: stretch is 0 / 0 on the axis itself.
_CORNER_INSET = 0.01
#: A coordinate below this share of a node spacing is round-off, and is reported as zero.
_ROUND_OFF = 1e-9


class WorstPoint(NamedTuple):
    """The point at which J is farthest from the value G_vol'(P) that is due."""

    J: float
    due: float
    place: tuple[float, ...]

    @property
    def trouble(self) -> str:
        """What its cell is: "inside out", "collapsing" or "swelling"."""
        if self.J <= 0:
            return "inside out"
        return "collapsing" if self.due > self.J else "swelling"


class CellVolumes:
    """Measures J also where no quadrature point sees it. All methods are collective."""

    def __init__(self, model: Model) -> None:
        self._model = model
        mesh = model.space.mesh
        dim = model.space.dimension
        cells = model.points.cells
        corners = basix.geometry(mesh.basix_cell())
        if model.space.kinematics.has_axis:
            corners += _CORNER_INSET * (corners.mean(axis=0) - corners)

        # The displacement's element at the corners.
        space = model.vector_field.basis.function_space
        self._nodes = space.dofmap.list[cells]
        self._values, *slopes = space.element.basix_element.tabulate(1, corners)[..., 0]
        self._slopes = np.stack(slopes, axis=1).reshape(dim * len(corners), -1)

        # The undeformed geometry at the corners.
        tables = coordinate_element(mesh).tabulate(1, corners)[..., 0]
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
        self._places = tables[0] @ nodes
        # In two dimensions the third tangent is the z axis.
        self._tangents = np.tile(np.eye(3), (len(cells), len(corners), 1, 1))
        self._tangents[:, :, :dim] = np.einsum("dkn,cni->ckdi", tables[1:], nodes - nodes[:, :1])
        volumes = np.linalg.det(self._tangents)
        handed = volumes * np.sign(volumes.sum(axis=1, keepdims=True))
        #: The corners that are not degenerate.
        self._sound = np.flatnonzero(handed > _DEGENERATE * handed.max(axis=1, keepdims=True))
        self._volumes = volumes.ravel()[self._sound]

    def worst(self, state: State, far: float, regions: Mask | None = None) -> WorstPoint | None:
        """The worst point of a state, if its J is `far` times larger or smaller than is due.

        Only some `regions` are searched, if they are given.
        """
        displacement = self._model.vector_field.basis.to_nodes(state.displacement)
        J, due = self._model.material_update.volume_ratios(state)
        corners = _determinants(self._tangents + self._changes(displacement))
        J = np.concatenate([J, corners[self._sound] / self._volumes])
        # Most steps need only the extremes.
        suspect = J.size > 0 and (far * J.min() < due.max() or far * due.min() < J.max())
        worst = self._worst(J, due, far, regions) if suspect else []
        if not total(self._model.comm, bool(worst)):
            return None
        _, worst_J, worst_due, *place = min(filter(None, from_all(self._model.comm, worst)))
        place = [float(x) if abs(x) > _ROUND_OFF * self._model.length else 0.0 for x in place]
        return WorstPoint(worst_J, worst_due, tuple(place))

    def _changes(self, displacement: Array) -> Array:
        """∂U/∂ξ at the corners: what a displacement at the nodes adds to the cells' tangents."""
        space = self._model.space
        nodal = displacement.take(self._nodes, axis=0)
        slopes = (self._slopes @ nodal).reshape(*self._places.shape[:2], space.dimension, 3)
        if space.dimension == 3:
            return slopes
        across = space.kinematics.hoop_slopes(self._values @ nodal, self._places)
        return np.concatenate([slopes, across[:, :, None]], axis=2)

    def _worst(self, J: Array, due: Array, far: float, regions: Mask | None) -> list[float]:
        """The ratio, J, its due value and the place of this rank's worst point, if that is far."""
        # A corner is held to the nearest value that is due within its cell.
        cells = self._sound // self._places.shape[1]
        by_cell = due.reshape(len(self._nodes), -1)[cells]
        at_corners = J[len(due) :]
        due = np.append(due, at_corners.clip(by_cell.min(axis=1), by_cell.max(axis=1)))
        ratios = np.minimum(J / due, due / np.maximum(J, due))
        if regions is not None:
            counts = [span.stop - span.start for span in self._model.points.spans]
            at_points = np.repeat(regions, counts)
            at_cells = at_points[:: len(self._model.points.reference)]
            ratios[~np.append(at_points, at_cells[cells])] = 1
        places = [self._model.points.coordinates.T, self._places.reshape(-1, 3)[self._sound]]
        k = ratios.argmin()
        return [ratios[k], J[k], due[k], *np.vstack(places)[k]] if far * ratios[k] < 1 else []


def _determinants(matrices: Array) -> Array:
    """The determinants of many 3×3 matrices, by their first rows. That is faster than LAPACK."""
    a, b, c, d, e, f, g, h, i = matrices.reshape(-1, 9).T
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
