"""The forces and the pressure of contacts."""

import itertools
from functools import reduce
from operator import add

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fenics_visco.arguments import Array, Indices
from fenics_visco.contact import Contact
from fenics_visco.contact.surface import ContactSurface
from fenics_visco.contact.term import ContactTerm
from fenics_visco.problem import Problem, View
from fenics_visco.ranks import from_all, total
from fenics_visco.results.oscillation import Oscillation, preload_of, values_of
from fenics_visco.spaces.space import Where, name_of


def contact_force(
    problem: Problem | Oscillation, contact: Contact, on: Where | None = None
) -> Array:
    """The force of a `Contact` on its `where`. Collective.

    In dynamics it is the force that has acted in the last step. On an axisymmetric body its
    components have the same meaning as those of a `reaction`.

    Args:
        problem: The problem, at its present time.
        contact: One of its conditions.
        on: Another part of the surface to sum over. A surface that touches itself has no net
            force, but each of its halves has one.
    """
    view = preload_of(problem).view
    if not isinstance(contact, Contact):
        raise TypeError(f"contact must be one of the problem's Contact conditions, not {contact!r}")
    terms = contacts(view)
    found = [own for own in terms if own.condition is contact]
    if not (found := found or [own for own in terms if own.condition == contact]):
        hint = "; pass the one of the problem, not that of the excitation"
        raise ValueError(
            "this Contact is not among the conditions that the problem was given"
            + hint * isinstance(problem, Oscillation)
        )
    term, surface = found[0], found[0].surface
    chosen = term.where
    if on is not None and not (chosen := surface.marks(problem.space.facets(on))).any():
        raise ValueError(f"{name_of(on)} has no facet of {term.name}")
    forces = term.memory.read(values_of(problem), "forces")[chosen[surface.own]]
    return total(surface.comm, forces.sum(axis=(0, 1)))


def contacts(view: View) -> list[ContactTerm]:
    """A problem's contacts."""
    return [term for term in view.model.terms if isinstance(term, ContactTerm)]


def contact_pressure(view: View) -> fem.Function:
    """The normal force for a unit of deformed area. Collective.

    It is the field without negative coefficients that comes nearest to giving the nodes their
    forces.
    """
    model, basis = view.model, view.model.vector_field.basis
    size, counted = basis.index_map.size_global, np.empty(0, dtype=np.int32)
    mass, load = sparse.csr_array((size, size)), sparse.csr_array((1, size))
    for term in contacts(view):
        surface, forces = term.surface, term.memory.read(view.state, "normal forces")
        areas = surface.areas(surface.without_pose(term.opponent.rows(view.state)))
        used = _loaded_facets(surface, forces)
        nodes = surface.extraction[surface.nodes_of(surface.own.start + used).ravel()]
        columns = surface.numbers[nodes.indices]
        nodes = sparse.csr_array((nodes.data, columns, nodes.indptr), (nodes.shape[0], size))
        # A facet that two contacts load has its area only once.
        areas = areas[used] * ~np.isin(surface.facets[used], counted)[:, None]
        counted = np.append(counted, surface.facets[used])
        values = sparse.kron(sparse.eye_array(len(used)), surface.table, format="csr") @ nodes
        mass += values.T @ (values * areas.reshape(-1, 1))
        load += sparse.coo_array(forces[used].reshape(1, -1)) @ nodes
    mass, load = (reduce(add, from_all(model.comm, own.tocoo())).tocsr() for own in (mass, load))
    loads, pressure = load.toarray()[0], np.zeros(size)
    if len(loaded := np.flatnonzero(loads)):
        pressure[loaded] = _not_negative(mass[loaded][:, loaded], loads[loaded])
    space = view.keep("contact_pressure", lambda: basis.nodal_space(()))
    function = fem.Function(space, name="contact_pressure")
    function.x.array[:] = basis.extraction @ pressure[basis.numbers]
    return function


def _loaded_facets(surface: ContactSurface, forces: Array) -> Indices:
    """This rank's loaded facets, and those that share more than an edge's functions with one."""
    count, nodes = surface.X.shape[:2]
    of_facets = sparse.kron(sparse.eye_array(count), np.ones((1, nodes)), format="csr")
    functions = (of_facets @ abs(surface.extraction))[surface.own] > 0
    loaded = total(surface.comm, functions.T @ (1.0 * forces.any(axis=1))) > 0
    on_an_edge = (surface.element.degree + 1) ** (surface.body.space.dimension - 2)
    return np.flatnonzero(functions @ (1.0 * loaded) > on_an_edge)


def _not_negative(mass: sparse.csr_array, loads: Array) -> Array:
    """The least squares among coefficients that are not negative, by pivoting in blocks."""
    free, found = np.ones(len(loads), dtype=bool), np.zeros(len(loads))
    for count in itertools.count():
        found[:] = 0
        found[free] = spsolve(mass[free][:, free].tocsc(), loads[free])
        # After 20 rounds no coefficient is freed again, so that the loop ends.
        wanted = (loads - mass @ found > 1e-12 * loads.max()) & (count < 20)
        if not (wrong := np.where(free, found < 0, wanted)).any():
            break
        free ^= wrong
    return found
