"""What all spaces have: a mesh, two bases, a quadrature rule and named parts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx.mesh import Mesh, locate_entities, locate_entities_boundary
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.ranks import from_all, on_every_rank, ranks_of, total
from fenics_visco.spaces.basis import Basis
from fenics_visco.spaces.cells import cell_centres
from fenics_visco.spaces.facets import integration_entities, own_exterior_facets, surface_measure
from fenics_visco.spaces.kinematics import Kinematics, Solid

#: A part of the body: a name, a tag, a locator from coordinates (3, n) to n booleans, or a tuple
#: of those for their union.
Where: TypeAlias = str | int | Callable[[Array], npt.ArrayLike] | tuple["Where", ...]


def name_of(where: Where) -> str:
    """What to call a part in a message."""
    return "the part that a locator selects" if callable(where) else repr(where)


@dataclass(frozen=True)
class NamedMesh:
    """A DOLFINx mesh with groups of facets and of cells, which may overlap.

    Attributes:
        mesh: The mesh.
        boundaries: This rank's facets of each group, by name and by number.
        regions: Likewise its cells.
        others: The dimension of each named group of points or of curves.
    """

    mesh: Mesh
    boundaries: Mapping[str | int, Indices]
    regions: Mapping[str | int, Indices]
    others: Mapping[str, int] = field(default_factory=dict)


class Space:
    """A discretisation of the body, for the displacement and the pressure.

    Attributes:
        mesh: The DOLFINx mesh of the reference configuration.
        comm: A communicator of the ranks that share it.
        vector_basis: The basis of the displacement and its rates. Like all below, it is meant for
            the package's own parts and may change.
        pressure_basis: The basis of the pressure.
        kinematics: How the mesh stands for the body.
        quadrature_rule: The points and weights in the reference cell.
        form_degree: The quadrature degree of forms: that of the cells' own rule, or what a follower
            pressure needs to be exact.
    """

    def __init__(
        self, parts: NamedMesh, vectors: Basis, pressure: Basis, rule: tuple[Array, Array]
    ) -> None:
        self.mesh, self.comm = parts.mesh, ranks_of(parts.mesh)
        self._parts, self.vector_basis, self.pressure_basis = parts, vectors, pressure
        self.kinematics: Kinematics = Solid()
        self.quadrature_rule = rule
        self.form_degree = max(2 * vectors.degree + 1, 3 * vectors.degree - 1)
        # DOLFINx wants all measures of a kind in a form to share one list of their parts.
        self._measured: dict[str, list[tuple[int, Indices]]] = {"ds": [], "dx": []}
        self.mesh.topology.create_connectivity(2, 3)
        self.mesh.topology.create_connectivity(3, 2)

    @property
    def unknowns(self) -> int:
        """The number of velocity and pressure coefficients, on all ranks together."""
        bases = self.vector_basis, self.pressure_basis
        return sum(basis.components * basis.index_map.size_global for basis in bases)

    def regions_with(self, cells: Indices) -> list[str]:
        """The names and tags of the regions that have any of these cells. Collective."""
        groups = self._parts.regions.items()
        return [str(name) for name, own in groups if total(self.comm, np.isin(own, cells).any())]

    def facets(self, where: Where) -> Indices:
        """This rank's facets of a boundary given by name, tag or locator. Collective.

        A locator selects facets of the surface, and inner ones only if it finds none there.
        """
        return self._find(where, 2)

    def cells(self, where: Where) -> Indices:
        """This rank's cells of a region. A locator is asked about their centres. Collective."""
        return self._find(where, 3)

    def ds(self, where: Where) -> ufl.Measure:
        """The UFL measure of a part of the surface. Collective."""
        facets = own_exterior_facets(self.mesh, self.facets(where), f"ds({where!r})")
        return self._measure("ds", integration_entities(self.mesh, facets))

    def dx(self, where: Where | None = None) -> ufl.Measure:
        """The UFL measure of a region, or of the whole body. Collective."""
        owned = self.mesh.topology.index_map(3).size_local
        cells = np.arange(owned, dtype=np.int32) if where is None else self.cells(where)
        return self._measure("dx", cells[cells < owned])

    def surface_integral(self, integrand: Expr, facets: Indices) -> ufl.Form:
        """The integral over the part of the body's surface that these own exterior facets give."""
        weight = self.kinematics.weight(ufl.SpatialCoordinate(self.mesh))
        return weight * integrand * surface_measure(self.mesh, [facets], self.form_degree)(0)

    def _measure(self, kind: str, entities: Indices) -> ufl.Measure:
        parts = self._measured[kind]
        same = from_all(self.comm, {i for i, known in parts if np.array_equal(known, entities)})
        number = min(set.intersection(*same), default=len(parts))
        if number == len(parts):
            parts.append((number, entities))
        metadata = {"quadrature_degree": self.form_degree}
        return ufl.Measure(kind, self.mesh, number, metadata, parts)

    def _find(self, where: Where, dim: int) -> Indices:
        groups = self._parts.boundaries if dim == 2 else self._parts.regions
        kind, entity = ("boundary", "facet") if dim == 2 else ("region", "cell")
        if isinstance(where, tuple | list) and where:
            return np.unique(np.concatenate([self._find(part, dim) for part in where]))
        if callable(where):
            found = self._locate(where, dim)
            place = "all vertices of a facet" if dim == 2 else "the centre of a cell"
            empty = f"the locator selects no {entity}: it must hold at {place}"
        elif isinstance(where, str | Integral) and not isinstance(where, bool):
            if where not in groups:
                how = "named" if isinstance(where, str) else "with tag"
                known = ", ".join(map(str, groups)) or f"none: give {entity}_tags or a locator"
                raise ValueError(
                    f"no {kind} {how} {where!r}{self._what_else(where)}; this space has {known}"
                )
            found, empty = groups[where], f"the {kind} {where!r} has no {entity}s"
        else:
            raise TypeError(f"where must be a name, a tag or a locator function, not {where!r}")
        if not total(self.comm, len(found)):
            raise ValueError(empty)
        return np.unique(found).astype(np.int32)

    def _what_else(self, where: str | int) -> str:
        """Words for a part that exists, but with another dimension than was asked for."""
        if where in self._parts.regions:
            return " (that is a region of cells, not of facets)"
        if where in self._parts.boundaries:
            return " (that is a boundary)"
        if where in self._parts.others:
            things = ("points", "curves")[self._parts.others[str(where)]]
            return f" (that is a group of {things}, with no facets and no cells)"
        return ""

    def _locate(self, locator: Callable[[Array], npt.ArrayLike], dim: int) -> Indices:
        failures = []

        def marker(x: Array) -> Mask:
            try:
                marks = np.asarray(locator(x)) if x.size else np.zeros(0, dtype=bool)
                if marks.shape != x.shape[1:] or marks.dtype != bool:
                    raise ValueError(
                        "a locator must return one boolean for each column of x, as in "
                        f"lambda x: np.isclose(x[2], 0), not {marks.dtype} of shape {marks.shape}"
                    )
            except Exception as error:  # kept until DOLFINx has finished communicating
                failures.append(error)
                return np.zeros(x.shape[1], dtype=bool)
            return marks

        if dim == 2:
            found = locate_entities_boundary(self.mesh, 2, marker)
            if not total(self.comm, len(found)):
                found = locate_entities(self.mesh, 2, marker)
        else:
            found = np.flatnonzero(marker(cell_centres(self.mesh).T))
        with on_every_rank(self.comm):
            if failures:
                raise failures[0]
        return found
