from mpi4py import MPI

import cases
import laws
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import fenics_visco as fv

TIGHT = {"snes_rtol": 1e-13}
ELASTIC = fv.Material(fv.MooneyRivlin(6.0, 4.0), density=1.0)


def conserving(space, material, conditions=(), grad_div=0.0, **options):
    scheme = fv.EnergyMomentum(grad_div)
    return fv.Problem(space, material, conditions, scheme=scheme, petsc_options=TIGHT, **options)


def tumble(X):
    return ufl.cross(ufl.as_vector([0.3, 1.2, 0.5]), X) + ufl.as_vector([0.2, 0.3 * X[2] ** 2, 0])


def closure(history):
    """The largest change of the balance, over the largest energy."""
    assert np.diff(history["dissipated"]).min() >= 0
    balance = cases.balance(history)
    return np.abs(balance - balance[0]).max() / (history["kinetic"] + history["potential"]).max()


SPACES = {
    "B-splines": lambda: cases.cube((1, 1, 2), pressure_degree=2),
    "NURBS": lambda: fv.SplineSpace(cases.elbow(), (2, 1, 1)),
    "tetrahedra": lambda: fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 2)),
}


@pytest.mark.long
@pytest.mark.parametrize("name", SPACES)
def test_free_body_keeps_energy_and_momenta(name, release):
    problem = conserving(SPACES[name](), ELASTIC, initial_velocity=tumble)
    record = {"m": lambda p: np.ravel(fv.momentum(p))}
    history = cases.run(problem, 0.1 * (2000 if release else 100), 0.1, record=record)
    momenta = np.array([history[f"m_{k}"] for k in range(6)]).reshape(2, 3, -1)
    drift = np.ptp(momenta, axis=2).max(axis=1) / np.linalg.norm(momenta[..., 0], axis=1)
    print(f"{len(history['time']) - 1} steps: energy {closure(history):.0e}, momenta {drift}")
    assert history["potential"].max() > 5e-3 * history["kinetic"][0]
    assert closure(history) < 5e-11
    assert drift.max() < 2e-11


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("model", ["HS", "MIPC"])
def test_torsion_at_ten_times_the_step(model, release):
    terms = (0.7, 0.1), (0.2, 0.5), (0.1, 1.0)
    rubber = cases.rubber(*(cases.branch(model, beta, cases.C, tau) for beta, tau in terms))
    space = cases.beam((2, 2, 12) if release else (1, 1, 4))
    problem = conserving(space, rubber, [fv.Fixed("z_min")], initial_velocity=cases.twist)
    history = cases.run(problem, 5e-3 * (2000 if release else 20), 5e-3)
    print(f"{len(history['time']) - 1} steps: energy {closure(history):.0e}")
    assert closure(history) < 6e-12
    assert history["dissipated"][-1] > 1e-4 * history["kinetic"][0]


MATERIALS = {
    "fibres": lambda: fv.Material(laws.ENERGIES["HolzapfelGasserOgden"], density=1, split=False),
    "compressible": lambda: fv.Material(
        fv.NeoHookean(1), [fv.HolzapfelSimo(1, 1e-4)], density=1, volumetric=fv.SimoTaylor(2)
    ),
    "penalty": lambda: cases.elastic(density=1, volume_penalty=3),
    "Maxwell": lambda: fv.Material(fv.NeoHookean(1), [fv.Maxwell(1, 0.5)], density=1),
    "fluid Maxwell": lambda: fv.Material(fv.NeoHookean(1), [fv.Maxwell(1, 1e-6)], density=1),
    "IPC": lambda: fv.Material(fv.MooneyRivlin(1, 1), [cases.branch("IPC", 1, 9, 1)], density=1),
}


@pytest.mark.release(sample=4)
@pytest.mark.parametrize("name", MATERIALS)
@pytest.mark.parametrize("speed", [0.4, 4e-3])
def test_balance_closes_for_any_law(name, speed):
    def swing(X):
        return speed * X[2] ** 2, 0, speed * X[2] * X[1]

    problem = conserving(
        cases.cube(), MATERIALS[name](), [fv.Fixed("z_min")], initial_velocity=swing
    )
    assert closure(cases.run(problem, 6, 0.3, min_dt=0.3)) < (1e-10 if speed > 0.1 else 1e-8)


def driven(scheme, cells=(1, 1, 2)):
    stiff = fv.Material(fv.NeoHookean(2.0), density=2.0, volumetric=fv.QuadraticVolumetric(9.0))
    layers = {lambda x: x[2] < 0.5: cases.soft(), lambda x: x[2] > 0.5: stiff}
    conditions = [
        fv.Displacement("z_min", lambda X, t: (0.1 * ufl.sin(2 * t) ** 3, 0, 0)),
        fv.Pressure("y_max", lambda X, t: 0.1 * t**3),
        fv.Spring("z_max", 0.5, damping=0.1),
        fv.BodyForce(lambda X, t: (0, 0.2 * t**2, 0)),
    ]
    return fv.Problem(cases.cube(cells), layers, conditions, scheme=scheme, petsc_options=TIGHT)


@pytest.mark.release
def test_second_order_towards_generalized_alpha_with_the_work_of_loads_and_supports():
    def end(scheme, steps):
        problem = driven(scheme)
        history = cases.run(problem, 0.5, 0.5 / steps)
        assert closure(history) < 1e-10 or isinstance(scheme, fv.GeneralizedAlpha)
        fields = problem.displacement, problem.velocity, problem.pressure
        return [f.x.array for f in fields] + [history["dissipated"][-1]]

    exact = end(fv.GeneralizedAlpha(1.0), 1280)
    coarse, fine = (
        np.array(
            [np.linalg.norm(a - b) for a, b in zip(end(fv.EnergyMomentum(), n), exact, strict=True)]
        )
        for n in (80, 160)
    )
    print("orders in U, V, P and the dissipation", np.log2(coarse / fine))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


def test_corner_in_the_motion_of_a_support():
    ramp = fv.PiecewiseLinear([0, 0.5], [0, 0.2])
    pull = fv.Displacement("z_max", lambda X, t: (0, 0, ramp(t)))
    problem = conserving(cases.cube(), cases.soft(), [fv.Fixed("z_min"), pull])
    assert closure(cases.run(problem, 1.5, 0.1)) < 1e-10
    assert fv.evaluate(problem.velocity, (0.5, 0.5, 1)) == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.release
@pytest.mark.parametrize("spin", [0, 1e-9, 1e-5, 1e-2])
def test_rest_and_nearly_rigid_motion(spin):
    def turn(X):
        return 1 - spin * X[1], spin * X[0], 0

    material = fv.Material(laws.ENERGIES["Ogden"], density=1.0)
    history = cases.run(
        conserving(cases.cube(), material, initial_velocity=turn), 2, 0.1, min_dt=0.1
    )
    assert history["iterations"].max() <= 4
    assert closure(history) < 1e-12


@pytest.mark.long
def test_grad_div_keeps_the_volume_better_and_is_accounted_for():
    errors = []
    for grad_div in (0.0, 300.0):
        problem = conserving(cases.cube((1, 1, 2)), ELASTIC, (), grad_div, initial_velocity=tumble)
        history = cases.run(problem, 2, 0.05)
        J = ufl.det(ufl.Identity(3) + ufl.grad(problem.displacement))
        errors.append(cases.integral(problem.space, (J - 1) ** 2) ** 0.5)
        assert closure(history) < 1e-10
        assert (history["dissipated"][-1] > 0) == (grad_div > 0)
    print("error in J without and with", errors)
    assert errors[1] < errors[0] / 15 < 3e-4


@pytest.mark.long
def test_iterative_solver_checkpoint_and_adaptive_steps(tmp_path):
    def start(solver):
        return conserving(cases.cube(), cases.soft(), initial_velocity=tumble, solver=solver)

    first, second = start("direct"), start("iterative")
    assert closure(cases.run(first, 1, 0.01, tolerance=1e-4)) < 1e-10
    fv.save_checkpoint(first, tmp_path)
    fv.load_checkpoint(second, tmp_path)
    one, other = (cases.run(problem, 2, 0.1) for problem in (first, second))
    assert other["potential"] == pytest.approx(one["potential"], rel=1e-9)


def test_crushed_body_is_named_also_after_a_good_step():
    load = fem.Constant((space := cases.cube((1, 1, 2))).mesh, 0.1)
    conditions = [fv.Fixed("z_min"), fv.Traction("z_max", (load, 0, load))]
    problem = conserving(space, cases.soft(), conditions)
    problem.step(0.1)
    load.value = -1e4
    with pytest.raises(fv.ConvergenceError, match="inside out"):
        problem.step(0.5)


def test_refusals():
    spongy = cases.elastic(volumetric=fv.SimoTaylor(9.0), volume_penalty=1)
    with pytest.raises(ValueError, match="volume_penalty in a compressible"):
        conserving(cases.cube(), spongy)
    with pytest.raises(ValueError, match="grad_div"):
        fv.EnergyMomentum(-1)
    with pytest.raises(ValueError, match="recurrence='exact'"):
        conserving(cases.cube(), cases.rubber(fv.HolzapfelSimo(1, 1, recurrence="midpoint")))
