"""What all spaces have: a mesh, two bases, a quadrature rule and named boundaries."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from dolfinx.mesh import Mesh, locate_entities_boundary

from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.ranks import on_every_rank, ranks_of
from fenics_visco.spaces.basis import Basis

#: A part of the boundary: a name, a tag, or a locator from coordinates (3, n) to n booleans.
Where: TypeAlias = str | int | Callable[[Array], Any]


class Space:
    """A discretisation of the body, for velocity and pressure.

    Attributes:
        mesh: The DOLFINx mesh of the reference configuration.
        comm: A communicator of the ranks that share it.
    """

    def __init__(
        self,
        mesh: Mesh,
        velocity: Basis,
        pressure: Basis,
        rule: tuple[Array, Array],
        boundaries: dict[str | int, Indices],
    ) -> None:
        self.mesh, self.comm = mesh, ranks_of(mesh)
        self._velocity, self._pressure = velocity, pressure
        self._rule = rule
        self._boundaries = boundaries
        mesh.topology.create_connectivity(2, 3)
        mesh.topology.create_connectivity(3, 2)

    @property
    def unknowns(self) -> int:
        """The number of velocity and pressure coefficients, on all ranks together."""
        return sum(b.components * b.index_map.size_global for b in (self._velocity, self._pressure))

    def facets(self, where: Where) -> Indices:
        """This rank's facets of a boundary given by name, tag or locator. Collective."""
        if callable(where):
            facets = self._locate(where)
            empty = "the locator selects no facet: it must hold at all vertices of a boundary facet"
        elif isinstance(where, str | Integral) and not isinstance(where, bool):
            if where not in self._boundaries:
                kind = "named" if isinstance(where, str) else "with tag"
                known = (
                    ", ".join(map(str, self._boundaries)) or "none: give facet_tags or a locator"
                )
                raise ValueError(f"no boundary {kind} {where!r}; this space has {known}")
            facets = self._boundaries[where]
            empty = f"the boundary {where!r} has no facets"
        else:
            raise TypeError(f"where must be a name, a tag or a locator function, not {where!r}")
        if self.comm.allreduce(len(facets)) == 0:
            raise ValueError(empty)
        return np.unique(facets).astype(np.int32)

    def _locate(self, locator: Callable[[Array], Any]) -> Indices:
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

        facets = locate_entities_boundary(self.mesh, 2, marker)
        with on_every_rank(self.comm):
            if failures:
                raise failures[0]
        return facets
