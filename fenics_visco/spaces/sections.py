"""What only two-dimensional meshes need: their plane, their axis, and measures around it."""

from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from fenics_visco.arguments import format_point
from fenics_visco.ranks import from_all, joined, largest, ranks_of

#: A node this close to the plane or the axis, relative to the section's extent, lies on it. Mesh
#: files often have seven digits.
_TOLERANCE = 1e-6


def section_tolerance(mesh: Mesh, *, has_axis: bool) -> float:
    """How near to the axis a node is on it, if the mesh is a sound section. Collective."""
    comm, x = ranks_of(mesh), mesh.geometry.x
    # A body that is far up its axis is no larger for that.
    ends = joined(comm, x[[x[:, 1].argmin(), x[:, 1].argmax()]] if len(x) else x)
    tolerance = _TOLERANCE * max(largest(comm, x[:, 0]), np.ptp(ends[:, 1]))

    def farthest(distances: np.ndarray) -> str | None:
        own = [(distances.max(), *x[distances.argmax()])] if len(x) else []
        distance, *place = max(found for part in from_all(comm, own) for found in part)
        return format_point(place) if distance > tolerance else None

    if place := farthest(np.abs(x[:, 2])):
        raise ValueError(
            f"a two-dimensional mesh must lie in the plane z = 0, but has a node at {place}"
        )
    if has_axis and (place := farthest(-x[:, 0])):
        raise ValueError(
            f"an axisymmetric section must not cross its axis, the y axis, but has a node at "
            f"{place}; mesh only the half with x ≥ 0"
        )
    # A narrow bore is no axis, if the cells beside it are as narrow.
    radii = x[mesh.geometry.dofmaps[0], 0]
    widths = np.ptp(radii[radii.min(axis=1) <= tolerance], axis=1)
    return min(tolerance, 1e-3 * min(from_all(comm, widths.min(initial=np.inf))))


def with_three_entries(vector: Expr) -> Expr:
    """A vector of the mesh's own space, with a zero for z if it has none."""
    return vector if len(vector) == 3 else ufl.as_vector([vector[0], vector[1], 0])


class WeightedMeasure(ufl.Measure):
    """A UFL measure that multiplies each integrand by a weight, such as the circumference."""

    def __init__(self, plain: ufl.Measure, weight: Expr) -> None:
        parts = plain.ufl_domain(), plain.subdomain_id(), plain.metadata(), plain.subdomain_data()
        super().__init__(plain.integral_type(), *parts)
        self._plain, self._weight = plain, weight

    def reconstruct(self, *args: Any, **changes: Any) -> "WeightedMeasure":
        """Keep the weight, as in ``dx(degree=4)``."""
        return WeightedMeasure(self._plain.reconstruct(*args, **changes), self._weight)

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return self._weight * integrand * self._plain
