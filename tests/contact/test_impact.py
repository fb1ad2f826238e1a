"""Contact in dynamics."""

import cases
import numpy as np
import pytest
import sections
import ufl
from contact_cases import ball, boxes, everywhere, forces

import fenics_visco as fv
from fenics_visco.obstacles import Plane, Sphere

FLOOR = Plane((0, 0), (0, 1))
SCHEMES = [
    fv.EnergyMomentum(),
    fv.GeneralizedAlpha(),
    fv.GeneralizedAlpha(0),
    fv.GeneralizedAlpha(1),
]


def bounce(folder, scheme, dt):
    """The history of a ball that touches for a time of about 4, and its share of the energy."""
    space, contact = ball(folder / "ball.msh"), fv.Contact(everywhere, FLOOR)
    options = {"scheme": scheme, "initial_velocity": (0, -0.2, 0)}
    problem = fv.Problem(space, cases.elastic(1.0), [contact], **options)
    history = forces(problem, contact, 6, dt, record={"p": lambda p: fv.momentum(p)[0][1]})
    assert history["force_y"][-1] == 0 < history["p"][-1]
    return history, (history["kinetic"] + history["potential"]) / history["kinetic"][0]


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("scheme", SCHEMES[:2])
def test_a_ball_leaves_with_nearly_all_its_energy(scheme, folder):
    _, energy = bounce(folder, scheme, 0.05)
    print(scheme, energy[-1])
    assert energy.max() < 1 + 1e-10
    assert energy[-1] > 0.98


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dt", [0.3, 1])
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* the scheme has lost")
def test_an_impact_in_a_few_steps_makes_no_energy(scheme, dt, folder):
    assert bounce(folder, scheme, dt)[1].max() < 1 + 1e-10


@pytest.mark.long
def test_an_impact_that_loses_much_energy_says_so(folder):
    with pytest.warns(fv.AccuracyWarning, match="the scheme has lost"):
        assert bounce(folder, fv.GeneralizedAlpha(0), 1)[1][-1] < 0.75


@pytest.mark.long
@pytest.mark.two_ranks
def test_a_flat_landing_makes_no_energy_or_says_so():
    def land(scheme, dt):
        space = sections.rectangle("splines", cells=(2, 4), kind="plane_strain")
        conditions = [fv.Fixed("x_min", "x"), fv.Contact("y_min", Plane((0, -0.01), (0, 1)))]
        options = {"scheme": scheme, "initial_velocity": (0, -0.1, 0)}
        history = cases.run(fv.Problem(space, cases.elastic(1.0), conditions, **options), 0.5, dt)
        return (history["kinetic"] + history["potential"]) / history["kinetic"][0]

    assert land(fv.EnergyMomentum(), 0.05).max() < 1 + 1e-10
    assert land(fv.GeneralizedAlpha(), 0.05).max() < 1.05
    with pytest.warns(UserWarning, match="the scheme has made"):
        land(fv.GeneralizedAlpha(), 0.1)


@pytest.mark.long(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", SCHEMES[:2])
def test_a_landing_in_very_short_steps_has_the_force_of_its_wave(scheme):
    """A bar that cannot bulge has the pressure ρ c v, with ρ c² = κ + 4 μ / 3."""
    space = sections.rectangle("splines", (0.25, 1), (1, 8), kind="plane_strain")
    contact = fv.Contact("y_min", Plane((0, -0.0013), (0, 1)))
    foam = fv.Material(fv.NeoHookean(1.0), density=1.0, volumetric=fv.QuadraticVolumetric(2 / 3))
    conditions = [fv.Fixed(("x_min", "x_max"), "x"), contact]
    problem = fv.Problem(space, foam, conditions, scheme=scheme, initial_velocity=(0, -0.01, 0))
    shares = forces(problem, contact, 0.5, 0.002)["force_y"] / (0.25 * np.sqrt(2) * 0.01)
    assert shares[-80:].mean() == pytest.approx(1, rel=0.03)
    assert shares.max() < 1.3


@pytest.mark.two_ranks
def test_two_bodies_keep_their_momentum_and_the_balance_of_energy():
    space = boxes("triangle", ((0, 0), (1, 1), (2, 2)), ((0.4, 1.05), (1.6, 2), (3, 2)))
    contact = fv.Contact("0", "1", friction=0.3)

    def velocity(X):
        return ufl.conditional(X[1] > 1.02, 1, 0) * ufl.as_vector([0.1, -0.2, 0])

    options = {"scheme": fv.EnergyMomentum(), "initial_velocity": velocity}
    problem = fv.Problem(space, cases.elastic(1.0), [contact], **options)
    history = forces(problem, contact, 1.5, 0.1, record={"p": lambda p: fv.momentum(p)[0]})
    assert history["force_y"].min() < -0.05
    assert np.ptp(history["p_x"]) + np.ptp(history["p_y"]) < 1e-9
    assert np.ptp(cases.balance(history)) < 1e-8 * history["kinetic"][0]
    assert np.diff(history["dissipated"]).min() >= 0


@pytest.mark.long
@pytest.mark.two_ranks
def test_a_weight_drops_onto_a_pad():
    space = sections.rectangle("splines", (1, 0), (8, 3), (0, -0.5), kind="axisymmetric")
    weight = Sphere((0, 1.01), 1)
    rig = fv.RigidBody(weight, centre=(0, 1.01), rotation=(0, 0, 0), mass=2.0, force=(0, -0.02, 0))
    conditions = [fv.Fixed("y_min"), contact := fv.Contact("y_max", weight), rig]
    problem = fv.Problem(space, cases.elastic(0.01), conditions, scheme=fv.EnergyMomentum())
    record = {"u": lambda p: fv.rigid_motion(p, weight)[0][1]}
    history = forces(problem, contact, 12, 0.1, record=record)
    assert history["u"][10] == pytest.approx(-0.01 / 2, rel=1e-8)
    assert history["external_work"] == pytest.approx(-0.02 * history["u"], abs=1e-9)
    assert np.ptp(cases.balance(history)) < 1e-9
    assert history["u"].min() < -0.03 < -1e-3 < history["u"][40:].max()


@pytest.mark.long
@pytest.mark.two_ranks
def test_dynamics_takes_over_a_fit_but_cannot_make_one(folder):
    space = sections.rectangle("splines", (2, 0.2), (4, 1), (1, 0), kind="axisymmetric")
    contact = fv.Contact("x_min", Plane((1.2, 0), (1, 0)), friction=0.5)
    conditions = [fv.Fixed(("y_min", "y_max"), "y"), contact]
    with pytest.raises(ValueError, match=r"overlaps at .* cannot jump"):
        fv.Problem(space, cases.elastic(1.0), conditions).step(0.1)
    fit = cases.static(space, cases.elastic(1.0), conditions)
    fv.save_checkpoint(fit, folder / "fit.npz")
    problem = fv.Problem(space, cases.elastic(1.0), conditions)
    fv.load_checkpoint(problem, folder / "fit.npz")
    history = forces(problem, contact, 1, 0.1)
    assert history["force_x"] == pytest.approx(fv.contact_force(fit, contact)[0], rel=1e-4)
    assert history["kinetic"].max() < 1e-9 * history["potential"][0]
