"""Quasi-static problems with a closed form or a published value."""

import cases
import meshes
import numpy as np
import pytest
import ufl
from cases import plane
from scipy.integrate import quad
from scipy.optimize import brentq

import fenics_visco as fv


def tube_pressure(stretch, ratio):
    outer = np.sqrt(1 + ratio**2 * (stretch**2 - 1))
    return np.log(stretch / outer) + (outer**-2 - stretch**-2) / 2


@pytest.mark.long
@pytest.mark.parametrize("body", ["NURBS", "tetrahedra"])
def test_tube_inflation(body, tmp_path):
    if body == "NURBS":
        space = fv.SplineSpace(fv.splines.tube(1, 2, 0.2), (12, 4, 1), pressure_degree=2)
    else:
        space = fv.LagrangeSpace(
            fv.read_mesh(meshes.quarter_tube(tmp_path / "a.msh", 1, 2, 0.2, 0.15))
        )
    conditions = [fv.Fixed(plane(axis, 0), axis) for axis in "xyz"] + [
        fv.Fixed(plane("z", 0.2), "z")
    ]
    conditions.append(fv.Pressure("inner", lambda X, t: t))
    problem = cases.static(space, fv.Material(fv.NeoHookean(1.0)), conditions)
    stretches = np.linspace(1.1, 2, 10)
    angles = np.linspace(0, np.pi / 2, 7)
    points = np.c_[np.cos(angles), np.sin(angles), 0.1 + 0 * angles]
    record = {"r": lambda p: np.hypot(*(points + fv.evaluate(p.displacement, points)).T[:2])}
    history = cases.run(problem, None, tube_pressure(stretches, 0.5), record=record)
    found = np.array([history[f"r_{i}"][1:] for i in range(7)])
    errors = [
        np.abs((found - 1) / (stretches - 1) - 1).max(),
        np.abs(tube_pressure(found, 0.5) / history["time"][1:] - 1).max(),
    ]
    print(
        f"{body}, {space.unknowns} unknowns: displacement {errors[0]:.4%}, pressure {errors[1]:.4%}"
    )
    assert max(errors) < 5e-4


def cook(nu, cells, unit=1.0, **options):
    """With lengths in units of a millimetre, and forces in newtons."""
    corners = np.array([[(0, 0), (0, 44)], [(48, 44), (48, 60)]])
    points = [[[(*xy, z) for z in (0, 1)] for xy in row] for row in corners]
    patch = fv.splines.Patch((1, 1, 1), [(0, 0, 1, 1)] * 3, np.array(points) / unit)
    space = fv.SplineSpace(patch, (cells, cells, 1), pressure_degree=2)
    mu = 0.4225 * unit**2
    volumetric = (
        fv.SimoTaylor(2 * mu * (1 + nu) / (3 - 6 * nu)) if nu < 0.5 else fv.Incompressible()
    )
    shear = fv.Traction("u_max", lambda X, t: (0, t * unit**2 / 16, 0))
    conditions = [fv.Fixed("u_min"), fv.Fixed(("w_min", "w_max"), "z"), shear]
    problem = cases.static(
        space, fv.Material(fv.NeoHookean(mu), volumetric=volumetric), conditions, **options
    )
    cases.run(problem, 1, 0.2)
    return unit * fv.evaluate(problem.displacement, np.array([48, 52, 0.5]) / unit)[1]


@pytest.mark.long
def test_cooks_membrane(release):
    for cells in (8, 16, 32) if release else (8,):
        tip = cook(0.3, cells, solver="direct")
        print(f"{cells}² cells: {tip:.4f} mm, {tip / 14.74 - 1:+.3%}")
        assert tip == pytest.approx(14.74, abs=0.02 if cells == 8 else 0.005)


@pytest.mark.long
def test_no_locking_on_the_way_to_incompressible():
    tips = {nu: cook(nu, 4) for nu in (0.3, 0.49, 0.4999, 0.5 - 1e-9, 0.5)}
    finer = cook(0.5, 8, solver="direct")
    print(tips, finer)
    assert list(tips.values()) == sorted(tips.values(), reverse=True)
    assert tips[0.5 - 1e-9] == pytest.approx(tips[0.5], rel=1e-7)
    assert tips[0.5] == pytest.approx(finer, rel=0.01)
    assert list(tips.values())[1:4] == pytest.approx([12.122, 11.964, 11.962], abs=1e-3)


@pytest.mark.long(sample=2)
@pytest.mark.parametrize(
    ("volumetric", "pressure"),
    [
        (fv.QuadraticVolumetric(3.0), lambda J: 3 * (1 - J)),
        (fv.SimoTaylor(3.0), lambda J: 1.5 * (1 / J - J)),
        (lambda P: 3 * (1 - ufl.exp(-P / 3)), lambda J: -3 * np.log(J)),
    ],
)
@pytest.mark.parametrize("J", [0.6, 0.999, 1.2])
def test_hydrostatic_load(volumetric, pressure, J):
    load = fv.Pressure(("x_max", "y_max", "z_max"), pressure(J))
    material = fv.Material(fv.NeoHookean(1.0), volumetric=volumetric)
    problem = cases.static(cases.cube(), material, [*cases.rollers(), load])
    assert np.prod(1 + fv.evaluate(problem.displacement, (1, 1, 1))) == pytest.approx(J, rel=1e-9)
    assert cases.run(problem, 0, 1)["potential"][0] == pytest.approx(
        quad(pressure, J, 1)[0], rel=1e-7
    )


def test_energy_that_is_not_split():
    mu, lam, stretch = 1.0, 2.0, 1.6
    material = fv.Material(
        lambda C: mu / 2 * (ufl.tr(C) - 3 - ufl.ln(ufl.det(C))),
        volumetric=fv.QuadraticVolumetric(lam),
        split=False,
    )
    pull = fv.Displacement("z_max", (0, 0, stretch - 1), "z")
    problem = cases.static(cases.cube(), material, [*cases.rollers(), pull])

    def nominal(own, J):
        return mu * (own - 1 / own) + lam * (J - 1) * J / own

    side = brentq(lambda s: nominal(s, s * s * stretch), 0.1, 1)
    assert fv.evaluate(problem.displacement, (1, 1, 1))[0] == pytest.approx(side - 1, rel=1e-8)
    assert fv.reaction(problem, "z_max")[2] == pytest.approx(nominal(stretch, side**2 * stretch))


def layered(body, tmp_path):
    """[0, 2] × [0, 1]², and the names of its halves."""
    if body == "tetrahedra":
        return fv.LagrangeSpace(fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh"))), "soft", 2
    if body == "one patch":
        space = fv.SplineSpace(fv.splines.box((0, 0, 0), (2, 1, 1)), (4, 2, 1))
        return space, lambda x: x[0] < 1, lambda x: x[0] > 1
    cubes = [fv.splines.box((x, 0, 0), (x + 1, 1, 1)) for x in (0, 1)]
    return fv.SplineSpace(cubes, (2, 1, 1), pressure_degree=2), 0, 1


@pytest.mark.long
@pytest.mark.parametrize("body", ["tetrahedra", "one patch", "two patches"])
def test_two_materials_side_by_side(body, tmp_path):
    """Both stretch alike along z, and each relaxes in its own way."""
    space, first, second = layered(body, tmp_path)
    branches = [(2.0, 0.5), (4.0, 3.0)]
    materials = {
        first: fv.Material(fv.NeoHookean(1.0)),
        second: fv.Material(fv.NeoHookean(30.0), [fv.HolzapfelSimo(*b) for b in branches]),
    }
    s = 1.5
    conditions = [fv.Fixed(plane(axis, 0), axis) for axis in "xyz"]
    conditions.append(fv.Displacement(plane("z", 1), (0, 0, s - 1), "z"))
    problem = cases.static(space, materials, conditions)
    cases.run(problem, 1.0, 0.5)
    viscous = sum(mu * np.exp(-1 / tau) for mu, tau in branches)
    elastic, relaxing = s**2 - 1 / s, s**2 * (s**2 - 1) - (1 / s - 1) / s
    stress, error = fv.recover(problem, "cauchy_stress"), 0
    for x, expected in ((1 - 1e-3, elastic), (1 + 1e-3, 30 * elastic + viscous * relaxing)):
        points = [(x, 0.3, 0.6), (x + 0.9 * np.sign(x - 1), 1, 0)]
        error = max(
            error, np.abs(fv.evaluate(stress, points) / expected - np.diag([0, 0, 1])).max()
        )
        assert fv.evaluate(problem.pressure, points) == pytest.approx(-expected / 3)
    print(f"{body}: relative error of the stress {error:.1e}")
    assert error < 2e-9
    assert not fv.evaluate(fv.recover(problem, "Q_1"), (0.99, 0.5, 0.5)).any()


@pytest.mark.parametrize("body", ["tetrahedra", "two patches"])
def test_two_materials_in_series(body, tmp_path):
    """In uniaxial strain the axial stress is the same in both, and the lateral one is not."""
    space, first, second = layered(body, tmp_path)
    moduli = {first: (1.0, 2.0), second: (5.0, 40.0)}
    materials = {
        key: fv.Material(fv.NeoHookean(mu), volumetric=fv.QuadraticVolumetric(kappa))
        for key, (mu, kappa) in moduli.items()
    }
    walls = [fv.Fixed((plane(axis, 0), plane(axis, 1)), axis) for axis in "yz"]
    load = [fv.Fixed(plane("x", 0)), fv.Traction(plane("x", 2), (-1.5, 0, 0))]
    stress = fv.recover(cases.static(space, materials, walls + load), "cauchy_stress")

    def principal(s, mu, kappa):
        return mu * s ** (-5 / 3) * (s**2 - 1) * np.array([2, -1, -1]) / 3 + kappa * (s - 1)

    for x, own in zip((0.999, 1.001), moduli.values(), strict=True):
        s = brentq(lambda s, own=own: principal(s, *own)[0] + 1.5, 0.1, 1)
        error = np.abs(fv.evaluate(stress, (x, 0.4, 0.7)) - np.diag(principal(s, *own))).max() / 1.5
        print(f"{body}: relative error of the stress {error:.1e}")
        assert error < 1e-8
