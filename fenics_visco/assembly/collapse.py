"""The watch for cells that collapse between their quadrature points."""

import basix
import numpy as np

from fenics_visco.arguments import Array, format_point
from fenics_visco.assembly.model import Model
from fenics_visco.errors import warn
from fenics_visco.ranks import from_all, total
from fenics_visco.spaces.cells import coordinate_element

#: J is far from the value that is due if it is this many times larger or smaller.
_FAR = 2.5
#: A corner with less than this share of its cell's largest Jacobian is degenerate, as on an axis.
_DEGENERATE = 1e-3


class CollapseWatch:
    """Warns, once, if J is far from G_vol'(P) at a quadrature point or at the corner of a cell."""

    def __init__(self, model: Model) -> None:
        self._model, self._warned = model, False
        mesh, cells = model.space.mesh, model.points.cells
        corners, space = basix.geometry(mesh.basix_cell()), model.velocity.basis.function_space
        self._nodes = space.dofmap.list[cells]
        slopes = space.element.basix_element.tabulate(1, corners)[1:, ..., 0]
        self._slopes = slopes.swapaxes(0, 1).reshape(3 * len(corners), -1)

        tables = coordinate_element(mesh).tabulate(1, corners)[..., 0]
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
        self._places = tables[0] @ nodes
        self._tangents = np.einsum("dkn,cni->ckdi", tables[1:], nodes - nodes[:, :1])
        volumes = np.linalg.det(self._tangents)
        handed = volumes * np.sign(volumes.sum(axis=1, keepdims=True))
        self._sound = handed > _DEGENERATE * handed.max(axis=1, keepdims=True)
        self._volumes = np.where(self._sound, volumes, 1)

    def check(self, time: float, displacement: Array, J: Array, due: Array) -> None:
        """Look at a state. Collective.

        Args:
            time: Its time.
            displacement: The values at the nodes.
            J: Its values at the quadrature points.
            due: Those of G_vol'(P).
        """
        if self._warned:
            return
        model, shape = self._model, (len(self._nodes), len(self._model.points.reference))
        slopes = self._slopes @ displacement.reshape(-1, 3)[self._nodes]
        corners = np.linalg.det(self._tangents + slopes.reshape(self._tangents.shape))
        corners = np.where(self._sound, corners / self._volumes, J.reshape(shape)[:, :1])
        # A corner is held to the nearest value that is due within its cell.
        cell_due = due.reshape(shape)
        nearest = corners.clip(cell_due.min(1, keepdims=True), cell_due.max(1, keepdims=True))
        J, due = np.append(J, corners), np.append(due, nearest)
        far = (due > _FAR * J) | (_FAR * due < J)
        if not total(model.comm, far.any()):
            return

        places = np.vstack([model.points.coordinates.T, self._places.reshape(-1, 3)])[far]
        J, due = J[far], due[far]
        shares = np.minimum(J / due, due / np.maximum(J, due))
        own = np.column_stack([shares, J, due, places])[np.argsort(shares)[:1]]
        _, found, wanted, *place = min(np.vstack(from_all(model.comm, own)).tolist())
        self._warned = True
        state = "inside out" if found <= 0 else "collapsing" if found < wanted else "swelling"
        warn(
            f"at t = {time:.6g} a cell is {state} at {format_point(place)}: J is {found:.3g} where "
            f"{wanted:.3g} is due. The elements keep the volume only on average, so stresses there "
            "are wrong and forces may be. Give the Material a volume_penalty of a few times its "
            "shear modulus, round the edge, or lower the load. This is reported only once.",
            model.comm,
        )
