"""The forces on the coefficients from loads that do not depend on the motion."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.supports import cells_and_sides
from fenics_visco.ranks import ranks_of


class DeadLoads:
    """Tractions, as ordinary forms, and a force per volume, as a point kernel.

    Args:
        field: The velocity.
        tractions: Pairs of exterior facets that this rank owns and a force per area.
        body_forces: Forces per volume.
    """

    def __init__(
        self, field: Field, tractions: Sequence[tuple[Indices, Expr]], body_forces: Sequence[Expr]
    ) -> None:
        self._field, points = field, field.points
        space = field.basis.function_space
        self._forms = []
        for facets, traction in tractions:
            form = ufl.inner(traction, ufl.TestFunction(space)) * surface_measure(space, [facets])(
                0
            )
            if ufl.algorithms.expand_derivatives(form).arguments():  # else UFL has found it zero
                self._forms.append(fem.form(form, jit_options=points.compiler.jit_options))
        self._body = None
        if body_forces:
            self._values = points.zeros(1, 3)
            total = sum(body_forces[1:], body_forces[0])
            self._body = points.kernel((points.weights * total, self._values[0]))

    def assemble(self) -> Array:
        """The forces at the present time. Collective."""
        forces = self._field.zeros()
        if self._forms:
            nodal = np.zeros(3 * self._field.basis.extraction.shape[0])
            for form in self._forms:
                fem.assemble_vector(nodal, form)
            forces += self._field.basis.from_nodes(nodal.reshape(-1, 3))
        if self._body:
            self._body()
            forces += self._field.integrate(self._values)[0]
        return forces


def surface_measure(space: fem.FunctionSpace, parts: Sequence[Indices]) -> ufl.Measure:
    """The ds whose part i is these facets, with the cells' own number of Gauss points."""
    entities = [np.column_stack(cells_and_sides(space.mesh, facets)).ravel() for facets in parts]
    return ufl.Measure(
        "ds",
        space.mesh,
        subdomain_data=[(i, pairs.astype(np.int32)) for i, pairs in enumerate(entities)],
        metadata={"quadrature_degree": 2 * space.element.basix_element.degree + 1},
    )


def own_exterior_facets(mesh: Mesh, facets: Indices, name: str) -> Indices:
    """Those of the facets that this rank owns, if all are on the surface. Collective."""
    own = facets[facets < mesh.topology.index_map(2).size_local]
    inside = ranks_of(mesh).allreduce(
        int((~np.isin(own, exterior_facet_indices(mesh.topology))).sum())
    )
    if inside:
        raise ValueError(f"{name} must act on the surface, but {inside} of its facets are inside")
    return own
