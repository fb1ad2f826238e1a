"""Momenta, reactions and their moments."""

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Indices, finite_array
from fenics_visco.assembly import forms
from fenics_visco.model.regions import Region
from fenics_visco.model.supports import Face
from fenics_visco.problem import Problem, view_of
from fenics_visco.ranks import total
from fenics_visco.results.point_values import point_values
from fenics_visco.results.recovery import recover
from fenics_visco.spaces.facets import owned_facets, surface_measure
from fenics_visco.spaces.space import Where, name_of

_AXIS = np.array([0.0, 1.0, 0.0])


def momentum(problem: Problem) -> tuple[Array, Array]:
    """The linear momentum ∫ ρ0 V and the angular momentum ∫ ρ0 x × V. Collective.

    They include the rigid bodies. Those of an axisymmetric body lie along its axis.
    """
    view = view_of(problem)
    at = point_values(view)
    if any(region.material.density is None for region in view.model.regions):
        raise ValueError("density is missing: momentum needs Material(..., density=...)")

    def densities(region: Region) -> Expr:
        x, linear = view.model.points.position + at.U, region.density * at.V
        return ufl.as_matrix([[p[i] for i in range(3)] for p in (linear, ufl.cross(x, linear))])

    both = view.model.points.integrate(at.evaluate(view.state, "momentum", densities))
    for body in (tie.motion for tie in view.model.ties):
        x = np.vstack([body.part.centre, np.eye(3)]) + view.state[body.keys.displacement]
        momenta = body.part.mass @ view.state[body.keys.velocity]
        both = both + np.array([momenta[0], np.cross(x, momenta).sum(axis=0)])
    linear, angular = both * _AXIS if problem.space.kinematics.has_axis else both
    return linear, angular


def reaction(problem: Problem, where: Where) -> Array:
    """The force of the supports on the body, on a part of the boundary. Collective.

    It is the residual of the momentum balance, inertia included, so the reactions of all supports
    and the loads add up to the rate of momentum. A `Spring` there counts as a support. A
    component that neither holds is zero. For a `RigidBody` it is what that exerts on the body and
    on any `Cavity` that it caps, without its own weight and inertia.

    On an axisymmetric body, y is the force along the axis. x and z are the radial and the hoop
    force, each summed around the ring.
    """
    return total(view_of(problem).model.comm, _support_forces(problem, where).sum(axis=0))


def moment(problem: Problem, where: Where, about: npt.ArrayLike = (0, 0, 0)) -> Array:
    """The moment of the forces in `reaction`, at their deformed places. Collective.

    Args:
        problem: The problem, at its present time.
        where: A part of the boundary.
        about: A point that is fixed in space. On a two-dimensional mesh, z may be left out.
    """
    view, about = view_of(problem), finite_array("about", about)
    if about.shape not in ((3,), (problem.space.dimension,)):
        raise ValueError(f"about must be a point, not an array of shape {about.shape}")
    forces = _support_forces(problem, where)
    x = view.model.vector_field.basis.coordinates + view.state.displacement
    both = total(view.model.comm, np.array([forces.sum(axis=0), np.cross(x, forces).sum(axis=0)]))
    force, about_origin = both * _AXIS if problem.space.kinematics.has_axis else both
    return about_origin - np.cross(about @ np.eye(len(about), 3), force)


def _support_forces(problem: Problem, where: Where) -> Array:
    """The force on each of this rank's coefficients from the supports on a part."""
    view, (faces, lower) = view_of(problem), problem.space.edges_and_points(where)
    forces = _on_edges_and_points(problem, lower, where) if lower else np.zeros(3)
    if faces is None:
        return forces
    facets = problem.space.facets(faces)
    # The facets name the part, as a locator is often a new lambda in each call.
    key = "reaction", *view.model.comm.allgather(hash(facets.tobytes()))
    return forces + view.keep(key, lambda: _HeldFacets(problem, facets, where)).forces(problem)


def _on_edges_and_points(problem: Problem, entities: dict[int, Indices], where: Where) -> Array:
    """The forces in the components that no face holds there."""
    model = problem.view.model
    basis, supports = model.vector_field.basis, model.supports
    here = np.any([Face(basis, own, dim).touched for dim, own in entities.items()], axis=0)
    on_faces = np.column_stack([Face(basis, supports.own_facets(axis)).touched for axis in "xyz"])
    held = here[:, None] & supports.held & ~on_faces & ~model.space.always_held(basis)
    if not total(model.comm, held.any()):
        raise ValueError(f"no support of its own acts on {name_of(where)}, so it has no reaction")
    return held * problem.view.state["reactions"]


class _HeldFacets:
    """Some held facets, which may share coefficients along their edges with other held facets."""

    def __init__(self, problem: Problem, facets: Indices, where: Where) -> None:
        model = problem.view.model
        self._model, self._basis = model, model.vector_field.basis
        facets = owned_facets(model.space.mesh, facets)
        self._sides, (inside, outside) = self._divided(facets, oblique=True)
        self._rollers, self._of_rollers = model.supports.rollers, np.empty((0, 0))
        acts = total(model.comm, np.count_nonzero(inside))
        if self._rollers:  # where they slide, the direction of a force tells whose it is
            nodes, oblique = self._rollers.nodes, model.supports.oblique
            inside[nodes], outside[nodes] = self._divided(facets, oblique=False)[1][:, nodes]
            whole = np.array([Face(self._basis, own.facets).weights for own in oblique])
            here = [
                Face(self._basis, np.intersect1d(own.facets, facets)).weights for own in oblique
            ]
            self._of_rollers = (here / np.where(whole > 1e-12, whole, np.inf)).T[nodes]
        self._springs = _springs(problem, facets)
        if not (acts or self._springs):
            raise ValueError(f"no support acts on {where!r}, so it has no reaction")
        self._share = np.divide(inside, inside + outside, np.zeros_like(inside), where=inside > 0)
        self._edge = (inside > 0) & (outside > 0)
        self._has_edge = model.comm.allreduce(np.count_nonzero(self._edge)) > 0
        self._forms: list[fem.Form] = []

    def forces(self, problem: Problem) -> Array:
        reactions = problem.view.state["reactions"]
        forces = self._share * reactions
        if self._rollers:
            nodes, shares = self._rollers.nodes, self._rollers.shares(reactions)
            forces[nodes] -= self._share[nodes] * shares.sum(axis=1)
            forces[nodes] += (self._of_rollers[..., None] * shares).sum(axis=1)
        if self._has_edge:
            # Each side of an edge gets what its own traction explains, and a share of the rest.
            inside, outside = self._forces_of(recover(problem, "piola_stress"))
            forces += self._edge * (inside - self._share * (inside + outside))
        if self._springs:
            with self._model.setup.time.at(problem.time):
                forces += forms.vector(self._springs, self._basis)
        forces[:, problem.space.kinematics.components :] = 0
        return forces

    def _divided(self, facets: Indices, *, oblique: bool) -> tuple[list[list[Indices]], Array]:
        """By axis, the held facets within some and outside, and the coefficients' weights there."""
        held = [self._model.supports.own_facets(axis, oblique=oblique) for axis in "xyz"]
        sides = [[f(own, facets) for own in held] for f in (np.intersect1d, np.setdiff1d)]
        faces = [[Face(self._basis, part) for part in side] for side in sides]
        weights = [[face.weights * face.touched for face in side] for side in faces]
        return sides, np.array(weights).swapaxes(1, 2)

    def _forces_of(self, stress: fem.Function) -> list[Array]:
        """The forces on the coefficients from the traction on this part, and on the rest."""
        space = self._basis.function_space
        if not self._forms:
            self._stress = fem.Function(stress.function_space)
            body, W = self._model.space, ufl.TestFunction(space)
            traction = body.kinematics.weight(body.position) * self._stress * body.normal
            for side in self._sides:
                ds = surface_measure(space.mesh, side, body.form_degree)
                form = sum(traction[i] * W[i] * ds(i) for i in range(3))
                self._forms.append(self._model.points.compiler.form(form))
        self._stress.x.array[:] = stress.x.array
        return [forms.vector([form], self._basis) for form in self._forms]


def _springs(problem: Problem, facets: Indices) -> list[fem.Form]:
    """The nodal forces of each spring that acts on some of these facets."""
    model, found = problem.view.model, []
    for own, traction in model.setup.springs:
        shared, fields = np.intersect1d(own, facets), model.setup.fields
        if total(model.comm, len(shared)):
            now = ufl.replace(
                traction, {fields.U: problem.displacement, fields.V: problem.velocity}
            )
            found.append(model.points.compiler.form(model.setup.work(now, shared)))
    return found
