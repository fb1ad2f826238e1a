"""Modes against closed forms."""

import warnings

import cases
import numpy as np
import pytest
import sections
from scipy.optimize import brentq
from scipy.special import jv, yv
from vibration_cases import relaxed_share, settled, sweep

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks


def strip(length, cells=(24, 1)):
    """Of thickness 1, in plane strain. With μ = 1 its bending stiffness is 1/3."""
    return sections.rectangle("splines", (length, 1), cells, kind="plane_strain", pressure_degree=3)


def test_stretched_rod_along_and_about_its_axis():
    length, stretch, radius = 100, 1.5, 1.0
    space = sections.rectangle(
        "splines", (radius, length), (1, 12), kind="axisymmetric", twist=True
    )
    pull = fv.Displacement("y_max", (0, (stretch - 1) * length, 0), "yz")
    found = fv.modes(cases.static(space, cases.elastic(1.0), [fv.Fixed("y_min", "yz"), pull]), 4)
    waves = np.pi / length * np.arange(1, 4)
    exact = np.sort([*waves, *(waves * np.sqrt(1 + 2 / stretch**3))])[:4]
    print("rod", found.omega / exact - 1)
    assert found.omega == pytest.approx(exact, rel=2e-4)
    assert found.stable and not found.loss_factors.any()


def test_square_cantilever_has_each_frequency_twice():
    length = 200
    space = fv.SplineSpace(fv.splines.box((0, 0, 0), (1, 1, length)), (1, 1, 20), pressure_degree=2)
    # Poisson's ratio is 0, so that the clamp does not stiffen it.
    material = fv.Material(fv.NeoHookean(1), density=1, volumetric=fv.SimoTaylor(2 / 3))
    found = fv.modes(fv.Problem(space, material, [fv.Fixed("z_min")]), 6)
    roots = [brentq(lambda x: 1 + np.cos(x) * np.cosh(x), a, a + 2) for a in (1, 4, 7)]
    exact = np.repeat(roots, 2) ** 2 * np.sqrt(2 / 12) / length**2
    print("cantilever", found.omega / exact - 1)
    assert found.omega == pytest.approx(exact, rel=1.5e-3)
    tips = np.array([fv.evaluate(shape, (0.5, 0.5, length))[:2] for shape in found.shapes[:2]])
    assert tips @ tips.T == pytest.approx(4 / length * np.eye(2), abs=1e-3 * 4 / length)


def column(share, load=None, length=100):
    force = share * np.pi**2 / 3 / (2 * length) ** 2
    space, held = (
        strip(length),
        [fv.Fixed("x_min", "x"), fv.Fixed(lambda x: np.hypot(x[0], x[1]) < 1e-9)],
    )
    push = fv.Pressure("x_max", force) if load else fv.Traction("x_max", (-force, 0, 0))
    with warnings.catch_warnings(action="ignore", category=fv.StabilityWarning):
        return cases.static(space, cases.elastic(1.0), [*held, push])


@pytest.mark.long
def test_lowest_frequency_of_a_column_vanishes_at_eulers_load():
    free, before = (fv.modes(column(share), 2) for share in (0, 0.99))
    with pytest.warns(UserWarning, match="unstable: it buckles"):
        after = fv.modes(column(1.01), 2)
    assert before.stable and not after.stable
    squares = before.omega[0] ** 2, after.omega[0] * abs(after.omega[0])
    critical = 0.99 + 0.02 * squares[0] / (squares[0] - squares[1])
    print("column", critical, before.omega[0] / free.omega[0])
    assert critical == pytest.approx(1, abs=1e-3)


@pytest.mark.long
def test_buckling_is_seen_beyond_the_modes_that_are_asked_for():
    with pytest.warns(UserWarning, match="unstable: it buckles"):
        assert not fv.modes(column(600), 1).stable


@pytest.mark.long
def test_becks_column_flutters_at_its_load():
    critical = 20.051 / (np.pi**2 / 4)
    assert fv.modes(column(0.99 * critical, "follower"), 3).stable
    with pytest.warns(UserWarning, match="flutters"):
        assert fv.modes(column(1.01 * critical, "follower"), 3).loss_factors.min() < -0.01


@pytest.mark.long
@pytest.mark.parametrize(("length", "mu"), [(1, 1), (1e-3, 1e8)])
def test_each_mode_of_a_layer_has_the_moduli_of_its_own_frequency(length, mu):
    time = length / np.sqrt(mu)
    space = sections.rectangle("splines", (length / 10, length), (1, 24), kind="plane_strain")
    branches = [fv.Maxwell(3 * mu, 0.1 * time), fv.HolzapfelSimo(20 * mu, 0.004 * time)]
    material = fv.Material(fv.NeoHookean(mu), branches, density=1)
    found = fv.modes(
        fv.Problem(space, material, [fv.Fixed(("x_min", "x_max"), "y"), fv.Fixed("y_min")]), 4
    )

    def modulus(omega):
        return 1 + 3 * relaxed_share(0.1 * omega) + 20 * relaxed_share(0.004 * omega)

    waves = np.pi * (np.arange(4) + 0.5)
    exact = np.array([brentq(lambda w, k=k: k**2 * modulus(w).real - w**2, 0, 1e3) for k in waves])
    assert found.omega * time == pytest.approx(exact, rel=1e-5)
    assert found.loss_factors == pytest.approx(modulus(exact).imag / modulus(exact).real, rel=1e-5)


@pytest.mark.long
def test_damped_mode_is_a_pole_of_the_response():
    """Two materials and a dashpot, so that the shape is complex."""
    space = sections.rectangle("splines", (4, 1), (8, 2), kind="plane_strain", pressure_degree=1)
    materials = {
        (lambda x: x[0] < 2): fv.Material(fv.NeoHookean(1), [fv.Maxwell(0.05, 3)], density=1),
        (lambda x: x[0] > 2): fv.Material(fv.NeoHookean(3), density=2),
    }
    problem = fv.Problem(space, materials, [fv.Fixed("x_min"), fv.Spring("x_max", 0, 0.01)])
    found = fv.modes(problem, 3)
    assert np.iscomplexobj(found.shapes[0].x.array)
    for omega, eta in zip(found.omega, found.loss_factors, strict=True):
        near = omega * (1 + eta / 20 * np.linspace(-1, 1, 5))
        tip = {"u": lambda p: fv.evaluate(p.displacement, (4, 1))[:2].sum()}
        u = sweep(problem, near, [fv.Traction("x_max", (1, 1, 0))], **tip)["u"]
        # u = (a + b ω²) / (λ - ω²) near the pole.
        pole = np.linalg.lstsq(np.column_stack([u, u**0, near**2]), u * near**2)[0][0]
        assert np.sqrt(pole.real) == pytest.approx(omega, rel=eta**2)
        assert pole.imag / pole.real == pytest.approx(eta, rel=0.03)


@pytest.mark.long
def test_free_ring_has_six_rigid_modes_and_no_pressure_mode():
    space = fv.SplineSpace(fv.splines.tube(1, 1.5, 0.2), (12, 1, 1), pressure_degree=2)
    found = fv.modes(fv.Problem(space, cases.soft()), 9)
    assert not found.omega[:6].any() and found.omega[6] > 0.05
    momenta = np.array([np.concatenate(fv.momentum(mode)) for mode in list(found)[6:]])
    assert np.abs(momenta).max() < 1e-6
    assert repr(found).count("rigid") == 6


@pytest.mark.long
def test_ring_twists_as_bessel_says_and_turns_on_a_free_shaft():
    space = fv.SplineSpace(sections.ring(1, 2), (16, 4), kind="plane_strain", pressure_degree=2)
    held = fv.modes(fv.Problem(space, cases.elastic(1.0), [fv.Fixed("inner")]), 1)
    exact = brentq(lambda k: jv(1, k) * yv(2, 2 * k) - yv(1, k) * jv(2, 2 * k), 0.3, 1.5)
    assert held.omega == pytest.approx([exact], rel=1e-4)
    material = fv.Material(fv.NeoHookean(1), [fv.Maxwell(1, 1)], density=1)
    guide = fv.RigidBody("inner", centre=(0, 0), displacement=(0, 0, 0))
    problem = fv.Problem(space, material, [guide])
    assert np.count_nonzero(fv.modes(problem, 3).omega) == 2


@pytest.mark.long
def test_block_on_a_frictionless_floor_can_slide():
    space = sections.rectangle("splines", (2, 1), (4, 2), kind="plane_strain")
    floor, found = fv.Contact("y_min", fv.obstacles.Plane((0, 0), (0, 1))), []
    for support in ([floor], [fv.Fixed("y_min", "y"), fv.Spring("y_min", 1e-7)]):
        weight = fv.BodyForce((0, -0.05, 0))
        found.append(fv.modes(settled(cases.static(space, cases.soft(), [*support, weight])), 4))
    assert found[0].omega[0] == 0
    assert found[0].omega[1:] == pytest.approx(found[1].omega[1:], rel=3e-3)


@pytest.mark.long
def test_heavy_engine_leaves_the_rubber_its_own_modes():
    space, rubber = cases.cube((2, 2, 2)), cases.elastic(1.0)
    engine = fv.RigidBody("z_max", centre=(3, 0.5, 9), mass=1e7, inertia=(1e9, 2e9, 1.5e9))
    found = fv.modes(cases.static(space, rubber, [fv.Fixed("z_min"), engine]), 9)
    held = fv.modes(cases.static(space, rubber, [fv.Fixed(("z_min", "z_max"))]), 3)
    assert found.omega[6:] == pytest.approx(held.omega, rel=1e-5)


@pytest.mark.long
def test_free_body_of_steel_and_rubber():
    steel = fv.Material(fv.NeoHookean(1e5), density=7, volumetric=fv.SimoTaylor(2e5))
    materials = {(lambda x: x[2] < 0.5): cases.soft(), (lambda x: x[2] > 0.5): steel}
    found = fv.modes(fv.Problem(cases.cube((2, 2, 2), pressure_degree=1), materials), 8)
    assert np.count_nonzero(found.omega) == 2 and found.stable


@pytest.mark.long
def test_soft_springs_under_a_stiff_block_are_no_freedom():
    steel = fv.Material(fv.NeoHookean(1e10), density=1, volumetric=fv.SimoTaylor(2e10))
    found = fv.modes(cases.static(cases.cube((2, 2, 2)), steel, [fv.Spring("z_min", 1)]), 6)
    assert found.omega[2:4] == pytest.approx([1, 1], rel=1e-3)


@pytest.mark.long
def test_no_mode_is_skipped_beside_a_part_with_a_huge_loss():
    layers = [fv.splines.rectangle((k, 0), (k + 0.01, 1)) for k in range(2)]
    space = fv.SplineSpace(
        fv.splines.Body(layers, pieces=[[0], [1]]), [(1, 24)] * 2, kind="plane_strain"
    )
    lossy = fv.Material(fv.NeoHookean(0.01), [fv.HolzapfelSimo(100, 0.01)], density=1)
    supports = [fv.Fixed(cases.plane("y", 0)), fv.Fixed(lambda x: x[0] > -1, "y")]
    found = fv.modes(cases.static(space, {0: cases.elastic(1.0), 1: lossy}, supports), 6)
    waves = np.pi * (np.arange(6) + 0.5)

    def excess(omega, k):
        return k**2 * (0.01 + 100 * relaxed_share(0.01 * omega).real) - omega**2

    exact = np.sort([*waves, *(brentq(excess, 0, 1e4, (k,)) for k in waves)])
    assert found.omega == pytest.approx(exact[:6], rel=1e-3)
