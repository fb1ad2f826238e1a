"""The Newton step of a contact against differences of its residual."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
import ufl
from contact_cases import boxes

import fenics_visco as fv
from fenics_visco.solvers.krylov import factorised

pytestmark = pytest.mark.two_ranks
SCHEMES = {"static": fv.QuasiStatic(), "dynamic": fv.GeneralizedAlpha()}


def assert_consistent(problem, branches):
    with cases.quiet_about_cells():
        cases.run(problem, 1, 0.25)
    system, comm = problem.integrator.stepper.system, problem.space.comm
    z = np.append(system.mapping.vector(system.trial.blocks), system.multipliers)
    system.residual(z)
    assert set(system.switches.status()) == branches

    # A step of the condensed equations has to meet all of them, but for terms of the second order.
    held = problem.view.model.unknowns.held
    forces = np.random.default_rng(comm.rank).normal(size=len(held)) * ~held
    matrix = system.tangent().new_matrix()
    x, b = matrix.createVecs()
    b.array[:] = forces
    factorised(matrix, "test_", "lu").solve(b, x)
    change = system.tangent().expand(x.array)
    step = np.append(
        x.array, system.multipliers_after(change) - system.multipliers_after(0 * change)
    )
    h = 1e-6 / comm.allreduce(np.abs(change).max(initial=0), MPI.MAX)
    behind, ahead = (system.residual(z + sign * h * step).copy() for sign in (-1, 1))
    errors = np.square((ahead - behind) / (2 * h) - forces).sum()
    error, size = comm.allreduce(np.array([errors, forces @ forces]))
    # A body that only the contact holds has a slight damping in its tangent.
    assert error < (1e-4 if system.is_loose else 1e-10) * size
    assert comm.allreduce(system.switches.squared_violation()) < 1e-4 * h**2 * size


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rides", [False, True])
def test_with_an_obstacle(scheme, rides):
    def ellipsoid(x):
        return (x[0] - 0.4) ** 2 + (x[1] - 0.5) ** 2 / 2 + ufl.sinh(x[2] - 2) ** 2 - np.sinh(1) ** 2

    motion = None if rides else lambda t: (0.04 * t**2, 0, -0.1 * t**2)
    obstacle = fv.obstacles.Shape(ellipsoid, displacement=motion)
    conditions = [fv.Fixed("z_min"), fv.Contact("z_max", obstacle, friction=0.3)]
    if rides:
        rig = {"displacement": (lambda t: 0.04 * t**2, 0, None), "force": (0, 0, lambda t: -t / 9)}
        rig |= {"rotation": (None, 0, lambda t: t**2 / 9), "mass": 0.1, "inertia": 0.05}
        conditions.append(fv.RigidBody(obstacle, centre=(0.4, 0.5, 1.5), **rig))
    space, material = cases.cube((3, 3, 2)), cases.elastic(0.1)
    assert_consistent(fv.Problem(space, material, conditions, scheme=SCHEMES[scheme]), {0, 1, 2})


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_between_two_bodies(scheme, cell):
    up = 1 if cell == "triangle" else 2
    lower = ((0, 0, -1), (2, 2, 0), (3, 3, 2))
    upper = ((0.3, 0.4, 0), (2.2, 1.3, 1), (4, 2, 2))
    space = boxes(cell, *([own[:: 3 - up] for own in part] for part in (lower, upper)))
    axis = "xyz"[up]
    conditions = [
        fv.Fixed(f"0 {axis}_min"),
        fv.Displacement(
            f"1 {axis}_max", lambda X, t: [t**2 * x for x in np.eye(3)[[0, up]].T @ (0.1, -0.15)]
        ),
        fv.Contact(f"0 {axis}_max", f"1 {axis}_min", friction=0.2),
    ]
    problem = fv.Problem(space, cases.elastic(0.1), conditions, scheme=SCHEMES[scheme])
    assert_consistent(problem, {0, 1, 2})
