"""Plane strain and axisymmetry, against closed forms, references and the solids they stand for."""

import cases
import meshes
import numpy as np
import pytest
import sections
import ufl

import fenics_visco as fv

CELLS = "triangle", "quadrilateral", "splines"


@pytest.mark.parametrize(
    ("radius", "kappa", "expected"),
    [
        (1, None, 1.5447),
        (2, None, 2.9552),
        (5, None, 13.157),
        (10, None, 50.151),
        (10, 1000, 41.99),
    ],
)
def test_bonded_disc(radius, kappa, expected):
    """Its upper half, with cells that shrink towards the singular edge."""
    gaps = 0.6 ** np.arange(1, 16)
    patch = (
        fv.splines.rectangle((0, 0), (radius, 0.5))
        .insert_knots(0, 1 - gaps)
        .insert_knots(1, 1 - gaps)
    )
    space, strain = fv.SplineSpace(patch, (16, 16), kind="axisymmetric"), 1e-7
    rubber = cases.elastic(
        volumetric=fv.QuadraticVolumetric(kappa) if kappa else fv.Incompressible()
    )
    conditions = [fv.Fixed("y_min", "y"), fv.Displacement("y_max", (0, -strain / 2, 0))]
    force = fv.reaction(cases.static(space, rubber, conditions), "y_max")[1]
    found = -force / (np.pi * radius**2) / strain / 3
    print(f"Ec/3μ = {found:.5g}, {found / expected - 1:+.3%}")
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.long
def test_ventricle():
    """Problem 2 of Land et al. (2015)."""
    wall = sections.sector((7, 17), (10, 20), np.arccos([-5 / 17, -5 / 20]))
    space = fv.SplineSpace(wall, (24, 4), pressure_degree=2, kind="axisymmetric")
    muscle = fv.Material(fv.Guccione(10, 1, 1, 1, (1, 0, 0)), split=False, volume_penalty=100)
    problem = cases.static(
        space, muscle, [fv.Fixed("u_max"), fv.Pressure("v_min", lambda X, t: 10 * t)]
    )
    cases.run(problem, 1, 0.1)
    apex = [y + fv.evaluate(problem.displacement, (0, y))[1] for y in (-17, -20)]
    print(f"inner and outer apex at {apex[0]:.3f} and {apex[1]:.3f} mm")
    assert apex == pytest.approx([-26.62, -28.29], abs=0.02)


def quarter_of_a_shell(path, recombine):
    only_quadrilaterals = {"RecombineAll": 1, "RecombinationAlgorithm": 3} if recombine else {}
    with meshes.model(path, dim=2, ElementOrder=2, MeshSizeMax=0.15, **only_quadrilaterals) as gmsh:
        occ = gmsh.model.occ
        shell, _ = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
        occ.intersect(shell, [(2, occ.addRectangle(0, -3, 0, 3, 3))])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)])
        gmsh.model.addPhysicalGroup(1, meshes.within(gmsh, 1, (0, -1, 0), (1, 0, 0)), name="v_min")
    return fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("cell", CELLS)
def test_thick_sphere(cell, tmp_path):
    if cell == "splines":
        space = fv.SplineSpace(
            sections.sector(1, 2), (6, 6), pressure_degree=2, kind="axisymmetric"
        )
    else:
        space = quarter_of_a_shell(tmp_path / "a.msh", cell == "quadrilateral")
    inner, outer = 1.4, np.cbrt(1 + (1.4**3 - 1) / 8)
    pressure = 2 * (1 / outer - 1 / inner + (outer**-4 - inner**-4) / 4)
    equator = cases.plane("y", 0)
    problem = cases.static(
        space, cases.elastic(), [fv.Fixed(equator, "y"), fv.Pressure("v_min", pressure)]
    )
    points = np.array([(0, -1, 0), (0.6, -0.8, 0), (1, 0, 0)])
    errors = np.abs(fv.evaluate(problem.displacement, points) / 0.4 - points).max()
    force = fv.reaction(problem, equator)[1] / (np.pi * inner**2 * pressure) - 1
    print(f"displacement {errors:.1e}, force {force:.1e}")
    assert max(errors, abs(force)) < (1e-3 if cell == "triangle" else 2e-4)


@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
def test_rivlins_torsion(cell):
    """A solid cylinder of radius 1, held at its length 2 and twisted by 1.5."""
    space, rate = sections.rectangle(cell, (1, 2), (8, 16), kind="axisymmetric", twist=True), 0.75

    def turn(X, t):
        return X[0] * (ufl.cos(2 * rate * t) - 1), 0, -X[0] * ufl.sin(2 * rate * t)

    top, rubber = cases.plane("y", 2), fv.Material(fv.MooneyRivlin(0.7, 0.3))
    problem = cases.static(
        space, rubber, [fv.Fixed(cases.plane("y", 0)), fv.Displacement(top, turn)]
    )
    cases.run(problem, 1, 0.25)
    expected = np.pi * np.array([rate * (0.7 + 0.3) / 2, -(rate**2) * (0.7 + 2 * 0.3) / 4])
    errors = [fv.moment(problem, top)[1], fv.reaction(problem, top)[1]] / expected - 1
    print(f"torque {errors[0]:.1e}, axial force {errors[1]:.1e}")
    assert np.abs(errors).max() < {"triangle": 5e-4, "quadrilateral": 3e-5, "splines": 6e-7}[cell]


def test_cooks_membrane_in_plane_strain():
    corners = [[(0, 0), (0, 44)], [(48, 44), (48, 60)]]
    patch = fv.splines.Patch((1, 1), [sections.LINEAR] * 2, corners)
    space = fv.SplineSpace(patch, (16, 16), pressure_degree=2, kind="plane_strain")
    rubber = fv.Material(fv.NeoHookean(0.4225), volumetric=fv.SimoTaylor(0.4225 * 2.6 / 1.2))
    shear = fv.Traction("u_max", lambda X, t: (0, t / 16, 0))
    problem = cases.static(space, rubber, [fv.Fixed("u_min"), shear])
    cases.run(problem, 1, 0.2)
    assert fv.evaluate(problem.displacement, (48, 52))[1] == pytest.approx(14.74, abs=0.005)


def shaken(space, around, conditions=()):
    """A dynamic run with a nonlinear branch and heat. `around` maps vectors on the section."""
    heat = fv.Thermal(specific_heat=0.01, conductivity=0.002, reference_temperature=300)
    branch = fv.Maxwell(1.0, 0.3 * ufl.exp((300 - fv.TEMPERATURE) / 10))
    rubber = fv.Material(fv.NeoHookean(1.0), [branch], density=1.0, thermal=heat)
    conditions = [
        *conditions,
        fv.Fixed("y_min"),
        fv.Traction("y_max", lambda X, t: ufl.sin(3 * t) * around(X)),
        fv.Pressure("x_max", lambda X, t: 0.1 * t),
        fv.Convection("x_max", 0.01, 305),
    ]
    problem = fv.Problem(space, rubber, conditions)
    history = cases.run(problem, 1, 0.05)
    names = "kinetic", "potential", "dissipated", "stored_heat", "heat_exchanged"
    at = (1.7, 0.8, 0)
    found = [history[name][-1] for name in names] + [fv.reaction(problem, "y_min")[1]]
    found += [fv.evaluate(problem.temperature, at) - 300]
    return np.append(found, np.linalg.norm(fv.evaluate(problem.displacement, at)))


WALL = fv.splines.rectangle((1, 0), (2, 1))


@pytest.mark.release
def test_plane_strain_is_the_slab():
    def load(X):
        return ufl.as_vector([0.1, -0.2, 0])

    flat = shaken(fv.SplineSpace(WALL, (3, 3), kind="plane_strain"), load)
    slab = fv.SplineSpace(sections.extruded(WALL), (3, 3, 1))
    error = np.abs(shaken(slab, load, [fv.Fixed(("front", "back"), "z")]) / flat - 1).max()
    print(f"largest difference {error:.1e}")
    assert error < 2e-8


@pytest.mark.release
@pytest.mark.parametrize("twist", [False, True])
def test_revolved_body_converges_to_its_section(twist):
    def load(X):
        outwards = ufl.as_vector([X[0], 0, X[2]]) / ufl.sqrt(X[0] ** 2 + X[2] ** 2)
        axis = ufl.as_vector([0, 1, 0])
        return 0.1 * outwards - 0.2 * axis + 0.1 * twist * ufl.cross(outwards, axis)

    flat = shaken(fv.SplineSpace(WALL, (2, 2), kind="axisymmetric", twist=twist), load)
    solids = (fv.SplineSpace(sections.revolved(WALL), (2, 2, around)) for around in (8, 16, 32))
    errors = [np.abs(shaken(solid, load) / flat - 1).max() for solid in solids]
    print("largest differences with 8, 16 and 32 cells around:", errors)
    assert errors[0] > 4 * errors[1] > 16 * errors[2]
    assert errors[2] < 8e-5
