"""The forces and the pressure of contacts."""

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fenics_visco.arguments import Array
from fenics_visco.contact import Contact
from fenics_visco.contact.term import ContactTerm
from fenics_visco.problem import Problem, View, view_of
from fenics_visco.ranks import from_all, total
from fenics_visco.spaces.space import Where, name_of


def contact_force(problem: Problem, contact: Contact, on: Where | None = None) -> Array:
    """The force of a `Contact` on its `where`. Collective.

    In dynamics it is the force that has acted in the last step. On an axisymmetric body, y is the
    force along the axis; x and z are the radial and the hoop force, each summed around the ring.

    Args:
        problem: The problem, at its present time.
        contact: One of its conditions.
        on: Another part of the surface to sum over. A surface that touches itself has no net
            force, but each of its halves has one.
    """
    view = view_of(problem)
    if not isinstance(contact, Contact):
        raise TypeError(f"contact must be one of the problem's Contact conditions, not {contact!r}")
    terms = contacts(view)
    found = [own for own in terms if own.condition is contact]
    if not (found := found or [own for own in terms if own.condition == contact]):
        raise ValueError("this Contact is not among the conditions that the problem was given")
    term, surface = found[0], found[0].surface
    chosen = term.where
    if on is not None and not (chosen := surface.marks(problem.space.facets(on))).any():
        raise ValueError(f"{name_of(on)} has no facet of {term.name}")
    forces = term.memory.read(view.state, "forces")[chosen[surface.own]]
    return total(surface.comm, forces.sum(axis=(0, 1)))


def contacts(view: View) -> list[ContactTerm]:
    """A problem's contacts."""
    return [term for term in view.model.terms if isinstance(term, ContactTerm)]


def contact_pressure(view: View) -> fem.Function:
    """The normal force for a unit of deformed area, and zero inside the body. Collective.

    It is the field that gives the nodes their forces, on the facets that have any.
    """
    model, basis = view.model, view.model.vector_field.basis
    size, masses, loads = basis.index_map.size_global, [], []
    for term in contacts(view):
        surface, forces = term.surface, term.memory.read(view.state, "normal forces")
        areas = surface.areas(term.rows(view.state)[:-4].reshape(surface.X.shape))
        loaded = np.flatnonzero(forces.any(axis=1))
        nodes = surface.extraction[surface.nodes_of(surface.own.start + loaded).ravel()]
        nodes = sparse.csr_array(
            (nodes.data, surface.numbers[nodes.indices], nodes.indptr), (nodes.shape[0], size)
        )
        # A facet that two contacts load has its area only once.
        facets, before = surface.facets[loaded], [own for own, _ in masses]
        areas = areas[loaded] * ~np.isin(facets, np.concatenate([[], *before]))[:, None]
        values = sparse.kron(sparse.eye_array(len(loaded)), surface.table, format="csr") @ nodes
        masses.append((facets, values.T @ (values * areas.reshape(-1, 1))))
        loads.append(sparse.coo_array(forces[loaded].reshape(1, -1)) @ nodes)
    parts = from_all(model.comm, (sum(own for _, own in masses).tocoo(), sum(loads).tocoo()))
    mass, load = (sum(own).tocsr() for own in zip(*parts, strict=True))
    used, pressure = np.flatnonzero(mass.diagonal()), np.zeros(size)
    if len(used):
        pressure[used] = spsolve(mass[used][:, used].tocsc(), load.toarray()[0, used])
    function = fem.Function(view.keep("contact_pressure", lambda: basis.nodal_space(())))
    function.x.array[:] = np.maximum(basis.extraction @ pressure[basis.numbers], 0)
    function.name = "contact_pressure"
    return function
