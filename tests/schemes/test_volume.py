"""The volume of a body in dynamics follows G_vol'(P), however long the run."""

import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv

SCHEMES = [*map(fv.GeneralizedAlpha, (0.0, 0.5, 1.0)), fv.EnergyMomentum()]


def smooth(t):
    return (ufl.cos(2 * ufl.pi * t) - 1) / 4


def cycled(scheme, motion=smooth, material=None, **options):
    press = fv.Displacement("z_max", lambda X, t: (0, 0, motion(t)), "z")
    conditions = [*cases.rollers(), press]
    return fv.Problem(
        cases.cube(), material or cases.elastic(), conditions, scheme=scheme, **options
    )


def volumes(problem, end, **more):
    J = ufl.det(ufl.Identity(3) + ufl.grad(problem.displacement))
    form, comm = problem._model.points.compiler.form(J * problem.space.dx()), problem.space.comm
    record = {"J": lambda p: comm.allreduce(fem.assemble_scalar(form))}
    return cases.run(problem, end, 1 / 20, record=record | more)


@pytest.mark.long(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("rho_inf", [0.0, 0.5, 1.0])
def test_cycled_cube_keeps_its_volume(rho_inf):
    history = volumes(cycled(fv.GeneralizedAlpha(rho_inf)), 50)
    errors, cycle = np.abs(history["J"] - 1), np.ceil(history["time"] - 1e-9)
    second, last = errors[cycle == 2].max(), errors[cycle == 50].max()
    print(f"ρ∞ = {rho_inf}: {errors.max():.0e}; {second:.0e} in the 2nd, {last:.0e} in the 50th")
    assert errors.max() < 2e-8
    assert last < max(2 * second, 1e-9)


@pytest.mark.long
def test_the_papers_scheme_drifts():
    problem = cycled(fv.GeneralizedAlpha(0.0, keep_volume=False))
    assert volumes(problem, 50)["J"][-1] == pytest.approx(1.25, abs=0.01)


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_fast_loading_and_slow_unloading_leave_no_trace(scheme):
    times = np.add.outer(np.arange(10), [0, 0.1]).ravel()
    sawtooth = fv.PiecewiseLinear([*times, 10], [*10 * [0, -0.3], 0])
    assert volumes(cycled(scheme, sawtooth), 10)["J"] == pytest.approx(1, abs=1e-7)


@pytest.mark.long
def test_loose_tolerance_does_not_add_up():
    problem = cycled(fv.GeneralizedAlpha(0.0), petsc_options={"snes_rtol": 1e-5})
    assert volumes(problem, 50)["J"] == pytest.approx(1, abs=1e-4)


def mean_of(problem, value):
    form = problem._model.points.compiler.form(value * problem.space.dx())
    return lambda p: p.space.comm.allreduce(fem.assemble_scalar(form))


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("scheme", SCHEMES[::3], ids=str)
def test_compressible_body_follows_its_pressure_also_after_a_new_bulk_modulus(scheme):
    kappa = fem.Constant(cases.cube().mesh, 3.0)
    problem = cycled(scheme, material=cases.elastic(density=0.01, volumetric=fv.SimoTaylor(kappa)))

    bulk = fem.Constant(problem.space.mesh, 3.0)
    s = problem.pressure / bulk
    due = mean_of(problem, ufl.sqrt(1 + s**2) - s)
    for end, value in ((5.5, 3.0), (7, 4.0)):
        kappa.value = bulk.value = value
        history = volumes(problem, end, due=due)
        assert np.ptp(history["J"]) > 0.1
        assert history["J"][1:] == pytest.approx(history["due"][1:], abs=1e-7)


def test_heated_body_follows_its_temperature():
    material = cases.elastic(volumetric=fv.ThermalExpansion(1e-3, 300.0))
    warmth = {"prescribed_temperature": lambda X, t: 300 + 50 * ufl.sin(3 * t) ** 2}
    history = volumes(cycled(fv.GeneralizedAlpha(0.5), material=material, **warmth), 5)
    assert history["J"] == pytest.approx(np.exp(0.15 * np.sin(3 * history["time"]) ** 2), abs=1e-7)


def test_drift_in_a_checkpoint_is_undone(tmp_path):
    drifted, problem = (cycled(fv.GeneralizedAlpha(0.0, keep)) for keep in (False, True))
    assert volumes(drifted, 10)["J"][-1] > 1.04
    fv.save_checkpoint(drifted, tmp_path)
    fv.load_checkpoint(problem, tmp_path)
    assert volumes(problem, 11)["J"][5:] == pytest.approx(1, abs=1e-7)


def test_initial_displacement_that_changes_the_volume_warns_and_is_kept(tmp_path):
    def swollen():
        with pytest.warns(UserWarning, match=r"changes the volume of an incompressible .* by 10%"):
            return fv.Problem(
                cases.cube(), cases.soft(), initial_displacement=lambda X: (0.1 * X[0], 0, 0)
            )

    first, second = swollen(), swollen()
    assert volumes(first, 1)["J"] == pytest.approx(1.1)
    fv.save_checkpoint(first, tmp_path)
    fv.load_checkpoint(second, tmp_path)
    assert volumes(second, 2)["J"] == pytest.approx(1.1)


@pytest.mark.parametrize("rho_inf", [0.0, 0.5])
def test_huge_step_after_a_sudden_load_makes_no_kinetic_energy(rho_inf):
    sway = fv.Displacement("z_min", lambda X, t: (1e-3 * t, 0, 0))
    conditions = [sway, fv.Traction("z_max", (0, 0, 0.1))]
    scheme = fv.GeneralizedAlpha(rho_inf)
    problem = fv.Problem(cases.cube(), cases.elastic(1e-8), conditions, scheme=scheme)
    history = cases.run(problem, None, [1, 2, 2.1, 5])
    assert history["kinetic"].max() < 1e-4 * history["potential"][-1]


@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.long(sample=2)
def test_sudden_tiny_step_leaves_no_spike(scheme, moving):
    def run(*slivers):
        drive = fv.Displacement if moving else fv.Traction
        push = drive("z_max", lambda X, t: (0.05 * ufl.sin(t) ** 3, 0, 0.1 * ufl.sin(t) ** 3))
        problem = fv.Problem(cases.cube(), cases.soft(), [fv.Fixed("z_min"), push], scheme=scheme)
        record = {
            "P": lambda p: fv.evaluate(p.pressure, (0.2, 0.3, 0.4)),
            "f": lambda p: fv.reaction(p, "z_min")[2],
        }
        times = np.union1d(np.linspace(0, 2, 41), slivers)
        return cases.run(problem, None, times, record=record)

    plain, broken = run(), run(0.5 + 1e-4, 1 + 1e-6, 1.5 + 1e-9, 1.5 + 2e-9)
    for name in ("P", "f"):
        expected = np.interp(broken["time"], plain["time"], plain[name])
        error = np.abs(broken[name] - expected).max() / np.abs(expected).max()
        print(f"{name}: {error:.0e}")
        assert error < 0.01
    if isinstance(scheme, fv.EnergyMomentum):
        assert np.ptp(cases.balance(broken)) < 1e-7 * broken["potential"].max()


@pytest.mark.long
def test_sudden_tiny_step_leaves_no_spike_in_a_body_that_expands():
    """The cube grows evenly by a stretch s, so the floor bears half of its mass times s̈."""
    material = cases.elastic(density=1e-3, volumetric=fv.ThermalExpansion(1e-3, 300.0))
    warmth = {"prescribed_temperature": lambda X, t: 300 + 10 * t**4}
    problem = fv.Problem(cases.cube(), material, cases.rollers(), **warmth)
    times = np.union1d(np.linspace(0, 1, 51), [0.6 + 1e-4, 0.8 + 1e-6])
    history = cases.run(problem, None, times, record={"f": lambda p: fv.reaction(p, "z_min")[2]})
    expected = 5e-4 * np.exp(0.01 * times**4) * (0.12 * times**2 + (0.04 * times**3) ** 2)
    print(f"{np.abs(history['f'] - expected).max() / expected.max():.0e}")
    assert history["f"] == pytest.approx(expected, abs=0.03 * expected.max())


def test_bad_keep_volume():
    with pytest.raises(TypeError, match="keep_volume must be True or False"):
        fv.GeneralizedAlpha(keep_volume="no")
