import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv


def test_pressure_in_a_spinning_tube():
    """In plane strain the tube starts to expand as 1/r, which leaves both free faces at P = 0."""
    space = fv.SplineSpace(fv.splines.tube(1, 2, 1), (16, 4, 1), pressure_degree=2)
    ends = [fv.Fixed("z_min", "z"), fv.Fixed("z_max", "z")]
    problem = fv.Problem(
        space, cases.soft(), ends, initial_velocity=lambda X: (-3 * X[1], 3 * X[0], 0)
    )
    for r in (1.25, 1.5, 1.8):
        exact = 9 / 2 * (r**2 - 1 - 3 * np.log(r) / np.log(2))
        assert fv.evaluate(problem.pressure, (0.6 * r, 0.8 * r, 0.5)) == pytest.approx(
            exact, rel=5e-3
        )


def test_weight_of_a_confined_column_is_carried_from_the_start():
    walls = [fv.Fixed(face, face[0]) for face in cases.BOX_FACES[:-1]]
    problem = fv.Problem(cases.cube(), cases.soft(density=2.0), [*walls, fv.BodyForce((0, 0, -10))])
    for _ in range(2):
        assert fv.evaluate(problem.pressure, (0.2, 0.7, 0.25)) == pytest.approx(15)
        assert fv.reaction(problem, "z_min") == pytest.approx([0, 0, 20])
        assert fv.reaction(problem, "x_max") == pytest.approx([-10, 0, 0])
        problem.step(0.1)


def test_velocity_is_projected_onto_the_constraint_and_the_supports():
    space = cases.cube((2, 2, 2))
    problem = fv.Problem(space, cases.soft(), [fv.Fixed("z_min")], initial_velocity=lambda X: X + X)
    z = ufl.SpatialCoordinate(space.mesh)[2]
    assert cases.integral(space, (1 + z) * ufl.div(problem.velocity)) == pytest.approx(0, abs=1e-12)
    assert fv.evaluate(problem.velocity, (0.3, 0.3, 0)) == pytest.approx(0, abs=1e-13)
    assert fv.momentum(problem)[0][0] > 0.5


def test_initial_fields_from_functions():
    space = cases.cube((1, 1, 2), pressure_degree=2)
    shear = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 2, (3,))))
    shear.interpolate(lambda x: (0.1 * x[2] ** 2, 0 * x[0], 0 * x[0]))
    problem = fv.Problem(space, cases.soft(), initial_displacement=shear, initial_velocity=shear)
    for function in (problem.displacement, problem.velocity):
        assert fv.evaluate(function, (0.1, 0.2, 0.7)) == pytest.approx([0.049, 0, 0], abs=1e-13)
    # The branch starts relaxed, so the energy is the elastic (c1 + c2) γ² / 2 with γ = 0.2 Z.
    assert cases.run(problem, 0, 1)["potential"] == pytest.approx([0.04 / 6])


@pytest.mark.parametrize("rho_inf", [0.0, 0.5, 1.0])
def test_support_that_moves_at_the_start_and_a_changing_step(rho_inf):
    """A piston drives a column in a pipe, which moves rigidly: P = ρ G̈ (1 - Z)."""
    walls = [fv.Fixed(face, face[0]) for face in cases.BOX_FACES[:4]]
    piston = fv.Displacement("z_min", lambda X, t: (0, 0, 0.3 * t + 2 * t**2), "z")
    scheme = fv.GeneralizedAlpha(rho_inf)
    problem = fv.Problem(cases.cube(), cases.soft(density=3.0), [*walls, piston], scheme=scheme)
    assert fv.evaluate(problem.velocity, (0.5, 0.5, 1)) == pytest.approx([0, 0, 0.3], abs=1e-12)
    for dt in (0.1, 0.1, 0.02, 0.02, 0.3, 0.1, 0.1):
        problem.step(dt)
        assert fv.evaluate(problem.pressure, (0.5, 0.5, 0.25)) == pytest.approx(9, rel=1e-6)
        assert fv.reaction(problem, "z_min")[2] == pytest.approx(12, rel=1e-6)


def test_support_may_not_jump_at_the_start():
    with pytest.raises(ValueError, match="Displacement is not zero at t = 0"):
        fv.Problem(cases.cube(), cases.soft(), [fv.Displacement("z_min", (0, 0, 0.1))])


def test_inverted_initial_displacement_is_refused():
    with pytest.raises(fv.ConvergenceError, match=r"the start at t = 0 failed.*J ≤ 0"):
        fv.Problem(cases.cube(), cases.soft(), initial_displacement=lambda X: (-2 * X[0], 0, 0))
