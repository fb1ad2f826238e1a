from mpi4py import MPI

import cases
import numpy as np
import pytest
import studies
import ufl
from dolfinx.mesh import create_unit_cube

import fenics_visco as fv


def test_volume_of_the_tube():
    space = fv.SplineSpace(fv.splines.tube(12.5, 31.25, 25), (24, 2, 1), pressure_degree=2)
    error = cases.integral(space, 1.0, 9) / (np.pi * (31.25**2 - 12.5**2) * 25) - 1
    print(f"relative error of the volume: {error:.1e}")
    assert abs(error) < 1e-7


def everywhere(x):
    return np.ones(x.shape[1], dtype=bool)


def patch_test_space(body):
    if body == "tetrahedra":
        return fv.LagrangeSpace(create_unit_cube(MPI.COMM_WORLD, 2, 2, 2))
    if body == "rational":
        graded = cases.elbow().insert_knots(0, [-0.2, 1.0, 1.0])
        return fv.SplineSpace(graded, (4, 2, 2), pressure_degree=2)
    if body == "closed":
        return fv.SplineSpace(fv.splines.tube(1, 2, 1), (8, 2, 2))
    return fv.SplineSpace([cases.elbow(), cases.elbow(1, left_handed=True)], (2, 2, 2))


@pytest.mark.parametrize("body", ["rational", "closed", "two patches", "tetrahedra"])
def test_patch_test(body):
    """With the surface moved linearly in X, all of the inside follows, at a uniform stress."""
    H = np.outer([0.3, -0.2, 0.1], [1.0, 2.0, 1.0])  # a shear, so that J = 1 at all times
    space = patch_test_space(body)
    velocity = ufl.as_matrix(H) * ufl.SpatialCoordinate(space.mesh)
    material = fv.Material(fv.MooneyRivlin(0.6, 0.4), density=1.0)
    moved = fv.Displacement(everywhere, lambda X, t: t * velocity)
    options = {"snes_rtol": 1e-14}
    problem = fv.Problem(space, material, [moved], initial_velocity=velocity, petsc_options=options)
    cases.run(problem, 1.0, 0.5)

    X = problem.displacement.function_space.tabulate_dof_coordinates()
    b = (np.eye(3) + H) @ (np.eye(3) + H).T
    stress = (0.6 + 0.4 * np.trace(b)) * b - 0.4 * b @ b
    stress -= np.trace(stress) / 3 * np.eye(3)
    U_error = np.abs(problem.displacement.x.array.reshape(-1, 3) - X @ H.T).max()
    recovered = fv.recover(problem, "cauchy_stress").x.array.reshape(-1, 3, 3)
    stress_error = np.abs(recovered - stress).max()
    print(f"{body}: largest error in U {U_error:.1e}, in the stress {stress_error:.1e}")
    assert U_error < 2e-13
    assert stress_error < 1e-11


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("degree", [1, 2, pytest.param(3, marks=pytest.mark.release)])
def test_manufactured_solution_converges_at_the_optimal_rate(degree, release):
    coarse, fine = {1: (6, 8), 2: (4, 6), 3: (4, 5)}[degree] if release else (2, 3)
    errors = [studies.manufactured_errors(degree, cells) for cells in (coarse, fine)]
    rates = np.log(errors[0] / errors[1]) / np.log(fine / coarse)
    print(f"p = {degree}: errors of U, Grad U, P {errors[1]}, rates {rates.round(2)}")
    assert (rates > np.array([degree + 2, degree + 1, degree + 1]) - 0.3).all()


@pytest.mark.release
def test_full_load_is_unstable_to_a_local_swelling_that_the_penalty_stops():
    (light, *_), (heavy, swelling, place), (penalised, *_) = (
        studies.softest_mode(3, 3, *case) for case in ((0.25, 0), (1, 0), (1, 2))
    )
    errors = [studies.manufactured_errors(3, cells, end=1.0, penalty=2) for cells in (5, 6)]
    rates = np.log(errors[0] / errors[1]) / np.log(6 / 5)
    print(
        f"stiffness {light:.2f}, {heavy:.3f}, {penalised:.2f}; {swelling:.0%} at {place}; {rates}"
    )
    assert heavy < -0.01 < 0.3 < min(light, penalised)
    assert swelling > 0.5
    assert (np.hypot(*place[:2]), place[2]) == pytest.approx((2, 0.8))
    assert (rates > np.array([5, 4, 4]) - 0.1).all()


#: The manual's table. The theory says only which of them fall.
INF_SUP = {
    (1, 1, 0): [0.309, 0.329, 0.331],
    (2, 1, 0): [0.310, 0.330, 0.331],
    (1, 2, 1): [0.353, 0.347, 0.343],
    (1, 1, 1): [0.0113, 0.0062],
    (2, 1, 1): [0.0172, 0.0114],
}


@pytest.mark.long(sample=1)
@pytest.mark.parametrize(("p", "a", "b"), INF_SUP)
def test_inf_sup_constant(p, a, b, release):
    meshes = (4, 8) if b == a else (2, 4, 8) if release else (2, 4)
    constants = [studies.inf_sup_constant(cells, p, a, b) for cells in meshes]
    print(f"p = {p}, a = {a}, b = {b}: {np.array(constants)}")
    assert constants == pytest.approx(INF_SUP[p, a, b][: len(meshes)], rel=0.01)
    if b < a:
        assert min(constants) > max(0.1, 0.85 * constants[0])
    else:
        assert constants[-1] < min(0.02, 0.7 * constants[0])
