"""Every feature on two-dimensional bodies."""

from mpi4py import MPI

import basix.ufl
import cases
import laws
import numpy as np
import pytest
import sections
import ufl
from dolfinx import fem, mesh
from mesh_samples import integral
from sections import KINDS

import fenics_visco as fv

CELLS = "triangle", "quadrilateral", "splines"
BOTTOM, TOP, LEFT, RIGHT = (cases.plane(axis, value) for axis in "yx" for value in (0, 1))


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("kind", KINDS)
def test_uniform_stretch(cell, kind):
    space, flat = sections.rectangle(cell, **KINDS[kind]), kind == "plane strain"
    conditions = [fv.Fixed(BOTTOM, "yz"), fv.Displacement(TOP, (0, 0.5, 0), "y")]
    problem = cases.static(space, cases.elastic(), conditions + [fv.Fixed(LEFT, "x")] * flat)
    across, size = (1 / 1.5, 1) if flat else (1.5**-0.5, np.pi)
    stress = 1.5**2 - across**2
    assert fv.reaction(problem, TOP) == pytest.approx([0, size * stress / 1.5, 0], abs=1e-8)
    assert fv.evaluate(problem.displacement, (1, 1)) == pytest.approx(
        [across - 1, 0.5, 0], abs=1e-8
    )
    found = fv.evaluate(fv.recover(problem, "cauchy_stress"), [(0, 0.3, 0), (0.6, 1, 0)])
    expected = np.diag([0, stress, flat * (1 - across**2)])
    assert found == pytest.approx(np.array([expected] * 2), abs=1e-7)
    assert integral(space, space.dx()) == pytest.approx(size)
    assert integral(space, space.ds(RIGHT)(degree=2)) == pytest.approx(1 if flat else 2 * np.pi)


BRANCHES = {"HS": fv.HolzapfelSimo(2, 1)} | laws.BRANCHES


@pytest.mark.release(sample=2)
@pytest.mark.parametrize(
    ("scheme", "kind", "branch"),
    [
        (fv.GeneralizedAlpha(), "plane strain", "HS"),
        (fv.EnergyMomentum(), "twisting", "HS"),
        (fv.QuasiStatic(), "axisymmetric", "Maxwell"),
        (fv.GeneralizedAlpha(), "twisting", "Maxwell"),
        (fv.EnergyMomentum(), "axisymmetric", "Maxwell"),
        (fv.QuasiStatic(), "plane strain", "BergstromBoyce"),
    ],
    ids=str,
)
def test_every_scheme_cell_and_solver(scheme, kind, branch):
    material = fv.Material(fv.MooneyRivlin(0.6, 0.4), [BRANCHES[branch]], density=1.0)
    force = fv.BodyForce(
        lambda X, t: (0.3 * t * X[0], -0.3 * t, 0.3 * t * X[0] * (kind == "twisting"))
    )
    energies = []
    for cell in CELLS:
        space = sections.rectangle(cell, cells=(4, 4), **KINDS[kind])
        direct, iterative = (
            cases.run(
                fv.Problem(space, material, [fv.Fixed(BOTTOM), force], scheme=scheme, solver=own),
                1,
                0.05,
            )
            for own in ("direct", "iterative")
        )
        assert np.abs(cases.balance(direct)).max() < 0.02 * direct["external_work"][-1]
        for name in ("potential", "dissipated"):
            assert iterative[name][-1] == pytest.approx(direct[name][-1], rel=1e-6)
        energies.append(direct["potential"][-1])
    assert np.ptp(energies) < 0.1 * energies[0]


@pytest.mark.release(sample=2)
@pytest.mark.parametrize("name", [name for name in laws.ENERGIES if name != "Guccione"])
def test_every_energy_gives_the_slab(name):
    """The fibres of the one that is left out leave the plane, so its slab would shear."""
    patch, material = fv.splines.rectangle((0, 0), (1, 1)), fv.Material(laws.ENERGIES[name])
    conditions = [fv.Fixed("y_min"), fv.Traction("y_max", (0.05, 0.1, 0))]
    flat = cases.static(fv.SplineSpace(patch, (2, 2), kind="plane_strain"), material, conditions)
    slab = fv.SplineSpace(sections.extruded(patch), (2, 2, 1))
    solid = cases.static(slab, material, [*conditions, fv.Fixed(("front", "back"), "z")])
    ours, theirs = (fv.evaluate(own.displacement, (1, 1, 0)) for own in (flat, solid))
    assert ours == pytest.approx(theirs, abs=1e-7)


@pytest.mark.release(sample=6)
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", [fv.GeneralizedAlpha(), fv.QuasiStatic()], ids=str)
def test_iterations_stay_bounded(cell, kind, scheme):
    space, counts = sections.rectangle(cell, cells=(24, 24), **KINDS[kind]), []
    conditions = [fv.Fixed(BOTTOM), fv.BodyForce(lambda X, t: (0, -0.3 * t, 0))]
    problem = fv.Problem(space, cases.elastic(1), conditions, scheme=scheme, solver="iterative")
    problem.solver.getKSP().setMonitor(lambda _, count, norm: counts.append(count))
    cases.run(problem, 0.2, 0.1)
    print(max(counts))
    assert max(counts) < 70


@pytest.mark.release(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
def test_two_materials_with_heat_resume_and_write_fields(cell, folder):
    heat = fv.Thermal(specific_heat=1.0, conductivity=0.1, reference_temperature=300)

    def problem(**kind):
        materials = {
            lambda x: x[1] < 0.5: fv.Material(
                fv.NeoHookean(1), [fv.HolzapfelSimo(1, 0.3)], density=1, thermal=heat
            ),
            lambda x: x[1] > 0.5: fv.Material(fv.NeoHookean(3), density=1, thermal=heat),
        }
        conditions = [fv.Fixed(BOTTOM), fv.Pressure(TOP, lambda X, t: 0.2 * t), fv.HeatFlux(TOP, 2)]
        space = sections.rectangle(cell, pressure_degree=1, **kind)
        return fv.Problem(space, materials, conditions)

    whole = cases.run(problem(kind="axisymmetric"), 0.6, 0.1)
    assert whole["heat_exchanged"][-1] == pytest.approx(0.6 * 2 * np.pi)
    files = {"output": folder, "fields": ["displacement", "cauchy_stress"], "field_format": "pvd"}
    cases.run(problem(kind="axisymmetric"), 0.3, 0.1, **files)
    resumed = cases.run(last := problem(kind="axisymmetric"), 0.6, 0.1, resume=True, **files)
    for name in ("kinetic", "dissipated", "stored_heat"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-6)
    with pytest.raises(ValueError, match=r"\(axisymmetric\), not .*\(plane_strain\)"):
        fv.load_checkpoint(problem(kind="plane_strain"), folder)

    expected = fv.evaluate(last.displacement, (1, 1))
    reader = pytest.importorskip("pyvista").get_reader(folder / "fields.pvd")
    reader.set_active_time_value(reader.time_values[-1])
    grid = reader.read()[0]
    assert grid["displacement"][grid.find_closest_point((1, 1, 0))] == pytest.approx(expected)
    assert grid["cauchy_stress"].shape[1] == 9


@pytest.mark.parametrize("kind", ["plane strain", "axisymmetric"])
@pytest.mark.long
def test_springs_and_weak_terms(kind):
    """A spring as a condition and as a term, and a term with a gradient that acts as a pressure."""
    space, flat = sections.rectangle("triangle", **KINDS[kind]), kind == "plane strain"
    own = fv.WeakTerm(lambda s: 3 * ufl.dot(s.U, s.W) * s.ds(BOTTOM))
    pressure = fv.WeakTerm(lambda s: 0.1 * ufl.inner(ufl.cofac(s.F), s.grad(s.W)) * s.dx())
    sides = [BOTTOM, TOP, RIGHT] + [LEFT] * flat
    weight, material = fv.BodyForce((0, -0.1, 0)), cases.elastic(1, volumetric=fv.SimoTaylor(5))
    first = cases.static(space, material, [fv.Spring(BOTTOM, 3), fv.Pressure(sides, 0.1), weight])
    second = cases.static(space, material, [own, pressure, weight])
    assert second.displacement.x.array == pytest.approx(first.displacement.x.array, abs=1e-8)
    assert fv.reaction(first, BOTTOM)[1] == pytest.approx(0.1 * (1 if flat else np.pi))
    if not flat:
        with pytest.warns(UserWarning, match="lack the circumference"):
            fv.Problem(space, material, [fv.WeakTerm(lambda s: ufl.dot(s.U, s.W) * ufl.ds)])


@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("kind", ["plane strain", "axisymmetric"])
def test_confined_body_has_a_hydrostatic_pressure(cell, kind):
    walls = [
        fv.Fixed((BOTTOM, TOP), "y"),
        fv.Fixed(RIGHT if kind == "axisymmetric" else (LEFT, RIGHT), "x"),
    ]
    space = sections.rectangle(cell, **KINDS[kind])
    problem = cases.static(space, cases.elastic(2), [*walls, fv.BodyForce((0, -1, 0))])
    assert fv.evaluate(problem.pressure, [(0, 0), (0.7, 1)]) == pytest.approx([1, -1])


@pytest.mark.long
def test_spinning_ring_keeps_its_momentum():
    """A torus, whose section is a closed patch."""
    space = fv.SplineSpace(
        sections.ring(0.5, 1, (3, 0)), (8, 2), pressure_degree=2, kind="axisymmetric", twist=True
    )
    problem = fv.Problem(
        space,
        cases.soft(),
        scheme=fv.EnergyMomentum(),
        initial_velocity=lambda X: (0, 0.1, -0.2 * X[0]),
    )
    whole, hole = (2 * np.pi**2 * 3 * np.array([r**2, r**2 * (9 + 0.75 * r**2)]) for r in (1, 0.5))
    expected = np.outer([0.1, 0.2] * (whole - hole), [0, 1, 0])
    first = np.array(fv.momentum(problem))
    assert first == pytest.approx(expected, rel=1e-4)
    history = cases.run(problem, 3, 0.3)
    assert np.array(fv.momentum(problem)) == pytest.approx(first, rel=1e-8)
    assert history["potential"][-1] > 0.01 * history["kinetic"][0]


@pytest.mark.two_ranks
@pytest.mark.parametrize("patches", ["closed", "four"])
@pytest.mark.long
def test_tube_in_plane_strain(patches):
    if patches == "closed":
        body, cells, inner, outer = sections.ring(1, 2), (16, 4), "inner", "outer"
    else:
        quarter = sections.sector(1, 2)
        turned = (quarter.control_points @ [1, 1j, 0] * 1j**k for k in range(4))
        nets = [np.dstack([z.real, z.imag])[:: (-1) ** k] for k, z in enumerate(turned)]
        body = [
            fv.splines.Patch(quarter.degrees, quarter.knots, net, quarter.weights) for net in nets
        ]
        cells, inner, outer = (4, 4), "v_min", "v_max"
    space, angle = fv.SplineSpace(body, cells, pressure_degree=2, kind="plane_strain"), 0.3

    def turn(X, t):
        c, s = ufl.cos(angle), ufl.sin(angle)
        return (c - 1) * X[0] - s * X[1], s * X[0] + (c - 1) * X[1], 0

    problem = cases.static(space, cases.elastic(), [fv.Fixed(outer), fv.Displacement(inner, turn)])
    assert fv.moment(problem, inner) == pytest.approx([0, 0, 4 * np.pi * angle / 0.75], rel=1e-3)


def test_moment_balances_a_load():
    load, about = np.array([0.01, 0.02, 0.0]), np.array([0.3, -1, 2])
    problem = cases.static(
        cases.cube(), cases.elastic(), [fv.Fixed("z_min"), fv.Traction("z_max", load)]
    )
    x, top = problem.space.position + problem.displacement, problem.space.ds("z_max")
    arm = [integral(problem.space, top, x[i]) for i in range(3)] - about
    assert fv.moment(problem, "z_min", about) == pytest.approx(-np.cross(arm, load), abs=1e-10)


@pytest.mark.long
def test_flat_mesh_with_three_coordinates():
    def square(z):
        x, domain = (
            np.array([(0, 0, z), (1, 0, z), (0, 1, z), (1, 1, z)], float),
            basix.ufl.element("P", "triangle", 1, shape=(3,)),
        )
        return mesh.create_mesh(
            MPI.COMM_SELF, np.array([[0, 1, 3], [0, 3, 2]]), ufl.Mesh(domain), x
        )

    space = fv.LagrangeSpace(square(0), kind="axisymmetric")
    modulus = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
    modulus.x.array[:] = 2
    conditions = [
        fv.Fixed(BOTTOM, "y"),
        fv.Pressure(TOP, lambda X, t: 2 * (1 / 0.8 - 0.8**2) + X[2]),
    ]
    problem = cases.static(space, fv.Material(fv.NeoHookean(modulus)), conditions)
    assert fv.evaluate(problem.displacement, (0, 1)) == pytest.approx([0, -0.2, 0], abs=1e-8)
    with pytest.raises(ValueError, match=r"must lie in the plane z = 0"):
        fv.LagrangeSpace(square(0.1), kind="plane_strain")


@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs kind='plane_strain' or"),
        ({"kind": "plane_stress"}, "kind must be"),
        ({"kind": "plane_strain", "twist": True}, "twist=True needs"),
        ({"kind": "axisymmetric", "lower": (-0.01, 0)}, r"must not cross its axis.*\(-0.01, "),
    ],
)
def test_unusable_sections_are_refused(cell, options, words):
    with pytest.raises(ValueError, match=words):
        sections.rectangle(cell, **options)


def test_solid_takes_no_kind():
    with pytest.raises(ValueError, match="is for a two-dimensional mesh"):
        cases.cube(kind="plane_strain")


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    "condition",
    [
        fv.Traction(TOP, lambda X, t: (0, 0, t)),
        fv.BodyForce((0, 0, 1)),
        fv.WeakTerm(lambda s: s.W[2] * s.ds(TOP)),
        fv.Displacement(TOP, lambda X, t: (0, 0, X[0] * t)),
        fv.Displacement(TOP, lambda X, t: (0.1 * t, 0, 0)),
    ],
)
def test_motion_that_the_section_cannot_have_is_refused(condition):
    space = sections.rectangle("triangle", kind="axisymmetric")
    with pytest.raises(ValueError, match="twist=True, and points on its axis"):
        cases.static(space, cases.elastic(), [fv.Fixed(BOTTOM), condition]).step(0.1)


@pytest.mark.parametrize(
    ("kind", "held", "words"),
    [
        ("plane strain", "y", "free to move along x;"),
        ("plane strain", "x", "free to move along y and to turn about z;"),
        ("axisymmetric", "x", "free to move along y;"),
        ("twisting", "y", "free to turn about y;"),
    ],
)
def test_rigid_motions_are_named(kind, held, words):
    with pytest.raises(ValueError, match=words):
        cases.static(
            sections.rectangle("triangle", **KINDS[kind]), cases.elastic(), [fv.Fixed(BOTTOM, held)]
        )


def test_collapsing_cell_is_reported():
    space = sections.rectangle("triangle", (2, 1), (6, 4), kind="axisymmetric")
    press = fv.Displacement(TOP, lambda X, t: (0, -0.45 * t, 0))
    with pytest.warns(UserWarning, match=r"a cell is .* at \(1\.9"):
        cases.run(cases.static(space, cases.elastic(), [fv.Fixed(BOTTOM), press]), 1, 0.1)


@pytest.mark.two_ranks
@pytest.mark.long
def test_pictures_of_a_section_and_of_the_body(folder):
    pytest.importorskip("pyvista")
    from matplotlib.image import imread

    space = sections.rectangle("triangle", (1, 2), kind="axisymmetric")
    problem, widths = cases.static(space, cases.elastic(), [fv.Fixed(BOTTOM)]), []
    for revolve in (0, 270, 360):
        fv.save_picture(
            problem, folder / "a.png", "pressure", revolve=revolve, view=(0, 0, 1), size=(400, 300)
        )
        middle = imread(folder / "a.png")[150, :, :3]
        widths.append((np.ptp(middle, axis=1) > 0.05).sum())
        space.comm.barrier()
    assert widths == pytest.approx([120, 240, 240], rel=0.15)
    with pytest.raises(ValueError, match="revolve needs"):
        fv.save_picture(cases.bending(), folder / "a.png", revolve=360)


@pytest.mark.two_ranks
def test_axis_is_no_part_of_the_surface():
    def everywhere(x):
        return np.full(x.shape[1], True)

    space = sections.rectangle("triangle", kind="axisymmetric")
    material = cases.elastic(1, volumetric=fv.QuadraticVolumetric(3))
    squeeze = fv.Pressure((LEFT, RIGHT, TOP), 0.3)
    problem = cases.static(space, material, [fv.Fixed(BOTTOM, "y"), fv.Fixed(LEFT, "x"), squeeze])
    assert fv.evaluate(problem.pressure, (0, 0.5)) == pytest.approx(0.3)
    sags = [
        fv.evaluate(cases.static(space, material, conditions).displacement, (0, 0.5))[1]
        for where in (everywhere, (BOTTOM, RIGHT, TOP))
        for conditions in [[fv.Fixed(where), fv.BodyForce((0, -1, 0))]]
    ]
    assert sags[0] == pytest.approx(sags[1]) and sags[0] < -0.01
    with pytest.warns(UserWarning, match="holds the axis"):
        cases.static(space, material, [fv.Fixed(LEFT)])
    with pytest.raises(ValueError, match="its facets lie on the axis"):
        cases.static(space, material, [fv.Traction(LEFT, (0, 1, 0))])


def test_narrow_bore_is_no_axis():
    space = sections.rectangle("splines", (2e-3, 2e3), (4, 1), (1e-3, 0), kind="axisymmetric")
    widen = fv.Displacement("x_max", (1e-4, 0, 0), "x")
    problem = cases.static(space, cases.elastic(), [fv.Fixed(("y_min", "y_max"), "y"), widen])
    bore = 1e-3 + fv.evaluate(problem.displacement, (1e-3, 1e3))[0]
    assert bore == pytest.approx(np.sqrt(2.1e-3**2 - 3e-6), rel=1e-4)


@pytest.mark.long
def test_fibres_that_would_twist_the_body_are_reported():
    def solve(*fibres):
        material = fv.Material(fv.HolzapfelGasserOgden(1, 1, 1, fibres))
        cases.static(sections.rectangle("triangle", kind="axisymmetric"), material, fv.Fixed(TOP))

    solve((0, 1, 1), (0, 1, -1))
    with pytest.warns(UserWarning, match="the body would twist"):
        solve((0, 1, 1))
