import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv


def loaded_block(rho_inf, *, moving=False):
    """A twisting block under loads that vary in time and are not zero at the start."""

    def sway(X, t):
        return 0.05 * ufl.sin(3 * t), 0.1 * t**2 * X[0], 0

    conditions = [
        fv.Displacement("z_min", sway) if moving else fv.Fixed("z_min"),
        fv.Traction("z_max", lambda X, t: (0.1 * ufl.cos(4 * t), 0, 0.3 * X[0] * ufl.sin(3 * t))),
        fv.BodyForce(lambda X, t: (0, 0.2 * ufl.exp(-t), -0.1)),
    ]
    return fv.Problem(
        cases.cube((1, 1, 2)),
        cases.soft(),
        conditions,
        scheme=fv.GeneralizedAlpha(rho_inf),
        initial_velocity=lambda X: (-0.5 * X[2] * X[1], 0.5 * X[2] * X[0], 0),
        petsc_options={"snes_rtol": 1e-12},
    )


@pytest.mark.long
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("rho_inf", [0.0, 0.5, 1.0])
def test_second_order(rho_inf, moving):
    results, imbalances = [], []
    for steps in (50, 100, 200):
        problem = loaded_block(rho_inf, moving=moving)
        h = cases.run(problem, 0.25, 0.25 / steps)
        fields = problem.displacement, problem.velocity, problem.pressure
        results.append([f.x.array.copy() for f in fields] + [fv.reaction(problem, "z_min")])
        balance = h["kinetic"] + h["potential"] + h["dissipated"] - h["external_work"]
        imbalances.append(np.ptp(balance) / np.abs(h["external_work"]).max())
    orders = [
        np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
        for coarse, middle, fine in zip(*results, strict=True)
    ]
    balance_order = np.log2(imbalances[1] / imbalances[2])
    print(f"ρ∞ = {rho_inf}, moving = {moving}: orders of U, V, P, reaction {np.round(orders, 2)}")
    print(f"energy balance: {imbalances[2]:.1e} of the work, order {balance_order:.2f}")
    assert [*orders, balance_order] == pytest.approx(5 * [2], abs=0.15)
    assert imbalances[2] < 1e-4


@pytest.mark.long
def test_torsion_pressure_has_no_sawtooth():
    problem = fv.Problem(
        cases.beam((2, 2, 12)),
        cases.rubber(fv.HolzapfelSimo(cases.C, 0.1)),
        [fv.Fixed("z_min")],
        scheme=fv.GeneralizedAlpha(1.0),
        initial_velocity=cases.twist,
    )
    probe = {"P": lambda p: fv.evaluate(p.pressure, (0, 0, 4.5))}
    P = cases.run(problem, 0.03, 5e-4, record=probe)["P"]
    # An eighth difference removes what the step resolves and multiplies a sawtooth by 2⁸.
    sawtooth = np.abs(np.diff(P, 8)) / 2**8 / np.abs(P).max()
    print(f"sawtooth: {sawtooth.max():.1e} of the largest P, {sawtooth[5:].max():.1e} from step 5")
    assert P[0] < -1e6
    assert sawtooth.max() < 2e-3
    assert sawtooth[5:].max() < 5e-5


@pytest.mark.parametrize("body", ["box", "tube"])
def test_free_body_keeps_its_momenta(body):
    space = (
        cases.cube((2, 1, 1))
        if body == "box"
        else fv.SplineSpace(fv.splines.tube(1, 2, 1), (4, 1, 1))
    )
    problem = fv.Problem(
        space,
        cases.soft(),
        scheme=fv.GeneralizedAlpha(1.0),
        initial_velocity=lambda X: (0.3 - 0.4 * X[1] + 0.2 * X[2] ** 2, 0.4 * X[0], 0.1 * X[1]),
        petsc_options={"snes_rtol": 1e-12},
    )
    before = np.array(fv.momentum(problem))
    cases.run(problem, 2.0, 0.05)
    drift = np.abs(fv.momentum(problem) - before).max(axis=1) / np.abs(before).max(axis=1)
    print(f"{body}: drift of linear and angular momentum {drift[0]:.1e}, {drift[1]:.1e}")
    assert drift.max() < 5e-13
