"""The forces and the pressure of contacts."""

import itertools
from functools import reduce
from operator import add

import basix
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
from fenics_visco.state import State

#: A coefficient is freed only if its residual exceeds this share of the largest load: round-off.
_RESIDUAL_TOLERANCE = 1e-12
#: Block pivoting can cycle. After so many rounds no coefficient is freed again, so that it ends.
_FREEING_ROUNDS = 20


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
    identical = [term for term in terms if term.condition is contact]
    matching = identical or [term for term in terms if term.condition == contact]
    if not matching:
        message = "this Contact is not among the conditions that the problem was given"
        if isinstance(problem, Oscillation):
            message += "; pass the one of the problem, not that of the excitation"
        raise ValueError(message)
    term = matching[0]
    surface = term.surface
    chosen = term.where
    if on is not None:
        chosen = surface.marks(problem.space.facets(on))
        if not chosen.any():
            raise ValueError(f"{name_of(on)} has no facet of {term.label}")
    forces = term.memory.read(values_of(problem), "forces")[chosen[surface.own]]
    return total(surface.comm, forces.sum(axis=(0, 1)))


def contacts(view: View) -> list[ContactTerm]:
    """The contact terms of a problem's model."""
    return [term for term in view.model.terms if isinstance(term, ContactTerm)]


def contact_pressure(view: View) -> fem.Function:
    """The contact pressure: the normal force for a unit of deformed area. Collective.

    It is the L² projection of the nodal normal forces f onto the fields whose coefficients p are
    not negative. With the mass matrix M of the loaded surface, p ≥ 0 minimises ½ pᵀ M p - fᵀ p.
    """
    comm = view.model.comm
    basis = view.model.vector_field.basis
    size = basis.index_map.size_global
    mass = sparse.csr_array((size, size))
    load = sparse.csr_array((1, size))
    counted_facets = np.empty(0, dtype=np.int32)
    for term in contacts(view):
        surface = term.surface
        forces = term.memory.read(view.state, "normal forces")
        rule = basix.make_quadrature(surface.shape, 2 * surface.element.degree + 2)
        x = surface.without_pose(term.opponent.rows(view.state))
        areas, table = surface.areas(x, rule)[surface.own], surface.tabulate(rule[0])[0]
        if not term.opponent.is_rigid and view.model.space.dimension == 3:
            forces = _smoothed(term, view.state, x, rule)[surface.own]
        facets = _loaded_facets(surface, forces)
        # The map from the basis' coefficients, by their global numbers, to those facets' nodes.
        rows = surface.extraction[surface.nodes_of(surface.own.start + facets).ravel()]
        columns = surface.numbers[rows.indices]
        to_nodes = sparse.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], size))
        # A facet that two contacts load has its area only once.
        areas = areas[facets] * ~np.isin(surface.facets[facets], counted_facets)[:, None]
        counted_facets = np.append(counted_facets, surface.facets[facets])
        N = sparse.kron(sparse.eye_array(len(facets)), table, format="csr") @ to_nodes
        mass += N.T @ (N * areas.reshape(-1, 1))
        load += sparse.coo_array(forces[facets].reshape(1, -1)) @ to_nodes
    mass = reduce(add, from_all(comm, mass.tocoo())).tocsr()
    load = reduce(add, from_all(comm, load.tocoo())).tocsr()

    loads = load.toarray()[0]
    loads[np.abs(loads) < _RESIDUAL_TOLERANCE * np.abs(loads).max(initial=0)] = 0
    loaded = np.flatnonzero(loads)
    pressure = np.zeros(size)
    if len(loaded):
        # What an edge's function spreads onto those beyond is lumped, so that no force is gained.
        beyond = sparse.diags_array(mass[loaded] @ (1.0 * (loads == 0)), format="csr")
        pressure[loaded] = _nonnegative_projection(mass[loaded][:, loaded] + beyond, loads[loaded])
    space = view.keep("contact_pressure", lambda: basis.nodal_space(()))
    function = fem.Function(space, name="contact_pressure")
    function.x.array[:] = basis.extraction @ pressure[basis.numbers]
    return function


def _smoothed(term: ContactTerm, state: State, x: Array, rule: tuple[Array, Array]) -> Array:
    """The nodal forces of all facets, for the mean pressure around each vertex.

    Between two surfaces in three dimensions, the points of one integrate the functions of the other
    only to a few percent. That error alternates from node to node, and so cancels here. Collective.
    """
    surface, forces = term.surface, term.memory.whole(state, "normal forces")
    linear = basix.create_element(basix.ElementFamily.P, surface.shape, 1)
    hats, at_nodes = (
        linear.tabulate(0, points)[0, ..., 0] for points in (rule[0], surface.element.points)
    )
    vertices = term.contact.nodes.of_facets[:, : linear.dim]  # which are split at creases
    areas = surface.areas(x, rule)
    sums = [
        np.bincount(vertices.ravel(), values.ravel())
        for values in (forces @ at_nodes, areas @ hats)
    ]
    pressure = sums[0] / np.where(sums[1] > 0, sums[1], 1)
    return (areas * (pressure[vertices] @ hats.T)) @ surface.tabulate(rule[0])[0]


def _loaded_facets(surface: ContactSurface, forces: Array) -> Indices:
    """This rank's loaded facets, and those that share more than an edge's functions with one.

    Collective.
    """
    facets, nodes = surface.X.shape[:2]
    sum_over_nodes = sparse.kron(sparse.eye_array(facets), np.ones((1, nodes)), format="csr")
    # Which basis functions do not vanish on each of this rank's facets.
    incidence = (sum_over_nodes @ abs(surface.extraction))[surface.own] > 0
    loaded_functions = total(surface.comm, incidence.T @ (1.0 * forces.any(axis=1))) > 0
    functions_on_an_edge = (surface.element.degree + 1) ** (surface.body.space.dimension - 2)
    return np.flatnonzero(incidence @ (1.0 * loaded_functions) > functions_on_an_edge)


def _nonnegative_projection(mass: sparse.csr_array, loads: Array) -> Array:
    """The p ≥ 0 that minimises ½ pᵀ M p - fᵀ p, by block principal pivoting.

    Each round solves M p = f for the free coefficients, with the others at zero, and then swaps all
    that violate the complementarity conditions; see Júdice and Pires (1994). In place of their
    safeguard against cycling, the free set may only shrink after `_FREEING_ROUNDS`.
    """
    free = np.ones(len(loads), dtype=bool)
    pressure = np.zeros(len(loads))
    for iteration in itertools.count():
        pressure[:] = 0
        pressure[free] = spsolve(mass[free][:, free].tocsc(), loads[free])
        residual = loads - mass @ pressure
        to_free = (residual > _RESIDUAL_TOLERANCE * loads.max()) & (iteration < _FREEING_ROUNDS)
        infeasible = np.where(free, pressure < 0, to_free)
        if not infeasible.any():
            break
        free ^= infeasible
    return pressure
