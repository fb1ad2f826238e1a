"""The contacts of the random audit, with plain checks of penetration and of Coulomb's cone.

The forces come from the audit's own residual, and the normals from its own geometry.
"""

from itertools import product

import basix
import contact_cases
import numpy as np
from audit_rigs import NoRig
from dolfinx import fem
from scipy.interpolate import LinearNDInterpolator

import fenics_visco as fv
from fenics_visco.spaces.facet_points import facet_shape
from fenics_visco.spaces.facets import cells_and_sides


def under_a_lid(cell):
    """A unit cube, and a wider block just above it: the space, the cube's top and its side."""
    parts = ((0, 0, 0), (1, 1, 1), (2, 1, 1)), ((-0.6, -0.5, 1.01), (1.7, 1.6, 1.6), (2, 2, 1))
    return contact_cases.boxes(cell, *parts), "0 z_max", "0 x_max"


SPACES = {
    "hexahedra under a lid": lambda: under_a_lid("hexahedron"),
    "tetrahedra under a lid": lambda: under_a_lid("tetrahedron"),
}


def draw(name, body, rng):
    return (Lid if name in SPACES else Press)(body, rng)


def lattice_of(body, parts):
    shape = facet_shape(body.space.mesh)
    return basix.create_lattice(shape, parts, basix.LatticeType.equispaced, True)


def lattice(body, where, parts, share=1):
    """The points that divide some facets and their edges into parts, with a share of U.

    They come facet by facet, from all ranks.
    """
    space, found = body.space, []
    shape, X = space.mesh.basix_cell(), fem.Function(body.U1.function_space)
    X.interpolate(lambda x: x)
    X.x.array[:] += share * body.U1.x.array
    element, dofs = X.function_space.element.basix_element, X.function_space.dofmap.list
    grid = lattice_of(body, parts)
    for cell, side in zip(*cells_and_sides(space.mesh, space.facets(where)), strict=True):
        corners = basix.geometry(shape)[basix.topology(shape)[2][side]]
        table = element.tabulate(0, corners[0] + grid @ (corners[1:3] - corners[0]))[0, ..., 0]
        found.append(table @ X.x.array.reshape(-1, 3)[dofs[cell]])
    return np.vstack([rows for part in space.comm.allgather(found) for rows in part])


class Touch(NoRig):
    """Something that comes down on the top, and moves sideways.

    Attributes:
        deepest: The largest penetration of a facet's corner so far, as a share of the cell size.
        between: Likewise that of any point of a facet.
        pressed: How many states have had a contact force.
    """

    #: The depth that the manual allows a facet's corners, as a share of the cell size.
    allowed = 0.01
    #: The share of the whole force that may lie outside the cone.
    slack = 0.0
    #: And more for a weighted sum. A dual node has negative weights at points whose normals differ.
    local_slack = 0.02

    def __init__(self, body, rng):
        self.body, self.friction = body, rng.choice([0, 0.1, 0.5, 1.0])
        self.travel = rng.normal(size=3) * (0.1, 0.1, 0) - (0, 0, rng.uniform(0.02, 0.4))
        self.size = 1 if body.top == "w_max" else 1 / 2  # the most that a cell has
        self.on_top = self.in_touch = ~body.free([(body.top, "xyz")])[:, 0]
        self.deepest, self.between, self.pressed = 0.0, 0.0, 0
        self.normals = np.empty((0, 3))

    def misfit(self, problem):
        """By how much the corners sink in more than the manual says."""
        shift = self.travel * problem.time / self.body.c.end.value
        corners, _ = self.gaps(lattice(self.body, self.body.top, 1), shift)
        gaps, normals = self.gaps(lattice(self.body, self.body.top, 6), shift)
        self.deepest = max(self.deepest, -corners.min() / self.size)
        self.between = max(self.between, -gaps.min() / self.size)
        self.force = fv.contact_force(problem, self.conditions[0])
        self.pressed += self.force.any()
        # A dynamic step has the normals of a time between its ends, at the points that close.
        before = self.normals if len(self.normals) else normals
        # A node's gap is made of those all over its facets.
        by_facet = gaps.reshape(-1, len(lattice_of(self.body, 6))).min(axis=1, keepdims=True)
        close = (by_facet < max(gaps.min(), 0) + 0.05 * self.size).repeat(
            len(gaps) // len(by_facet)
        )
        self.normals, self.possible = normals, np.vstack([normals[close], before[close]])
        return -corners.min() / self.size - self.allowed

    def unbalanced(self, residual):
        """The top's forces must add up to the contact's, and lie within Coulomb's cone.

        So must their sum with a smooth positive weight. Where the other side is curved,
        the cone is wider by the angle through which its normal turns within the contact.
        """
        comm, forces = self.body.space.comm, residual[self.on_top]
        total, both = (
            comm.allreduce(residual[x].sum(axis=0)) for x in (self.on_top, self.in_touch)
        )
        sums = comm.allreduce(self.hats() @ forces)
        sums = np.vstack([sums, total])
        axis = self.possible.mean(axis=0) / np.linalg.norm(self.possible.mean(axis=0))
        turn = np.arcsin(np.linalg.norm(np.cross(self.possible, axis), axis=1).max())
        angle = min(np.arctan(self.friction) + 1.2 * turn, np.pi / 2)
        along, across = sums @ axis, np.linalg.norm(np.cross(sums, axis), axis=1)
        outside = np.maximum(across * np.cos(angle) - along * np.sin(angle), -along)
        slack = self.slack + np.append(np.full(len(sums) - 1, self.local_slack), 0)
        outside = np.maximum(outside - slack * np.linalg.norm(total), 0)
        outside *= not self.is_crushed  # the face of a cell that is inside out has no such normal
        rest = (self.free * residual)[~self.in_touch].ravel()
        opposed = both if self.in_touch is not self.on_top else []
        return np.concatenate([rest, total - self.force, opposed, outside])

    def hats(self):
        """At the top's coefficients, the bilinear function of each corner of the box around it."""
        X = self.body.bases[0].coordinates[self.on_top]
        vertices = lattice(self.body, self.body.top, 1, share=0)
        ends = [(vertices[:, k].min(), vertices[:, k].max()) for k in (0, 1)]
        along = [[np.interp(X[:, k], ends[k], y) for y in np.eye(2)] for k in (0, 1)]
        return np.array([a * b for a, b in product(*along)])


class Press(Touch):
    """A tilted plane, a ball or a bar."""

    def __init__(self, body, rng):
        super().__init__(body, rng)
        self.kind, self.radius = rng.choice(["plane", "ball", "bar"]), rng.uniform(1, 3)
        self.normal = np.append(rng.normal(0, 0.1, 2), -1)
        self.normal /= np.linalg.norm(self.normal)
        self.axis = np.cross(self.normal, rng.normal(size=3))
        self.axis /= np.linalg.norm(self.axis)
        X = lattice(body, body.top, 12, share=0)
        self.centre = X.mean(axis=0) - self.radius * self.normal
        for _ in range(20):  # until it touches
            self.centre += self.gaps(X, 0)[0].min() * self.normal
        self.centre -= rng.choice([1e-3, 0.03]) * self.normal
        motion = {"displacement": lambda t: [x * t / body.c.end for x in self.travel]}
        obstacle = {
            "plane": fv.obstacles.Plane(self.centre, self.normal, **motion),
            "ball": fv.obstacles.Sphere(self.centre, self.radius, **motion),
            "bar": fv.obstacles.Cylinder(self.centre, self.axis, self.radius, **motion),
        }[self.kind]
        self.conditions = [fv.Contact(body.top, obstacle, friction=self.friction)]

    def gaps(self, x, shift):
        """The distance of some points from the obstacle, and its normal there."""
        arm = x - shift - self.centre
        if self.kind == "plane":
            return arm @ self.normal, np.tile(self.normal, (len(x), 1))
        if self.kind == "bar":
            arm -= np.outer(arm @ self.axis, self.axis)
        length = np.linalg.norm(arm, axis=1)
        return length - self.radius, arm / length[:, None]


class Lid(Touch):
    """A second block of the same rubber, which is driven by its far face."""

    allowed, held = 0.02, (("1 z_max", "xyz"),)
    # A point just past a facet's edge still leans on it, and so pulls a little at the far corners.
    slack, local_slack = 1e-3, 0.0

    def __init__(self, body, rng):
        super().__init__(body, rng)
        self.size = 1.0
        self.in_touch = ~body.free([(body.top, "xyz"), ("1 z_min", "xyz")])[:, 0]
        drive = fv.Displacement("1 z_max", lambda X, t: t / body.c.end * body.c.motion)
        body.c.motion.value = self.travel
        self.conditions = [fv.Contact(body.top, "1 z_min", friction=self.friction), drive]

    def face(self, where, x):
        """A face's height over some points of the plane, and its downward normal there."""
        points = np.unique(lattice(self.body, where, 24).round(12), axis=0)
        height, h = LinearNDInterpolator(points[:, :2], points[:, 2]), 0.02
        slopes = [(height(x + d) - height(x - d)) / (2 * h) for d in h * np.eye(2)]
        normals = np.nan_to_num(np.column_stack([*slopes, -np.ones(len(x))]))
        return height(x), normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def gaps(self, x, shift):
        """Each face holds the other off along its own normal, so each point comes twice."""
        height, normals = self.face("1 z_min", x[:, :2])
        gaps = np.nan_to_num((x[:, 2] - height) * normals[:, 2], nan=1.0)
        within = 0.9 * x[:, :2] + 0.1 * x[:, :2].mean(axis=0)
        return np.tile(gaps, 2), np.vstack([normals, self.face(self.body.top, within)[1]])
