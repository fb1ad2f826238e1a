"""Softening, friction, viscosity, users' own variables and active stress, in a mesh."""

import cases
import laws
import numpy as np
import pytest
import sections
import ufl
from dolfinx import fem
from vibration_cases import first_harmonic, force_on, relaxed_share, settled, sweep

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
W, SOFTENING = fv.NeoHookean(1.0), fv.Mullins(r=3, m=1)
FORCE = {"force": lambda p: fv.reaction(p, "x_max")[0]}


def pulled(material, stretches, **options):
    travel = fv.PiecewiseLinear(range(len(stretches)), np.subtract(stretches, 1))
    pull = fv.Displacement("x_max", lambda X, t: (travel(t), 0, 0), "x")
    return cases.static(cases.cube((2, 1, 1)), material, [*cases.rollers(), pull], **options)


@pytest.mark.long
@pytest.mark.parametrize("first", [1, 2])
def test_mullins_cycle_and_its_heat(first):
    thermal = fv.Thermal(2.0, 1.0, 300.0)
    problem = pulled(fv.Material(W, softening=SOFTENING, density=1, thermal=thermal), [first, 2, 1])
    history = cases.run(problem, 2, 0.25, record=FORCE)
    assert history["force"][5:8] == pytest.approx([*laws.UNLOADING.values()], abs=1e-6)
    assert history["dissipated"][-1] == pytest.approx(0.162022, abs=1e-6)
    assert abs(history["potential"][-1]) < 1e-9
    assert fv.evaluate(problem.temperature, (1, 1, 1)) == pytest.approx(300 + 0.081011, abs=1e-6)
    assert problem.internal_variables["peak_energy"].x.array == pytest.approx(1)
    assert fv.evaluate(fv.recover(problem, "peak_energy"), (0.2, 0.3, 1)) == pytest.approx(1)


def test_friction_dissipates_its_loop():
    space = sections.rectangle("splines", cells=(1, 2), kind="plane_strain")
    shear = fv.Displacement("y_max", lambda X, t: (0.03 * ufl.sin(2 * ufl.pi * t), 0, 0))
    conditions = [fv.Fixed("y_min"), fv.Fixed(("x_min", "x_max"), "y"), shear]
    problem = cases.static(space, fv.Material(W, [fv.FrictionBranch(2, 0.01)]), conditions)
    history = cases.run(problem, 3, 1 / 200)
    cycle = history["dissipated"][-1] - history["dissipated"][-201]
    print("friction in a mesh", cycle / (0.08 * (0.03 - 0.01 * np.tanh(3))) - 1)
    assert cycle == pytest.approx(0.08 * (0.03 - 0.01 * np.tanh(3)), rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_active_block_shortens(solver):
    active = fv.ActiveStress((0, 2, 0), 7.0)
    problem = cases.static(cases.cube(), fv.Material(W), [*cases.rollers(), active], solver=solver)
    assert fv.evaluate(problem.displacement, (0, 1, 0))[1] == pytest.approx(
        8 ** (-1 / 3) - 1, rel=1e-8
    )
    assert np.abs(fv.recover(problem, "cauchy_stress").x.array).max(initial=0) < 1e-7
    twitch = [fv.ActiveStress((0, 1, 0), 1.0)]
    record = {
        "u": lambda p: fv.evaluate(p.displacement, (0, 1, 0))[1],
        "stress": lambda p: fv.evaluate(fv.recover(p, "piola_stress"), (0, 1, 0))[1, 1],
    }
    found = sweep(problem, 1.0, twitch, **record)
    assert (found["u"][0], found["stress"][0]) == pytest.approx((-(8 ** (-4 / 3)) / 3, 0), abs=1e-7)


@pytest.mark.long
def test_active_region_between_walls():
    active = fv.ActiveStress(lambda X: (1 + X[1], 0, 0), lambda X, t: 2 * t, lambda x: x[1] < 0.5)
    walls = [fv.Fixed(("x_min", "x_max"), "x"), *cases.rollers()[1:]]
    problem = cases.static(
        cases.cube((1, 2, 1), pressure_degree=1), fv.Material(W), [*walls, active]
    )
    problem.step(3)
    assert fv.reaction(problem, "x_max")[0] == pytest.approx(3)


def ventricle_fibres(space):
    (x, y, z), depth = ufl.SpatialCoordinate(space.mesh), 0.5
    r = ufl.sqrt(x**2 + y**2)
    for _ in range(4):
        a, b = 7 + 3 * depth, 17 + 3 * depth
        depth += ((r / a) ** 2 + (z / b) ** 2 - 1) / (6 * (r**2 / a**3 + z**2 / b**3))
    meridian = ufl.as_vector([-z * a / b * x / r, -z * a / b * y / r, r * b / a])
    angle, hoop = ufl.pi * (0.5 - depth), ufl.as_vector([-y / r, x / r, 0])
    return ufl.sin(angle) * meridian / ufl.sqrt(meridian**2) + ufl.cos(angle) * hoop


@pytest.mark.release
def test_lands_third_problem_as_a_solid():
    section = sections.sector((7, 17), (10, 20), np.arccos([-5 / 17, -5 / 20]))
    whole = sections.revolved(section)
    upright = fv.splines.Patch(
        whole.degrees, whole.knots, whole.control_points[..., [2, 0, 1]], whole.weights
    )
    space = fv.SplineSpace(upright, (10, 2, 8), pressure_degree=2)
    fibre = ventricle_fibres(space)
    muscle = fv.Material(fv.Guccione(2, 8, 2, 4, fibre), split=False, volume_penalty=100)
    loads = [fv.Pressure("v_min", lambda X, t: 15 * t), fv.ActiveStress(fibre, lambda X, t: 60 * t)]
    problem = cases.static(space, muscle, [fv.Fixed("u_max"), *loads])
    cases.run(problem, None, np.linspace(0, 1, 11)[1:] ** 2)
    apex = [z + fv.evaluate(problem.displacement, (0, 0, z))[2] for z in (-17, -20)]
    print("Land 3", apex, space.unknowns)
    assert apex == pytest.approx([-12.34, -15.47], abs=0.1)


LAWS = {
    "Mullins": lambda **own: fv.Material(W, softening=fv.Mullins(2, 0.02, 0.1), **own),
    "friction": lambda **own: fv.Material(W, [fv.FrictionBranch(2, 0.05)], **own),
    "damage and flow": lambda **own: fv.Material(laws.damaged(), [laws.own_maxwell(1, 0.5)], **own),
    "viscosity": lambda **own: fv.Material(W, [fv.KelvinVoigt(0.2)], **own),
    "active": lambda **own: fv.Material(
        fv.HolzapfelOgden(1, 1, 1, 1, 1, 1, 1, 1, (1, 0, 0), (0, 1, 0)), **own
    ),
}
SCHEMES = {"static": fv.QuasiStatic(), "alpha": fv.GeneralizedAlpha(), "exact": fv.EnergyMomentum()}
COMBINATIONS = [
    pytest.param(
        law, scheme, marks=[pytest.mark.long] * (scheme != "static" or law == "damage and flow")
    )
    for law in LAWS
    for scheme in SCHEMES
]


def bent(law, scheme, **options):
    def wave(t):
        return ufl.sin(ufl.pi * t / 2) ** 4

    conditions = [
        fv.Fixed("y_min"),
        fv.Traction("y_max", lambda X, t: (0.1 * wave(t), 0.3 * wave(t), 0)),
    ]
    conditions += [fv.ActiveStress((1, 2, 0), lambda X, t: wave(t))] * (law == "active")
    space = sections.rectangle("splines", kind="plane_strain", pressure_degree=1)
    return fv.Problem(space, LAWS[law](density=0.02), conditions, scheme=SCHEMES[scheme], **options)


@pytest.mark.release(sample=2)
@pytest.mark.parametrize(("law", "scheme"), COMBINATIONS)
def test_energy_balance_closes_at_second_order(law, scheme):
    runs = [cases.run(bent(law, scheme), 1.6, dt) for dt in (0.02, 0.01)]
    gaps = [np.abs(cases.balance(own)).max() / own["external_work"].max() for own in runs]
    print("balance", law, scheme, gaps, np.log2(gaps[0] / gaps[1]))
    assert gaps[1] < (1e-8 if scheme == "exact" else min(gaps[0] / 3.4, 2e-3))
    assert law == "active" or runs[1]["dissipated"][-1] > 1e-3 * runs[1]["external_work"].max()


@pytest.mark.release(sample=4)
@pytest.mark.parametrize(("law", "scheme"), COMBINATIONS)
def test_newton_is_quadratic_in_loading_and_unloading(law, scheme):
    problem = bent(law, scheme, petsc_options={"snes_lag_jacobian": 1, "snes_rtol": 1e-13})
    for time in (0.4, 1.3):
        cases.run(problem, time, 0.1)
        cases.assert_quadratic(problem, 0.3)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* for a FrictionBranch")
def test_a_failed_step_and_a_checkpoint_keep_the_variables(folder):
    def make():
        space = cases.cube()
        load = fem.Constant(space.mesh, np.array([1.0, 0, 0]))
        material = fv.Material(laws.damaged(), [fv.FrictionBranch(1, 0.05)])
        return cases.static(space, material, [*cases.rollers(), fv.Traction("x_max", load)]), load

    problem, load = make()
    before = {name: own.x.array.copy() for name, own in problem.internal_variables.items()}
    load.value[0] = -np.inf
    with pytest.raises(fv.ConvergenceError):
        problem.step(1)
    assert all(
        (own.x.array == before[name]).all() for name, own in problem.internal_variables.items()
    )
    load.value[0] = 0.3
    problem.step(1)
    assert problem.internal_variables["peak"].x.array == pytest.approx(before["peak"])
    fv.save_checkpoint(problem, folder / "state.npz")
    other, other_load = make()
    other_load.value[0] = 0.3
    fv.load_checkpoint(other, folder / "state.npz")
    load.value[0] = other_load.value[0] = 0.6
    for own in (problem, other):
        own.step(1)
    assert other.displacement.x.array == pytest.approx(problem.displacement.x.array, abs=1e-8)


@pytest.mark.long
def test_viscosity_creeps_from_rest_under_a_sudden_load():
    space = sections.rectangle("splines", cells=(1, 2), kind="plane_strain")
    conditions = [
        fv.Fixed("y_min"),
        fv.Fixed(("x_min", "x_max"), "y"),
        fv.Traction("y_max", (1e-3, 0, 0)),
    ]
    problem = cases.static(space, fv.Material(W, [fv.KelvinVoigt(2.0)]), conditions)
    history = cases.run(
        problem, 2, 0.01, record={"u": lambda p: fv.evaluate(p.displacement, (1, 1))[0]}
    )
    assert history["u"] == pytest.approx(1e-3 * (1 - np.exp(-history["time"])), abs=3e-6)


@pytest.mark.release
def test_vibration_of_a_stretched_bar_with_each():
    omega, shake = np.array([0.1, 1, 10]), [fv.Displacement("x_max", (1, 0, 0), "x")]
    branches = [laws.own_maxwell(1, 1), fv.KelvinVoigt(0.3)]
    problem = settled(pulled(fv.Material(W, branches, softening=SOFTENING), [1, 1.5]))
    # On unloading from its peak, the factor on the stress falls with the slope 2 / (√π r m).
    elastic = 1 + 2 / 1.5**3 + 2 / (3 * np.sqrt(np.pi)) * (1.5 - 1.5**-2) ** 2
    viscous = relaxed_share(omega) * 3 / 1.5**2 + 0.3j * omega * (1.5**2 + 1.5**-4 / 2)
    found = sweep(problem, omega, shake, force=force_on("x_max"))
    assert found["force_x"] == pytest.approx(elastic + viscous, rel=1e-6)
    stuck = sweep(
        pulled(fv.Material(W, [fv.FrictionBranch(2, 0.01)]), [1, 1]), omega, shake, **FORCE
    )
    assert stuck["force"] == pytest.approx(9)


@pytest.mark.release
def test_vibration_of_a_contracted_viscous_muscle_against_a_run(folder):
    space = sections.rectangle("splines", (1, 2), (1, 2), kind="axisymmetric", twist=True)
    material, omega = fv.Material(W, [fv.KelvinVoigt(0.8)], density=0.3, volume_penalty=2), 2.0

    def tension(X, t):
        return 0.5 * ufl.min_value(t, 1) + 1e-4 * ufl.sin(omega * ufl.max_value(t - 100, 0))

    conditions = [fv.Fixed("y_min"), fv.ActiveStress(lambda X: (0, 1, X[0]), tension)]
    problem = cases.static(space, material, conditions)
    cases.run(problem, None, [1, 3, 10, 30, 50, 70, 90, 100])
    record = {"u": lambda p: fv.evaluate(p.displacement, (1, 2))}
    found = sweep(problem, omega, [fv.ActiveStress(lambda X: (0, 1, X[0]), 1)], **record)
    fv.save_checkpoint(problem, folder / "state.npz")
    fv.load_checkpoint(problem := fv.Problem(space, material, conditions), folder / "state.npz")
    run = first_harmonic(problem, omega, 100, 8, record)
    for name in ("u_x", "u_y", "u_z"):
        assert 1e4j * run[name] == pytest.approx(found[name][0], rel=5e-3)


@pytest.mark.long
def test_adaptive_steps_follow_a_variable_that_dissipates_nothing():
    cure = fv.InternalVariable("cure", 0.01, rate=lambda s: s.cure * (1 - s.cure))
    material = fv.Material(fv.Inelastic(lambda s: (1 + s.cure) * W(s.C), [cure]))
    problem = cases.static(cases.cube(), material, cases.rollers())
    history = cases.run(problem, 6, 0.1, tolerance=1e-5)
    found = fv.evaluate(fv.recover(problem, "cure"), (1, 1, 1))
    assert found == pytest.approx(1 / (1 + 99 * np.exp(-6)), rel=2e-3)
    assert len(history["time"]) < 300


@pytest.mark.long
def test_viscosity_dissipates_right_although_the_velocity_rings():
    space = sections.rectangle("splines", cells=(1, 8), kind="plane_strain")
    ramp = fv.Displacement("y_max", lambda X, t: (0.01 * t, 0, 0))
    conditions = [fv.Fixed("y_min"), fv.Fixed(("x_min", "x_max"), "y"), ramp]
    problem = fv.Problem(space, fv.Material(W, [fv.KelvinVoigt(2)], density=1e-3), conditions)
    history = cases.run(problem, 1, 0.1)
    assert history["dissipated"][-1] == pytest.approx(1e-4, rel=0.05)
