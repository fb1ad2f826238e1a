import cases
import meshes
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv

G, MU, TAU = 1.0, 3.0, 0.5


def solid(**options):
    return fv.Material(fv.NeoHookean(G), [fv.HolzapfelSimo(MU, TAU)], **options)


def length(problem):
    return fv.evaluate(problem.displacement, (0, 0, 1))[2]


def test_relaxation_is_exact_on_logarithmic_steps():
    s, times = 1.5, np.logspace(-3, 3, 13)
    problem = cases.static(
        cases.cube(), solid(), [*cases.rollers(), fv.Displacement("z_max", (0, 0, s - 1), "z")]
    )
    history = cases.run(problem, None, times, record={"f": lambda p: fv.reaction(p, "z_max")[2]})
    assert history["time"].tolist() == [0, *times]
    viscous = MU * (s * (s**2 - 1) - (1 / s - 1) / s**2) * np.exp(-history["time"] / TAU)
    assert history["f"] == pytest.approx(G * (s - s**-2) + viscous, rel=1e-8)
    assert not history["kinetic"].any()
    assert np.abs(cases.balance(history)).max() < 1e-9 * history["potential"][0]


def test_creep_is_second_order():
    stress, errors = 1e-5, []
    for dt in (0.2, 0.1):
        problem = cases.static(
            cases.cube(), solid(), [*cases.rollers(), fv.Traction("z_max", (0, 0, stress))]
        )
        history = cases.run(problem, 4, dt, record={"u": length})
        compliance = 1 / G - (1 / G - 1 / (G + MU)) * np.exp(-history["time"] * G / (G + MU) / TAU)
        errors.append(np.abs(history["u"] / (stress / 3 * compliance) - 1).max())
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.long
def test_slow_dynamics_is_quasi_static():
    conditions = [fv.Fixed("z_min"), fv.Pressure("x_min", lambda X, t: 0.3 * ufl.sin(t) ** 2)]
    material = solid(density=1e-6, volumetric=fv.SimoTaylor(10.0))
    tips = []
    for scheme in (fv.QuasiStatic(), fv.GeneralizedAlpha(0.0)):
        problem = fv.Problem(cases.cube(), material, conditions, scheme=scheme)
        history = cases.run(problem, 2, 0.02)
        assert np.abs(cases.balance(history)).max() < 1e-3 * history["external_work"].max()
        tips.append(fv.evaluate(problem.displacement, (1, 1, 1)))
    assert tips[0] == pytest.approx(tips[1], abs=1e-3 * np.abs(tips[0]).max())


@pytest.mark.long
def test_large_load_at_the_start_is_reached_in_parts():
    def bent(value):
        conditions = [fv.Fixed("z_min"), fv.Pressure("x_min", value)]
        return cases.static(cases.beam(), fv.Material(fv.NeoHookean(1.0)), conditions)

    sudden, ramped = bent(0.009), bent(lambda X, t: 0.009 * t)
    cases.run(ramped, 1, 0.1)
    assert cases.tip(ramped)[2] < -3
    assert cases.tip(sudden) == pytest.approx(cases.tip(ramped), rel=1e-6)


@pytest.mark.parametrize("by_one_step", [True, False])
def test_load_that_jumps_later_is_reached_too(by_one_step):
    p = fem.Constant((space := cases.beam()).mesh, np.zeros(3))
    material = fv.Material(fv.NeoHookean(1.0))
    problem = cases.static(space, material, [fv.Fixed("z_min"), fv.Traction("z_max", p)])
    p.value = (0.1, 0, 0)
    if by_one_step:
        problem.step(1.0)
    else:
        assert cases.run(problem, 1, 1, min_dt=1)["time"].tolist() == [0, 1]
    assert fv.reaction(problem, "z_min") == pytest.approx([-0.1, 0, 0], abs=1e-8)


@pytest.mark.long
def test_load_beyond_the_limit_says_how_far_it_got():
    material = fv.Material(fv.NeoHookean(1.0), volumetric=fv.QuadraticVolumetric(0.1))
    squeeze = fv.Pressure(("x_max", "y_max", "z_max"), 0.2)
    with pytest.raises(fv.ConvergenceError, match=r"equilibrium was found for [45]\d% of the load"):
        cases.static(cases.cube(), material, [*cases.rollers(), squeeze])


@pytest.mark.long
def test_parameters_that_vary_in_space():
    space = cases.cube((2, 1, 1))
    mu = fem.Function(fem.functionspace(space.mesh, ("P", 1)))
    mu.interpolate(lambda x: 1 + x[0])
    X = ufl.SpatialCoordinate(space.mesh)
    materials = {
        lambda x: x[0] < 0.5: fv.Material(fv.NeoHookean(mu)),
        # Not positive outside its own region.
        lambda x: x[0] > 0.5: fv.Material(fv.NeoHookean(8 * (X[0] - 0.5))),
    }
    problem = cases.static(
        space, materials, [*cases.rollers(), fv.Displacement("z_max", (0, 0, 1), "z")]
    )
    assert fv.reaction(problem, "z_max")[2] == pytest.approx((0.625 + 1) * (2 - 1 / 4))


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ([], "move along x, y, z and to turn about x, y, z"),
        ([fv.Fixed("z_min", "z")], "move along x, y and to turn about z;"),
        ([fv.Fixed("z_min", "xz")], "move along y;"),
        (
            [fv.Fixed("x_min", "y"), fv.Fixed("y_min", "x"), fv.Fixed("z_min", "z")],
            "to turn about z;",
        ),
        ([fv.Spring("z_min", (1, 0, 1)), fv.Pressure("x_max", 0.1)], "move along y;"),
    ],
)
def test_rigid_motions_are_named(conditions, words):
    with pytest.raises(ValueError, match=f"rigid motion, but the body is free .*{words}"):
        cases.static(cases.cube(), solid(), conditions)


def test_piece_that_is_not_bonded_is_named(tmp_path):
    space = fv.LagrangeSpace(fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh", joined=False)))
    with pytest.raises(ValueError, match=r"the piece around \(1\.[45].*touches no other"):
        cases.static(space, solid(), [fv.Fixed("left")])


def test_what_needs_mass_is_refused():
    with pytest.raises(ValueError, match="initial_velocity has no meaning"):
        cases.static(cases.cube(), solid(), cases.rollers(), initial_velocity=(1, 0, 0))
    with pytest.raises(ValueError, match="BodyForce needs"):
        cases.static(cases.cube(), solid(), [*cases.rollers(), fv.BodyForce((0, 0, 1))])


def test_initial_displacement_is_a_relaxed_state():
    def stretched(X):
        return -0.2 * X[0], -0.2 * X[1], 0.5625 * X[2]

    conditions = [*cases.rollers(), fv.Displacement("z_max", (0, 0, 0.5625), "z")]
    problem = cases.static(cases.cube(), solid(), conditions, initial_displacement=stretched)
    assert fv.reaction(problem, "z_max")[2] == pytest.approx(G * (1.5625 - 1.5625**-2))
