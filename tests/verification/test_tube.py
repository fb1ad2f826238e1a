"""A rubber tube whose core is shaken sideways."""

import cases
import numpy as np
import pytest
import ufl
from scipy.integrate import trapezoid

import fenics_visco as fv

A, B, HEIGHT = 12.5e-3, 31.25e-3, 25e-3
C, TAU = 2e4, 0.4


def shake(model, omega, amplitude, cells, steps, cycles, *, ends=(), degree=1, rho_inf=0.0):
    """The history of the last cycle, and the problem."""
    space = fv.SplineSpace(fv.splines.tube(A, B, HEIGHT), cells, pressure_degree=degree)
    branches = [cases.branch(model, 1.0, 4 * C, TAU)]
    core = fv.Displacement("inner", lambda X, t: (amplitude * ufl.sin(omega * t), 0, 0))
    problem = fv.Problem(
        space,
        fv.Material(fv.MooneyRivlin(C, C), branches, density=1100.0),
        [fv.Fixed("outer"), core, *ends],
        scheme=fv.GeneralizedAlpha(rho_inf),
    )
    period = 2 * np.pi / omega
    cases.run(problem, (cycles - 1) * period, period / steps)
    record = {"force": lambda p: fv.reaction(p, "inner")[0]}
    return cases.run(problem, cycles * period, period / steps, record=record), problem


@pytest.mark.long
@pytest.mark.parametrize("model", ["HS", "MIPC"])
def test_force_in_plane_strain(model):
    omega, amplitude = 2.5, 1e-6
    ends = [fv.Fixed("z_min", "z"), fv.Fixed("z_max", "z")]
    history, problem = shake(model, omega, amplitude, (12, 3, 1), 60, 2, ends=ends, degree=2)
    phases = np.exp(-1j * omega * history["time"][1:])
    measured = 2j * np.mean(history["force"][1:] * phases) / amplitude

    g = 4 * C if model == "HS" else C**2 / (4 * C)
    modulus = 2 * C + g * 1j * omega * TAU / (1 + 1j * omega * TAU)
    exact = 4 * np.pi * modulus * HEIGHT / (np.log(B / A) - (B**2 - A**2) / (B**2 + A**2))
    ratio = measured / exact
    print(
        f"{model}: {abs(exact):.0f} N/m at {np.angle(exact, deg=True):.2f}°; error "
        f"{100 * (abs(ratio) - 1):.3f}% in amplitude, {np.angle(ratio, deg=True):.3f}° in phase"
    )
    assert abs(abs(ratio) - 1) < 3e-4
    assert abs(np.angle(ratio, deg=True)) < (0.1 if model == "HS" else 0.02)
    assert abs(cases.integral(problem.space, problem.pressure, 7)) < 1e-15


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("model", ["HS", "MIPC"])
def test_loop_area_is_the_dissipation(model):
    omega, amplitude = 5.0, 5.625e-3
    history, _ = shake(model, omega, amplitude, (8, 2, 1), 100, 3)
    area = trapezoid(history["force"], amplitude * np.sin(omega * history["time"]))
    dissipated, work = np.ptp(history["dissipated"]), np.diff(history["external_work"][[0, -1]])[0]
    print(f"{model}: area {area:.5f} J, {100 * (area / dissipated - 1):.2f}% from the dissipation")
    assert area == pytest.approx(dissipated, rel=3e-3)
    assert area == pytest.approx(work, rel=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("rho_inf", [0.0, 0.5, 1.0])
def test_reactions_balance_the_rate_of_momentum(rho_inf):
    space = fv.SplineSpace(fv.splines.tube(1, 2, 1), (4, 1, 1))
    core = fv.Displacement("inner", lambda X, t: (0.05 * (1 - ufl.cos(3 * t)), 0, 0.1 * t**3))
    gravity = np.array([0, -0.2, 0.1])
    conditions = [core, fv.Fixed("outer"), fv.BodyForce(gravity)]
    problem = fv.Problem(space, cases.soft(), conditions, scheme=fv.GeneralizedAlpha(rho_inf))
    record = {
        "force": lambda p: fv.reaction(p, "inner") + fv.reaction(p, "outer"),
        "momentum": lambda p: fv.momentum(p)[0],
    }
    history = cases.run(problem, 0.4, 0.002, record=record)
    force, momentum = (np.array([history[f"{k}_{i}"] for i in "xyz"]).T for k in record)
    rate = (momentum[2:] - momentum[:-2]) / 0.004
    weight = cases.integral(space, 1.0) * gravity
    error = np.abs(force[1:-1] + weight - rate).max() / np.abs(rate).max()
    print(f"ρ∞ = {rho_inf}: the forces differ from the rate of momentum by {error:.1e} of it")
    assert error < 5e-4
