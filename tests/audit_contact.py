"""The obstacles of the random audit, with plain checks of penetration and of Coulomb's cone."""

import basix
import numpy as np
from audit_rigs import NoRig
from dolfinx import fem

import fenics_visco as fv
from fenics_visco.spaces.facet_points import facet_shape
from fenics_visco.spaces.facets import cells_and_sides


class Press(NoRig):
    """A tilted plane, a ball or a bar that comes down on the top, and moves sideways.

    Attributes:
        deepest: The largest penetration of a facet's corner so far, as a share of the cell size.
        pressed: How many states have had a contact force.
    """

    def __init__(self, body, rng):
        self.body, self.friction, c = body, rng.choice([0, 0.1, 0.5, 1.0]), body.c
        self.kind, self.radius = rng.choice(["plane", "ball", "bar"]), rng.uniform(1, 3)
        self.travel = rng.normal(size=3) * (0.1, 0.1, 0) - (0, 0, rng.uniform(0.02, 0.4))
        self.normal = np.append(rng.normal(0, 0.1, 2), -1)
        self.normal /= np.linalg.norm(self.normal)
        self.axis = np.cross(self.normal, rng.normal(size=3))
        self.axis /= np.linalg.norm(self.axis)
        X = self.points(0, 12)
        self.centre = X.mean(axis=0) - self.radius * self.normal
        for _ in range(20):  # until it touches
            self.centre += self.distance(X).min() * self.normal
        self.centre -= rng.choice([1e-3, 0.03]) * self.normal
        motion = {"displacement": lambda t: [x * t / c.end for x in self.travel]}
        obstacle = {
            "plane": fv.obstacles.Plane(self.centre, self.normal, **motion),
            "ball": fv.obstacles.Sphere(self.centre, self.radius, **motion),
            "bar": fv.obstacles.Cylinder(self.centre, self.axis, self.radius, **motion),
        }[self.kind]
        self.size = 1 if body.top == "w_max" else 1 / 2  # the most that a cell has
        self.conditions = [fv.Contact(body.top, obstacle, friction=self.friction)]
        self.on_top, self.deepest, self.pressed = ~body.free([(body.top, "xyz")])[:, 0], 0.0, 0

    def points(self, share, parts):
        """Those that divide the top's facets and their edges into parts, with a share of U."""
        space, found = self.body.space, []
        shape, X = space.mesh.basix_cell(), fem.Function(self.body.U1.function_space)
        X.interpolate(lambda x: x)
        X.x.array[:] += share * self.body.U1.x.array
        element, dofs = X.function_space.element.basix_element, X.function_space.dofmap.list
        for cell, side in zip(
            *cells_and_sides(space.mesh, space.facets(self.body.top)), strict=True
        ):
            corners = basix.geometry(shape)[basix.topology(shape)[2][side]]
            grid = basix.create_lattice(
                facet_shape(space.mesh), parts, basix.LatticeType.equispaced, True
            )
            table = element.tabulate(0, corners[0] + grid @ (corners[1:3] - corners[0]))[0, ..., 0]
            found.append(table @ X.x.array.reshape(-1, 3)[dofs[cell]])
        return np.vstack([own for part in space.comm.allgather(found) for own in part])

    def distance(self, x):
        arm = x - self.centre
        if self.kind == "plane":
            return arm @ self.normal
        return (
            np.linalg.norm(np.cross(arm, self.axis) if self.kind == "bar" else arm, axis=1)
            - self.radius
        )

    def misfit(self, problem):
        """What exceeds the stated depth, or the cone at any point."""
        shift = self.travel * problem.time / self.body.c.end.value
        corners, all_points = (
            -self.distance(self.points(1, n) - shift).min() / self.size for n in (1, 6)
        )
        between = (
            0 if "mesh" in dict(map(reversed, problem.integrator._doubts)) else all_points - 0.03
        )
        self.deepest = max(self.deepest, corners)
        self.force = fv.contact_force(problem, self.conditions[0])
        self.pressed += self.force.any()
        (term,), state = problem.view.model.switching, problem.view.state
        comm = self.body.space.comm
        pressure = np.concatenate(comm.allgather(term.memory.read(state, "pressure")))
        shear = np.linalg.norm(term._attempt.last.tractions.shear, axis=1) if problem.time else 0
        limit = self.friction * term._attempt.last.tractions.pressure if problem.time else 0
        outside = max(comm.allgather(np.max(shear - limit, initial=0)))
        excess = max(outside, -pressure.min()) / (pressure.max() or 1)
        return max(corners - 0.01, between, excess)

    def unbalanced(self, residual):
        """The top's forces must add up to the contact's, and lie in the cone of a plane.

        So must each force of B-splines, as those are nowhere negative.
        """
        forces = residual[self.on_top]
        total = self.body.space.comm.allreduce(forces.sum(axis=0))
        within = [total, *(forces if self.body.bases[0].is_spline else [])]
        normal = np.array(within) @ self.normal
        shear = np.linalg.norm(within - np.outer(normal, self.normal), axis=1)
        outside = np.maximum(np.maximum(shear - self.friction * normal, -normal), 0)
        rest = (self.free * residual)[~self.on_top].ravel()
        return np.concatenate([rest, total - self.force, outside * (self.kind == "plane")])
