"""The rigid bodies, rollers and cavities of the random audit, each with its own plain checks."""

from mpi4py import MPI

import cases
import numpy as np
import ufl
from dolfinx import fem, mesh
from mesh_samples import integral
from scipy.spatial.transform import Rotation

import fenics_visco as fv

FLOOR, TOP = cases.plane("z", 0), cases.plane("z", 1)
LEAN = np.array([[1, 0.2, 0.3], [0, 1, 0], [0, 0, 1]])
NORMAL = np.linalg.inv(LEAN)[0]


def leaning(cell):
    """A block whose side is oblique to all axes: the space, its top and that side."""
    if cell == "splines":
        box = fv.splines.box((0, 0, 0), (1, 1, 1))
        patch = fv.splines.Patch(box.degrees, box.knots, box.control_points @ LEAN.T)
        space = fv.SplineSpace(patch, (2, 1, 2))
    else:
        grid = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 2)
        grid.geometry.x[:] = grid.geometry.x @ LEAN.T
        space = fv.LagrangeSpace(grid)
    return space, TOP, lambda x: np.isclose(NORMAL @ x, 1)


SPACES = {
    "leaning splines": lambda: leaning("splines"),
    "leaning tetrahedra": lambda: leaning("tetrahedra"),
    "tube": lambda: (fv.SplineSpace(fv.splines.tube(0.5, 1, 1), (4, 1, 1)), TOP, "inner"),
}


class NoRig:
    """What a rig has: conditions, the pairs of a boundary and components that they hold, checks."""

    conditions, held = (), ()

    def misfit(self, problem):
        """How far a state is from the rig's own equations. It is called before the forces."""
        return 0.0

    def unbalanced(self, residual):
        """The forces that nothing but equilibrium can take."""
        return self.free * residual


class Roller(NoRig):
    def __init__(self, body, rng, size):
        self.conditions, self.on_side = [fv.Roller(body.side)], ~body.free([(body.side, "xyz")])
        self.side = fem.locate_dofs_topological(
            body.U1.function_space, 2, body.space.facets(body.side)
        )

    def misfit(self, problem):
        return np.abs(problem.displacement.x.array.reshape(-1, 3)[self.side] @ NORMAL).max()

    def unbalanced(self, residual):
        normal = np.outer(residual @ NORMAL, NORMAL) / (NORMAL @ NORMAL)
        return self.free * (residual - self.on_side * normal)


class Plate(NoRig):
    """Without mass. Each shift is driven or loaded, and so are all three turns together."""

    def __init__(self, body, rng, size):
        self.body, self.centre, c = body, rng.normal(0.5, 0.5, 3), body.c
        self.loose = np.repeat(rng.random(4) < 0.6, [1, 1, 1, 3])
        self.loads, self.ends = rng.normal(size=(2, 6)) * [[size / 8], [0.2]]
        self.loads *= self.loose
        motion = [
            None if free else lambda t, x=x: x * t / c.end
            for free, x in zip(self.loose, self.ends, strict=True)
        ]
        loads = [(lambda t, x=x: x * body.sudden(t)) if x else 0 for x in self.loads]
        vectors = {"displacement": motion[:3], "rotation": motion[3:]}
        vectors |= {"force": loads[:3], "moment": loads[3:]}
        self.conditions, self.held = (
            [fv.RigidBody(TOP, centre=self.centre, **vectors)],
            [(TOP, "xyz")],
        )
        self.X, self.tied = body.bases[0].coordinates, ~body.free(self.held)[:, 0]
        self.shift, self.U = np.zeros(3), 0 * self.X

    def misfit(self, problem):
        c, (shift, rotation) = self.body.c, fv.rigid_motion(problem, TOP)
        turn = Rotation.from_rotvec(rotation).as_matrix() - np.eye(3)
        X = self.body.U1.function_space.tabulate_dof_coordinates()
        gaps = (shift + (X - self.centre) @ turn.T - self.body.U1.x.array.reshape(-1, 3))[TOP(X.T)]
        driven = np.append(shift, rotation) - self.ends * problem.time / c.end.value
        U = (self.X - self.centre) @ turn.T
        self.arms, self.U = self.X - self.centre + self.U + c.alpha.value * (U - self.U), U
        return max(np.abs(gaps).max(), np.abs(driven * ~self.loose).max())

    def unbalanced(self, residual):
        forces, arms = residual[self.tied], self.arms[self.tied]
        sums = np.append(forces.sum(axis=0), np.cross(arms, forces).sum(axis=0))
        gaps = (sums - self.loads * share_of_load(self.body.c)) * self.loose
        return np.vstack([self.free * residual, gaps.reshape(2, 3)])


class Bore(NoRig):
    """A liquid or a gas in the tube. Its pressure takes the place of the audit's follower load."""

    def __init__(self, body, rng, size):
        self.body, self.gain, c = body, rng.uniform(-0.3, 1.5), body.c
        self.ambient = size * 10 ** rng.uniform(-1, 2) if rng.integers(2) else None
        contents = {"amount" if self.ambient else "volume": lambda t: 1 + self.gain * t / c.end}
        self.held = [(TOP, "z")]
        self.conditions = [fv.Fixed(TOP, "z"), fv.Cavity("inner", ambient=self.ambient, **contents)]
        self.pressure = self.first = None

    def volume(self, U):
        space = self.body.space
        x, area = space.position + U, ufl.cofac(ufl.Identity(3) + ufl.grad(U)) * space.normal
        return integral(space, space.ds("inner"), -(x[0] * area[0] + x[1] * area[1]) / 2)

    def misfit(self, problem):
        body, c, (told, pressure) = self.body, self.body.c, fv.cavity_state(problem, "inner")
        volume, before = self.volume(body.U1), pressure if self.pressure is None else self.pressure
        self.first, self.pressure = self.first or volume, pressure
        error = volume / self.first - 1 - self.gain * problem.time / c.end.value
        pressure = before + c.alpha.value * (pressure - before)
        if self.ambient:
            within = self.volume(body.U0 + c.alpha * (body.U1 - body.U0)) / self.first
            amount = 1 + self.gain * c.time.value / c.end.value
            error, pressure = 0, self.ambient * (amount / within - 1)
        c.time.value = max(c.time.value, 1e-20 * c.end.value)  # where the ramp is not zero
        c.pressure.value = pressure / share_of_load(c)
        return max(abs(error), abs(told / volume - 1))


def share_of_load(c):
    return 0.01 * c.time.value / c.end.value if c.time.value < c.jump.value else 1


def draw(name, body, rng, size):
    """The rig for a space, and the audit's own loads that do not go with it."""
    if name == "tube":
        return Bore(body, rng, size), ("motion", "pressure")
    if name in SPACES:
        return (Roller, Plate)[rng.integers(2)](body, rng, size), ("motion",)
    return NoRig(), ()
