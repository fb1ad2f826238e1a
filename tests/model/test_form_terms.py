import cases
import numpy as np
import pytest
import ufl
from scipy import sparse

import fenics_visco as fv


def everything(s):
    return (
        ufl.dot(s.U, s.U) * ufl.dot(s.V + s.A, s.W) * s.ds("w_max")
        + s.P * ufl.dot(s.F * s.N, s.W) * ufl.ds
        + s.t * ufl.dot(ufl.cross(s.X, s.V), s.W) * s.dx()
    )


@pytest.mark.long
@pytest.mark.parametrize("scheme", [fv.GeneralizedAlpha(), fv.QuasiStatic()], ids=str)
def test_tangent_is_the_slope_of_the_residual(scheme):
    space = fv.SplineSpace(cases.elbow(), (2, 1, 1))
    conditions = [
        fv.Fixed("u_min"),
        fv.Pressure("v_min", lambda X, t: t * X[0]),
        fv.Spring("u_max", np.diag([1, 2, 3]) + 0.5, (1, 0, 2)),
        fv.WeakTerm(lambda s: 0.1 * everything(s)),
    ]
    problem = fv.Problem(space, cases.soft(), conditions, scheme=scheme)
    problem.step(0.02)
    system, unknowns = problem.integrator.stepper.system, problem.view.model.unknowns
    rng = np.random.default_rng(1)
    x, direction = 0.01 * rng.normal(size=(2, unknowns.size)) * ~unknowns.held
    slope = (system.residual(x + 1e-5 * direction) - system.residual(x - 1e-5 * direction)) / 2e-5
    system.residual(x)
    matrix, product = unknowns.create_matrix(), np.empty_like(x)
    system.tangent().assemble(matrix)
    system.tangent().apply(direction, product)
    for found in (product, sparse.csr_array(matrix.getValuesCSR()[::-1]) @ direction):
        assert found == pytest.approx(slope, abs=1e-8 * np.abs(slope).max())


@pytest.mark.long
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_block_on_a_bed_creeps_and_carries_its_weight(solver):
    k, c, weight = 2.0, 1.0, 1e-3
    material = fv.Material(fv.NeoHookean(1e3), density=1.0)
    conditions = [fv.Spring("z_min", k, c), fv.BodyForce((0, 0, -weight))]
    problem = cases.static(cases.cube((2, 2, 2)), material, conditions, solver=solver)
    record = {"u": lambda p: fv.evaluate(p.displacement, (0.5, 0.5, 0))[2]}
    history = cases.run(problem, 1, 0.01, record=record)
    expected = -weight / k * (1 - np.exp(-k / c * history["time"]))
    assert history["u"] == pytest.approx(expected, abs=5e-3 * weight / k)
    assert fv.reaction(problem, "z_min") == pytest.approx([0, 0, weight], abs=1e-7 * weight)


@pytest.mark.long
def test_block_with_an_added_mass_swings_on_a_spring():
    k, c, added = 8.0, 0.4, 1.0
    conditions = [
        fv.Spring("z_min", k, c),
        fv.WeakTerm(lambda s: added * ufl.dot(s.A, s.W) * s.ds("z_max")),
    ]
    material = fv.Material(fv.NeoHookean(1e6), density=1.0)
    problem = fv.Problem(cases.cube(), material, conditions, initial_displacement=(0, 0, 0.1))
    history = cases.run(
        problem, 3, 0.01, record={"u": lambda p: fv.evaluate(p.displacement, (0, 0, 0))[2]}
    )
    decay, t = c / 4, history["time"]
    omega = np.sqrt(k / 2 - decay**2)
    expected = 0.1 * np.exp(-decay * t) * (np.cos(omega * t) + decay / omega * np.sin(omega * t))
    assert history["u"] == pytest.approx(expected, abs=5e-5)


def test_stiff_penalty_converges():
    wall = fv.WeakTerm(lambda s: 1e9 * (s.U[2] + 0.2 * s.t) * s.W[2] * s.ds("z_max"))
    problem = cases.static(cases.cube(), fv.Material(fv.NeoHookean(1.0)), [*cases.rollers(), wall])
    assert len(cases.run(problem, 1, 0.25)["time"]) == 5
    assert fv.reaction(problem, "z_min")[2] == pytest.approx(0.8**-2 - 0.8, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: fv.Pressure("z_max", (0, 0, 1)), ValueError, "must be a scalar"),
        (lambda: fv.Pressure("z_max", lambda X, t: X), ValueError, "must be a scalar"),
        (lambda: fv.Pressure(cases.plane("z", 0.5), 1), ValueError, "must act on the surface"),
        (lambda: fv.Spring("z_max", -1), ValueError, "stiffness of Spring must not be negative"),
        (lambda: fv.Spring("z_max", 1, (1, 2)), ValueError, "damping of Spring must be a scalar"),
        (lambda: fv.WeakTerm(3), TypeError, "must be a function"),
        (lambda: fv.WeakTerm(lambda U, W: U), TypeError, "function of one argument"),
        (lambda: fv.WeakTerm(lambda s: s.W[0]), TypeError, "times a measure"),
        (lambda: fv.WeakTerm(lambda s: s.U[0] * s.dx()), ValueError, "linear in s.W"),
        (lambda: fv.WeakTerm(lambda s: s.W[0] * s.ds("top")), ValueError, "no boundary named"),
    ],
)
def test_bad_load_is_named(make, error, words):
    with pytest.raises(error, match=words):
        fv.Problem(cases.cube((1, 1, 2)), cases.soft(), [make()])
