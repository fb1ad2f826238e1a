"""Heat, against closed forms and the two laws of thermodynamics."""

from dataclasses import dataclass

from mpi4py import MPI

import cases
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fenics_visco as fv
from fenics_visco.materials.energy_sums import Hyperelastic

T, T0 = fv.TEMPERATURE, 300.0
SCHEMES = {"dynamic": fv.GeneralizedAlpha(0.5), "static": fv.QuasiStatic()}
CENTRE = (0.5, 0.5, 0.5)


def solid(energy=None, branches=(), c=1.0, conductivity=1.0, **options):
    thermal = fv.Thermal(c, conductivity, T0)
    return fv.Material(
        energy or fv.NeoHookean(1), branches, density=2.0, thermal=thermal, **options
    )


def warmth(point):
    return {"T": lambda p: fv.evaluate(p.temperature, point)}


def shaken(material, scheme, *more, **options):
    shear = fv.Displacement("z_max", lambda X, t: (0.4 * ufl.sin(2 * t) ** 3, 0, 0))
    conditions = [fv.Fixed("z_min"), shear, *more]
    return fv.Problem(cases.cube(), material, conditions, scheme=SCHEMES[scheme], **options)


def energy(history):
    held = history["kinetic"] + history["potential"] + history["stored_heat"]
    return held - history["external_work"] - history["heat_exchanged"]


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES)
def test_insulated_body_stores_what_it_dissipates(scheme):
    problem = shaken(solid(branches=[fv.HolzapfelSimo(2, 0.3)], c=0.01), scheme)
    history = cases.run(problem, 2, 0.02)
    stored = cases.integral(problem.space, 0.02 * (problem.temperature - T0))
    print(f"stored over dissipated - 1 = {stored / history['dissipated'][-1] - 1:.0e}")
    assert [stored, history["stored_heat"][-1]] == pytest.approx(
        2 * [history["dissipated"][-1]], 4e-13, 0
    )
    assert np.abs(cases.balance(history)).max() < 5e-3 * stored


def coupled(branch="HS"):
    """Everything depends on the temperature, and a few per cent of it are the work."""
    softening, tau = (T0 / T) ** 3, 0.3 * fv.arrhenius_shift(2e4, T0)
    branches = {
        "HS": fv.HolzapfelSimo(2 * softening, tau),
        "MIPC": fv.ModifiedIdenticalChain(2, softening, tau),
        "Maxwell": fv.Maxwell(2 * softening, tau),
    }
    expansion = fv.ThermalExpansion(1e-3, T0, fv.SimoTaylor(5.0))
    elastic = fv.Entropic(fv.MooneyRivlin(0.6, 0.4), T0)
    return solid(elastic, [branches[branch]], 0.05, 0.002 * T / T0, volumetric=expansion)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize(
    ("scheme", "branch"),
    [
        ("dynamic", "HS"),
        ("static", "MIPC"),
        ("static", "Maxwell"),
    ],
)
def test_energy_and_entropy_with_moduli_that_depend_on_temperature(scheme, branch):
    found, ends = [], []
    for steps in (40, 80, 160):
        problem = shaken(coupled(branch), scheme)
        history = cases.run(problem, 1, 1 / steps)
        gap = history["entropy"] - history["entropy_produced"]
        found.append(
            [
                np.ptp(energy(history)) / history["external_work"].max(),
                np.ptp(gap) / history["entropy"][-1],
            ]
        )
        ends.append(np.concatenate(problem.space.comm.allgather(problem.temperature.x.array)))
        assert np.diff(history["entropy_produced"]).min() >= 0
        assert np.diff(history["entropy"]).min() > -1e-4 * history["entropy"][-1] / steps
    changes = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    orders = np.log2([found[1][0] / found[2][0], changes[0] / changes[1]])
    print("errors", found[2], "orders of energy and temperature", orders)
    assert np.ptp(ends[-1]) > 1
    assert max(found[2]) < 3e-4
    assert (orders > 1.9).all()


def test_rate_of_the_modulus_enters_the_evolution():
    """Against SciPy for Γ itself, with μ τ Γ̇ = Q = C - I - μ (Γ - I)."""
    time = np.linspace(0, 2, 401)
    branch = fv.LinearBranch(lambda C: ufl.inner(C, C) / 4, (T / T0) ** 4, 0.5 * T0 / T)
    material = fv.Material(fv.NeoHookean(1), [branch])
    found = fv.homogeneous_test(material, "planar", time, 1 + time / 4, temperature=T0 + 40 * time)

    def Q(t, viscous):
        C = (1 + t / 4) ** np.array([[2], [-2]])
        return C, (C - 1) / (1 + 40 * t / T0) ** 4 - viscous

    def rate(t, viscous):
        return Q(t, viscous[:, None])[1][:, 0] * 2 * (1 + 40 * t / T0)

    C, share = Q(time, solve_ivp(rate, (0, 2), [0, 0], t_eval=time, rtol=1e-10, atol=1e-12).y)
    assert found["cauchy_stress"] == pytest.approx(-np.diff(C * (1 + share), axis=0)[0], abs=1e-5)


@pytest.mark.parametrize("kind", ["splines", "tetrahedra"])
def test_conduction_in_a_bar(kind):
    space = cases.cube((1, 1, 12), pressure_degree=2)
    if kind == "tetrahedra":
        space = fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 12))
    end = cases.plane("z", 0)
    problem = cases.static(
        space, solid(c=1.5, conductivity=0.6), [fv.Fixed(end), fv.Temperature(end, 350)]
    )
    history = cases.run(problem, 1, 0.02)
    z, k = np.linspace(0, 1, 11), np.pi * (np.arange(30)[:, None] + 0.5)
    exact = 350 - 50 * (2 / k * np.sin(k * z) * np.exp(-0.2 * k**2)).sum(axis=0)
    error = np.abs(
        fv.evaluate(problem.temperature, np.c_[0 * z + 0.3, 0 * z + 0.6, z]) - exact
    ).max()
    print(f"error {error / 50:.0e} of the jump")
    assert error < 8e-5 * 50
    absorbed = 150 * (1 - (2 / k**2 * np.exp(-0.2 * k**2)).sum())
    assert history["heat_exchanged"][-1] == pytest.approx(absorbed, rel=1e-3)


def test_flux_convection_and_source_in_two_materials_reach_the_steady_state():
    layers = {lambda x: x[2] < 0.5: solid(), lambda x: x[2] > 0.5: solid(conductivity=4.0)}
    heat = [fv.HeatFlux("z_min", 3.0), fv.HeatSource(8.0), fv.Convection("z_max", 2.0, 290.0)]
    problem = cases.static(cases.cube((1, 1, 2)), layers, [fv.Fixed("z_min"), *heat])
    history = cases.run(problem, 100, 0.01, tolerance=0.01, record=warmth((0, 0, 0)))
    assert history["T"][-1] == pytest.approx(290 + 11 / 2 + (1.5 + 3) / 4 + (1.5 + 1), abs=1e-6)
    assert history["stored_heat"] == pytest.approx(history["heat_exchanged"], abs=1e-7)
    assert 10 < len(history["time"]) < 200


@pytest.mark.long(sample=1)
@pytest.mark.filterwarnings("ignore:.*no speed of sound")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("volumetric", [fv.Incompressible(), fv.SimoTaylor(1e4)])
def test_free_expansion(scheme, volumetric):
    material = solid(
        fv.NeoHookean(1e3), c=1e3, volumetric=fv.ThermalExpansion(1e-3, T0, volumetric)
    )
    source = fv.HeatSource(lambda X, t: 2e3 * ufl.sin(ufl.pi * t / 100) ** 2)
    problem = fv.Problem(cases.cube(), material, [*cases.rollers(), source], scheme=SCHEMES[scheme])
    history = cases.run(problem, 100, 2, record=warmth(CENTRE))
    error = fv.evaluate(problem.displacement, (1, 1, 1)) / np.expm1(0.05) - 1
    print(f"error {np.abs(error).max():.0e}")
    assert history["T"][-1] == pytest.approx(350, abs=1e-3)
    assert np.abs(error).max() < (1e-13 if scheme == "static" else 3e-11)


@pytest.mark.long
@pytest.mark.parametrize("at_once", [False, True])
def test_entropic_rubber_warms_when_stretched(at_once):
    pull = fv.Displacement("x_max", lambda X, t: (2 if at_once else 2 * t, 0, 0), "x")
    material = solid(fv.Entropic(fv.NeoHookean(1), T0), c=0.2)
    problem = cases.static(cases.cube(), material, [*cases.rollers(), pull])
    warming = cases.run(problem, 1, 0.05, record=warmth(CENTRE))["T"][-1] - T0
    exact = T0 * np.expm1((9 + 2 / 3 - 3) / 2 / (0.4 * T0))
    print(f"{warming:.6f} against {exact:.6f}")
    assert warming == pytest.approx(exact, rel=1e-4 if at_once else 2e-6)
    assert fv.reaction(problem, "x_max")[0] == pytest.approx((1 + exact / T0) * (3 - 1 / 9), 1e-5)


@dataclass(frozen=True)
class Warm(Hyperelastic):
    mu: float

    def __call__(self, C):
        return self.mu / 2 * T / T0 * (ufl.tr(C) - 3)


@pytest.mark.two_ranks
def test_users_own_class_may_have_the_temperature_in_its_method():
    conditions = [*cases.rollers(), fv.Displacement("x_max", (1, 0, 0), "x")]
    material = fv.Material(Warm(1.0) + fv.NeoHookean(2.0))
    problem = cases.static(cases.cube(), material, conditions, prescribed_temperature=330.0)
    point = fv.homogeneous_test(material, "uniaxial", None, [2], temperature=330.0)
    found = fv.reaction(problem, "x_max")[0], point["nominal_stress"][0]
    assert found == pytest.approx(2 * [3.1 * 1.75])
    with pytest.raises(ValueError, match="depends on TEMPERATURE"):
        cases.static(cases.cube(), material, conditions)


def test_other_parameters_make_no_heat(tmp_path):
    def held(mu):
        pull = fv.Displacement("x_max", (1, 0, 0), "x")
        material = solid(fv.Entropic(fv.NeoHookean(mu), T0), c=0.2)
        return cases.static(cases.cube(), material, [*cases.rollers(), pull])

    first, second = held(1), held(2)
    fv.save_checkpoint(first, tmp_path)
    fv.load_checkpoint(first, tmp_path)
    warm = cases.run(first, 1, 1, record=warmth(CENTRE))["T"][-1]
    assert warm == pytest.approx(T0 * np.exp(1 / (0.4 * T0)))
    fv.save_checkpoint(first, tmp_path)
    fv.load_checkpoint(second, tmp_path)
    assert cases.run(second, 2, 1, record=warmth(CENTRE))["T"] == pytest.approx(warm, abs=1e-4)


@pytest.mark.long
def test_radiation_and_a_conductivity_that_turns_negative():
    def heated(conductivity):
        heat = [fv.HeatSource(8.0), fv.HeatFlux("z_max", 1e-9 * (T0**4 - T**4))]
        problem = cases.static(
            cases.cube(), solid(conductivity=conductivity), [fv.Fixed("z_min"), *heat]
        )
        return cases.run(problem, 400, 20, record=warmth((0, 0, 1)), min_dt=5)["T"][-1]

    assert heated(1.0) == pytest.approx((T0**4 + 8e9) ** 0.25)
    with pytest.raises(fv.ConvergenceError, match="conductivity is negative"):
        heated(320 - T)


@pytest.mark.parametrize(
    ("options", "conditions", "words"),
    [
        ({"volumetric": fv.ThermalExpansion(1e-3, T0)}, [], "above 741 has no speed of sound"),
        ({}, [fv.Convection("z_max", 1.0, 20)], "ambient of Convection is 20.*not in °C"),
    ],
)
def test_doubtful_models_warn(options, conditions, words):
    with pytest.warns(UserWarning, match=words):
        fv.Problem(cases.cube(), solid(**options), conditions)


def test_confined_body_is_pressed_by_heat_or_refuses():
    def heated(volumetric):
        material = solid(c=0.01, volumetric=fv.ThermalExpansion(1e-3, T0, volumetric))
        walls = [fv.Fixed(face, face[0]) for face in cases.BOX_FACES]
        problem = cases.static(cases.cube(), material, [*walls, fv.HeatSource(0.1)])
        return problem, cases.run(problem, 1, 0.1, record=warmth(CENTRE))["T"][-1] - T0

    # The coupling is so strong that plain turns would diverge.
    problem, warming = heated(fv.QuadraticVolumetric(5.0))

    def heat(x):
        factor = np.exp(3e-3 * x)
        P = 5 * (1 - 1 / factor)
        return 0.02 * x + factor * P**2 / 10 - (T0 + x) * 3e-3 * factor * (P - P**2 / 10) - 0.1

    assert warming == pytest.approx(brentq(heat, 0, 100), rel=1e-3)
    assert fv.evaluate(problem.pressure, CENTRE) == pytest.approx(
        -5 * np.expm1(-3e-3 * warming), 1e-5
    )
    with pytest.raises(fv.ConvergenceError, match="confine"):
        heated(fv.Incompressible())


@pytest.mark.long
@pytest.mark.parametrize("law", ["WLF", "Arrhenius"])
def test_master_curve(law):
    shift, factor = {
        "WLF": (fv.wlf_shift(8.86, 101.6, T0), lambda x: 10 ** (-8.86 * (x - T0) / (x - 198.4))),
        "Arrhenius": (
            fv.arrhenius_shift(8e4, T0),
            lambda x: np.exp(8e4 / 8.314462618 * (1 / x - 1 / T0)),
        ),
    }[law]
    terms = fv.prony_series([0.3, 0.5], [0.1, 10], long_term_modulus=1, shift=shift)
    material, reduced = (
        fv.Material(fv.NeoHookean(1), terms),
        np.append(0, np.geomspace(0.01, 100, 9)),
    )
    master = 1.75 + (np.exp(-reduced[:, None] / [0.1, 10]) @ [1.5, 2.5]) * (6 + 0.125)
    for temperature in (270.0, 300.0, 340.0):
        time = factor(temperature) * reduced
        point = fv.homogeneous_test(material, "uniaxial", time, 10 * [2], temperature=temperature)
        conditions = [*cases.rollers(), fv.Displacement("x_max", (1, 0, 0), "x")]
        problem = cases.static(
            cases.cube(), material, conditions, prescribed_temperature=temperature
        )
        force = cases.run(problem, None, time[1:], record={"f": lambda p: fv.reaction(p, "x_max")})
        errors = np.abs([point["nominal_stress"] / master - 1, force["f_x"] / master - 1]).max(
            axis=1
        )
        print(temperature, errors)
        assert (errors < [1e-14, 1e-9]).all()


@pytest.mark.long
def test_shift_is_fitted_from_curves_at_two_temperatures():
    def build(mu, activation):
        return fv.Material(
            fv.NeoHookean(1), [fv.HolzapfelSimo(mu, fv.arrhenius_shift(activation, T0))]
        )

    time, curves = np.linspace(0, 3, 31), []
    for temperature in (290, 320):
        test = fv.homogeneous_test(
            build(2, 5e4), "planar", time, 31 * [1.5], temperature=temperature
        )
        curves.append(
            fv.Curve("planar", time, 31 * [1.5], test["nominal_stress"], temperature=temperature)
        )
    found = fv.fit(build, {"mu": 1, "activation": 2e4}, curves).parameters
    assert found == pytest.approx({"mu": 2, "activation": 5e4}, rel=1e-5)
    assert fv.check_material(coupled(), temperature=320)
    moduli = fv.dynamic_moduli(build(2, 5e4), [1], temperature=T0)
    assert moduli["loss"] == pytest.approx([1])


def test_sheared_slab_reaches_the_parabolic_profile():
    """The mean power is G'' ω γ²/2, and the rise is that times z (1 - z) / 2κ."""
    gamma, material = (
        0.05,
        solid(branches=[fv.HolzapfelSimo(2, 1 / (2 * np.pi))], c=5e-4, conductivity=1e-3),
    )
    sides, faces = tuple(cases.BOX_FACES[:4]), ("z_min", "z_max")
    shear = fv.Displacement(faces, lambda X, t: (gamma * X[2] * ufl.sin(2 * ufl.pi * t), 0, 0))
    conditions = [shear, fv.Fixed(sides, "yz"), fv.Temperature(faces, T0)]
    z = np.array([0.1, 0.3, 0.5])
    record = {"T": lambda p: fv.evaluate(p.temperature, np.c_[3 * [0.5], 3 * [0.5], z])}
    history = cases.run(
        cases.static(cases.cube((1, 1, 4)), material, conditions), 3, 0.02, record=record
    )
    rise = np.array([history[f"T_{k}"][-50:].mean() for k in "xyz"]) - T0
    error = rise / (np.pi * gamma**2 * z * (1 - z) / 2e-3) - 1
    print("errors", error)
    assert np.abs(error).max() < 0.01


@pytest.mark.long
@pytest.mark.parametrize("scheme", SCHEMES)
def test_checkpoint_files_and_a_failed_step(scheme, tmp_path):
    cooled = fv.Convection("x_max", 0.01, 290.0)
    whole, first, second = (shaken(coupled(), scheme, cooled) for _ in range(3))
    expected = cases.run(whole, 1, 0.05)
    cases.run(first, 0.5, 0.05, output=tmp_path, field_format="pvd")
    stress = fv.recover(first, "cauchy_stress").x.array
    first.solver.max_it = 0
    with pytest.raises(fv.ConvergenceError):
        first.step(0.1)
    assert fv.recover(first, "cauchy_stress").x.array == pytest.approx(stress, abs=1e-12)
    found = cases.run(second, 1, 0.05, output=tmp_path, field_format="pvd", resume=True)
    for name in ("potential", "stored_heat", "heat_exchanged", "entropy", "entropy_produced"):
        assert found[name] == pytest.approx(expected[name], abs=1e-5 * np.abs(expected[name]).max())
    assert 'Name="temperature"' in next(tmp_path.glob("fields_vtk/*.pvtu")).read_text()
    assert len(found.plot(path=tmp_path / "energies.png").lines) == 6
    with pytest.raises(ValueError, match="a solved temperature, and this problem has no"):
        fv.load_checkpoint(shaken(cases.soft(), scheme), tmp_path)


@pytest.mark.parametrize(
    ("material", "options", "words"),
    [
        (solid, {"scheme": fv.EnergyMomentum()}, "cannot carry a temperature"),
        (solid, {"initial_temperature": lambda X: X[0] - 0.5}, "absolute"),
        (solid, {"initial_temperature": T0, "prescribed_temperature": T0}, "only one"),
        (cases.soft, {"conditions": [fv.HeatSource(1.0)]}, "needs Material.*Thermal"),
        (solid, {"conditions": [fv.HeatSource(T)]}, "cannot depend on TEMPERATURE"),
        (lambda: cases.soft(tau=T), {}, "prescribed_temperature"),
        (lambda: fv.Thermal(T, 1, 1), {}, "specific_heat must not depend"),
        (lambda: fv.Thermal(1, 1, -20), {}, "absolute"),
        (lambda: solid(fv.NeoHookean(290 - T)), {}, "mu of NeoHookean must be positive"),
        (lambda: solid(volumetric=fv.ThermalExpansion(1e-3, 290)), {}, "cannot jump"),
    ],
)
def test_mistakes(material, options, words):
    with pytest.raises(ValueError, match=words):
        fv.Problem(cases.cube(), material(), **options)


def test_temperature_is_read_at_the_very_time_that_ends_a_step():
    material = fv.Material(fv.NeoHookean(fv.TEMPERATURE / 300))
    given = {"prescribed_temperature": lambda X, t: ufl.conditional(t <= 0.3, 300, 400)}
    problem = cases.static(cases.cube(), material, [fv.Fixed("z_min")], **given)
    cases.run(problem, 0.3, 0.1)
    assert fv.average(problem, "temperature") == pytest.approx(300)
