import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("law", [fv.QuadraticVolumetric, fv.SimoTaylor])
def test_speed_of_a_plane_wave(law):
    mu, kappa, density = 1.0, 2.2, 1.3
    space = fv.SplineSpace(fv.splines.box((0, 0, 0), (10, 0.2, 0.2)), (50, 1, 1), pressure_degree=2)
    walls = [fv.Fixed((f"{axis}_min", f"{axis}_max"), axis) for axis in "yz"]
    pulse = fv.Traction("x_min", lambda X, t: (1e-6 * ufl.exp(-(((t - 2) / 0.5) ** 2)), 0, 0))
    material = fv.Material(fv.NeoHookean(mu), density=density, volumetric=law(kappa))
    problem = fv.Problem(space, material, [*walls, pulse])
    record = {"v": lambda p: fv.evaluate(p.velocity, [(1, 0, 0), (6, 0, 0)])[:, 0]}
    history = cases.run(problem, 7.5, 0.01, record=record)
    first, second = (np.average(history["time"], weights=history[f"v_{i}"] ** 2) for i in (0, 1))
    speed = np.sqrt((kappa + 4 * mu / 3) / density)
    print(f"{law.__name__}: error of the speed {5 / (second - first) / speed - 1:.1e}")
    assert 5 / (second - first) == pytest.approx(speed, rel=5e-4)
    assert history["v_1"].max() == pytest.approx(1e-6 / (density * speed), rel=2e-3)


def mixed_problem(rho_inf, **options):
    materials = {
        lambda x: x[2] < 0.5: cases.soft(),
        lambda x: x[2] > 0.5: fv.Material(
            fv.NeoHookean(2.0), density=3.0, volumetric=fv.SimoTaylor(4.0)
        ),
    }
    conditions = [
        fv.Spring("z_min", 2.0, 0.3),
        fv.Pressure("x_max", lambda X, t: 0.1 * ufl.cos(t)),
        fv.BodyForce((0, 0.1, 0)),
    ]
    return fv.Problem(
        cases.cube((1, 1, 2)),
        materials,
        conditions,
        scheme=fv.GeneralizedAlpha(rho_inf),
        initial_displacement=lambda X: (0, 0, 0.2 * ufl.max_value(X[2] - 0.5, 0) ** 2),
        initial_velocity=lambda X: (0.2 * X[2], 0, 0.1 * X[2] * X[0]),
        **options,
    )


@pytest.mark.long
@pytest.mark.parametrize("rho_inf", [0, 0.5, 1])
def test_two_materials_with_live_loads_are_second_order(rho_inf):
    fields, drifts = [], []
    for steps in (50, 100, 200):
        problem = mixed_problem(rho_inf)
        drifts.append(np.ptp(cases.balance(cases.run(problem, 0.25, 0.25 / steps))))
        fields.append(
            [f.x.array for f in (problem.displacement, problem.velocity, problem.pressure)]
        )
    orders = [
        np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c))
        for a, b, c in zip(*fields, strict=True)
    ]
    orders.append(np.log2(drifts[1] / drifts[2]))
    print(f"ρ∞ = {rho_inf}: orders of U, V, P and the energy balance {np.round(orders, 2)}")
    assert min(orders) > 1.85


def test_initial_pressure_follows_from_the_volume():
    material = fv.Material(fv.NeoHookean(1.0), density=1.0, volumetric=fv.SimoTaylor(3.0))
    problem = fv.Problem(cases.cube(), material, initial_displacement=lambda X: -0.1 * X)
    assert problem.pressure.x.array == pytest.approx(1.5 * (0.9**-3 - 0.9**3))


@pytest.mark.long
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_stiff_bulk_tends_to_incompressible(solver):
    def tip(volumetric):
        material = fv.Material(
            fv.MooneyRivlin(cases.C, cases.C), density=1100, volumetric=volumetric
        )
        problem = cases.bending(material=material, solver=solver)
        cases.run(problem, 0.1, 2e-3)
        return cases.tip(problem)

    assert tip(fv.SimoTaylor(1e9 * cases.C)) == pytest.approx(tip(fv.Incompressible()), abs=1e-6)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("scheme", [fv.GeneralizedAlpha(), fv.QuasiStatic()], ids=str)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_units_change_nothing(scheme, solver):
    def run(metre, pascal):
        """Time is in seconds in both, so a density is in pascal seconds² per metre²."""
        box = fv.splines.box((0, 0, 0), np.array([0.02, 0.02, 0.04]) * metre)
        density, branch = 1100 * pascal / metre**2, fv.HolzapfelSimo(2e6 * pascal, 0.01)
        steel = fv.Material(
            fv.NeoHookean(8e10 * pascal),
            density=7 * density,
            volumetric=fv.SimoTaylor(1.6e11 * pascal),
        )
        materials = {
            lambda x: x[2] < 0.03 * metre: fv.Material(
                fv.NeoHookean(1e6 * pascal), [branch], density=density
            ),
            lambda x: x[2] > 0.03 * metre: steel,
        }
        conditions = [
            fv.Fixed("z_min"),
            fv.Pressure("x_min", lambda X, t: 1e7 * pascal * t),
            fv.Spring("z_max", 1e7 * pascal / metre, 1e4 * pascal / metre),
        ]
        problem = fv.Problem(
            fv.SplineSpace(box, (2, 2, 4)), materials, conditions, scheme=scheme, solver=solver
        )
        record = {"u": lambda p: fv.evaluate(p.displacement, (0, 0, 0.04 * metre))[0] / metre}
        return cases.run(problem, 0.02, 0.002, record=record)

    si, mm = run(1.0, 1.0), run(1e3, 1e-6)
    error, extra = (
        np.abs(mm["u"] - si["u"]).max() / si["u"].max(),
        np.abs(mm["iterations"] - si["iterations"]).max(),
    )
    print(f"{scheme}, {solver}: difference {error:.0e}, {extra} of {si['iterations']} iterations")
    assert si["u"].max() > 4e-3
    assert error < 2e-9
    assert extra <= 1
