"""Bodies that start apart or overlapped, or that only a contact holds, and steps that are huge."""

import cases
import numpy as np
import pytest
import sections
import ufl
from contact_cases import boxes, disc, everywhere, forces, model, nodal_pressure
from mesh_samples import integral

import fenics_visco as fv
from fenics_visco.errors import SolverFailure
from fenics_visco.obstacles import Cylinder, Plane, Shape, Sphere
from fenics_visco.schemes.scheme import Step

pytestmark = pytest.mark.two_ranks


def square(cells=(2, 2), cell="triangle", **options):
    return boxes(cell, ((0, 0), (1, 1), cells), **options)


@pytest.mark.parametrize("solver", ["direct", pytest.param("iterative", marks=pytest.mark.long)])
@pytest.mark.parametrize(("length", "mu"), [(1, 1), (1e-5, 1e10), (1e4, 1e-7)])
def test_a_block_under_a_plate_in_any_units(length, mu, solver):
    plate = Plane((0, 1.1 * length), (0, -3), displacement=(0, lambda t: -0.3 * length * t, 0))
    conditions = [fv.Fixed("0 x_min", "x"), fv.Fixed("0 y_min", "y"), fv.Contact("0 y_max", plate)]
    space, material = square(warp=lambda x: length * x), fv.Material(fv.NeoHookean(mu))
    problem = cases.static(space, material, conditions, solver=solver)
    history, pressure = forces(problem, conditions[2], 1, 0.25), mu * (0.8**-2 - 0.8**2)
    assert history["force_y"][1] == 0
    assert history["force_y"][-1] == pytest.approx(-pressure * length / 0.8, rel=5e-4)
    assert nodal_pressure(problem, "0 y_max") == pytest.approx(pressure, rel=5e-4)


def test_a_tube_on_a_larger_shaft():
    space = sections.rectangle("splines", (2, 0.2), (6, 1), (1, 0), kind="axisymmetric")
    conditions = [
        fv.Fixed(("y_min", "y_max"), "y"),
        fv.Contact("x_min", Cylinder((0, 0), (0, 1), 1.3)),
    ]
    problem, inner, outer = cases.static(space, cases.elastic(), conditions), 1.3, np.sqrt(4.69) / 2
    exact = np.log(inner / outer) + (outer**-2 - inner**-2) / 2
    assert nodal_pressure(problem, "x_min") == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize("overlap", [1e-3, 0.3])
@pytest.mark.long
def test_a_tube_pressed_into_another(overlap):
    parts = ((1, 0), (2 + overlap, 0.2), (12, 2)), ((2, 0), (3, 0.2), (10, 3))
    ends = fv.Fixed(tuple(f"{k} y_{end}" for k in (0, 1) for end in ("min", "max")), "y")
    space = boxes("quadrilateral", *parts, kind="axisymmetric")
    problem = cases.static(space, cases.elastic(), [ends, fv.Contact("0 x_max", "1 x_min")])
    r = 3 + fv.evaluate(problem.displacement, (3, 0.1))[0]

    def inflation(inner, outer, gain):
        """The pressure in a tube whose squared radii have all gained the same."""
        a, b = 1 + gain / inner**2, 1 + gain / outer**2
        return (np.log(a / b) + 1 / b - 1 / a) / 2

    gains = r**2 - 5 - (2 + overlap) ** 2, r**2 - 9
    found = nodal_pressure(problem, ("0 x_max", "1 x_min"))
    assert found == pytest.approx(-inflation(1, 2 + overlap, gains[0]), rel=3e-3)
    assert found == pytest.approx(inflation(2, 3, gains[1]), rel=3e-3)


@pytest.mark.long
def test_a_closed_die_holds_a_pressure_of_many_moduli():
    material = fv.Material(fv.NeoHookean(1.0), volumetric=fv.QuadraticVolumetric(5000.0))
    lid = Plane((0, 1), (0, -1), displacement=lambda t: (0, -0.02 * t, 0))
    walls = [fv.Contact("0 y_max", lid), fv.Contact("0 x_max", Plane((1, 0), (-1, 0)))]
    supports = [fv.Fixed("0 x_min", "x"), fv.Fixed("0 y_min", "y")]
    history = forces(cases.static(square(), material, supports + walls), walls[0], 1, 0.5)
    assert history["force_y"][1:] == pytest.approx([-50.013, -100.027], rel=1e-3)
    with pytest.raises(fv.ConvergenceError, match=r"no room left|inside out"):
        cases.static(square(), cases.elastic(), supports + walls).step(1)


@pytest.mark.long
def test_a_groove_that_is_slightly_overfilled_warns():
    lid = Plane((0, 1), (0, -1), displacement=lambda t: (0, -0.2504 * t, 0))
    walls = lid, Plane((0, 0), (0, 1)), Plane((0, 0), (1, 0)), Plane((4 / 3, 0), (-1, 0))
    contacts = [fv.Contact("0", wall) for wall in walls]
    problem = cases.static(square((3, 3)), cases.elastic(), contacts)
    with pytest.warns(fv.AccuracyWarning, match="times the shear modulus .* no room left"):
        cases.run(problem, 1, 0.1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fenics_visco.AccuracyWarning")
def test_a_tube_between_frictionless_plates_does_not_drift(folder):
    with model(folder / "tube.msh", dim=2, ElementOrder=2, MeshSizeMax=0.45) as gmsh:
        occ = gmsh.model.occ
        (tube,), _ = occ.cut([(2, occ.addDisk(0, 0, 0, 5, 5))], [(2, occ.addDisk(0, 0, 0, 4, 4))])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tube[1]])
    space = fv.LagrangeSpace(fv.read_mesh(folder / "tube.msh"), kind="plane_strain")
    plates = Plane((0, 5), (0, -1), displacement=lambda t: (0, -t, 0)), Plane((0, -5), (0, 1))
    problem = cases.static(space, cases.elastic(), [fv.Contact(everywhere, x) for x in plates])
    history = cases.run(problem, 6, 0.4, record={"x": lambda p: fv.average(p, lambda s: s.U[0])})
    assert np.abs(history["x"]).max() < 0.05


@pytest.mark.long
@pytest.mark.parametrize("friction", [0, 0.5])
def test_a_tilted_block_falls_until_it_lies_flat(friction):
    turn = np.array([[0.96, 0.28, 0], [-0.28, 0.96, 0], [0, 0, 1]])
    contact = fv.Contact("0", Plane((0, -2), (0, 1)), friction=friction)
    conditions = [contact, fv.BodyForce((0, -0.01, 0))]
    problem = cases.static(square((3, 3), warp=lambda x: x @ turn), cases.elastic(1.0), conditions)
    assert fv.contact_force(problem, contact) == pytest.approx([0, 0.01, 0], abs=1e-8)
    for corner in np.array([(0, 0, 0), (1, 0, 0)]) @ turn:
        assert corner[1] + fv.evaluate(problem.displacement, corner)[1] == pytest.approx(
            -2, abs=1e-3
        )


@pytest.mark.long
def test_a_round_body_rests_on_a_floor(folder):
    contact = fv.Contact(everywhere, Plane((0, -0.3), (0, 1)), friction=0.5)
    conditions = [contact, fv.BodyForce(lambda X, t: (0, -0.01 - 0.05 * t, 0))]
    problem = cases.static(disc(folder / "disc.msh"), cases.elastic(1.0), conditions)
    assert forces(problem, contact, 1, 0.5)["force_y"][-1] == pytest.approx(0.06 * np.pi, rel=1e-3)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("push", [(0, 0.01, 0), (0.00501, -0.01, 0)])
def test_a_body_that_is_lifted_or_slides_away_has_no_equilibrium(push):
    conditions = [fv.Contact("0", Plane((0, 0), (0, 1)), friction=0.5), fv.BodyForce(push)]
    with pytest.raises(fv.ConvergenceError, match="held by contact alone"):
        cases.static(square(), cases.elastic(1.0), conditions)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.long
def test_an_indenter_under_a_force_goes_as_deep_as_that_force_needs(solver):
    space, path = cases.cube((4, 4, 2)), fv.PiecewiseLinear([0, 1], [0, -0.45])
    driven = fv.Contact("z_max", Sphere((0.5, 0.5, 2.4), 1, displacement=(0, 0, path)))
    problem = cases.static(space, cases.elastic(), [fv.Fixed("z_min"), driven])
    force, ball = forces(problem, driven, 1, 1)["force_z"][-1], Sphere((0.5, 0.5, 2.4), 1)
    rig = fv.RigidBody(ball, centre=(0.5, 0.5, 2.4), displacement=(0, 0, None), force=(0, 0, force))
    conditions = [fv.Fixed("z_min"), fv.Contact("z_max", ball), rig]
    problem = cases.static(space, cases.elastic(), conditions, solver=solver)
    assert fv.rigid_motion(problem, ball)[0][2] == pytest.approx(-0.45, abs=5e-5)


def cantilever(against, *more):
    """A slender beam above something thin, and a load that would bend it far past that."""
    space = boxes("quadrilateral", ((0, 1), (10, 1.3), (10, 1)), *more)
    contact, roots = (
        fv.Contact("0", against),
        ("0 x_min", "1 x_min", "1 x_max")[: 1 + 2 * len(more)],
    )
    load = fv.Traction("0 x_max", lambda X, t: (0, -1e-3 * t, 0))
    return cases.static(space, cases.elastic(), [fv.Fixed(roots), contact, load]), contact


@pytest.mark.parametrize("thin", ["obstacle", "body"])
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* sink into each other")
def test_a_huge_step_does_not_pass_through_what_is_thin(thin):
    if thin == "body":
        problem, contact = cantilever("1", ((9, 0.48), (11, 0.5), (4, 1)))
    else:
        problem, contact = cantilever(Shape(lambda x: abs(x[1] - 0.49) - 0.01))
    problem.step(1)
    assert fv.evaluate(problem.displacement, (10, 1))[1] == pytest.approx(-0.55, abs=0.1)
    assert fv.contact_force(problem, contact)[1] == pytest.approx(3e-4, rel=0.15)


@pytest.mark.long
def test_an_obstacle_cannot_jump_into_the_body():
    ball = Sphere((0.5, 1.3), 0.3, displacement=(0, lambda t: ufl.conditional(t > 0.5, -0.8, 0), 0))
    problem = cases.static(
        square((4, 4)), cases.elastic(), [fv.Fixed("0 y_min"), fv.Contact("0 y_max", ball)]
    )
    with pytest.raises(fv.ConvergenceError, match=r"pass through|inside out"):
        problem.step(1)
    assert problem.time == 0


def test_an_obstacle_that_is_too_small_for_the_mesh_warns():
    pin = fv.Contact("0 y_max", Sphere((0.3, 1.05), 0.03))
    with pytest.warns(UserWarning, match="too large for the curvature"):
        cases.static(square(), cases.elastic(), [fv.Fixed("0 y_min"), pin])


@pytest.mark.parametrize("dt", [1, 0.05])
@pytest.mark.long
def test_a_foil_thinner_than_the_allowed_depth_does_not_pass_through(dt):
    foil = Shape(lambda x: abs(x[1] - 1.001) - 0.001, displacement=lambda t: (0, -0.2 * t, 0))
    conditions = [fv.Fixed("0 x_min", "x"), fv.Fixed("0 y_min", "y"), fv.Contact("0 y_max", foil)]
    history = forces(cases.static(square(), cases.elastic(), conditions), conditions[2], 1, dt)
    assert history["force_y"][-1] == pytest.approx(0.8 - 0.8**-3, rel=1e-3)


def test_an_obstacle_that_starts_buried_warns():
    with pytest.warns(UserWarning, match="starts inside the body"):
        conditions = [fv.Fixed("0 y_min"), fv.Contact("0 y_max", Sphere((0.5, 0.4), 0.3))]
        cases.static(square(), cases.elastic(), conditions)


@pytest.mark.parametrize("degree", [1, 4])
@pytest.mark.long
def test_the_pressure_adds_up_to_the_force_at_any_degree(degree):
    space = sections.rectangle(
        "splines", (2, 0), (16, 4), (-2, -1), kind="plane_strain", pressure_degree=degree
    )
    contact = fv.Contact("y_max", Sphere((0.03, 0.9), 1))
    problem = cases.static(space, cases.elastic(), [fv.Fixed("y_min"), contact])
    pressure, width = fv.recover(problem, "contact_pressure"), 1 + problem.displacement[0].dx(0)
    found = integral(space, space.ds("y_max"), pressure * width)
    assert found == pytest.approx(-fv.contact_force(problem, contact)[1], rel=0.03)


@pytest.mark.parametrize("push", [0.35, 20])
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* sink into each other")
def test_a_punch_cannot_jump_into_a_finely_meshed_pad(push):
    far = (5, -4), (25, 0), (20, 1)
    space = boxes(
        "quadrilateral", ((0, -1), (0.4, 0), (4, 4)), ((0, 0.01), (0.3, 0.5), (3, 2)), far
    )
    contact = fv.Contact("1 y_min", ("0 y_max", "2 y_max"))
    conditions = [fv.Fixed(("0 y_min", "2 y_min")), fv.Fixed(("0 x_min", "1 x_min"), "x"), contact]
    conditions.append(fv.Displacement("1 y_max", lambda X, t: (0, -push * t, 0)))
    problem = cases.static(space, cases.elastic(volume_penalty=3), conditions)
    if push > 1:
        with pytest.raises(SolverFailure, match="pass through"):
            problem.integrator.attempt(Step(1.0, 1.0))
    else:
        with cases.quiet_about_cells():
            assert forces(problem, contact, 1, 1)["force_y"][-1] > 0.1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* sink into each other")
def test_a_ring_whose_ends_overlap_warns():
    def rolled(x):
        angle = (2 * np.pi + 0.02) * x[:, 0]
        return (1 + x[:, 1:2] / 2) * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])

    space = boxes("quadrilateral", ((0, 0), (1, 1), (24, 2)), warp=rolled)
    with pytest.warns(UserWarning, match="overlaps itself"):
        cases.static(
            space, cases.elastic(), [fv.Fixed("0 y_min"), fv.Contact("0 x_min", "0 x_max")]
        )


@pytest.mark.parametrize("gap", [0, 0.05, -0.05])
@pytest.mark.long
def test_two_spline_bodies_with_unmatched_cells(gap):
    blocks = [fv.splines.rectangle((0, y), (1, y + 1)) for y in (0, 1 + gap)]
    faces = {f"{k} {side}": (k, side) for k in (0, 1) for side in ("y_min", "y_max")}
    with pytest.raises(ValueError, match="each patch number"):
        fv.splines.Body(blocks, pieces=[[0], [0]])
    body = fv.splines.Body(blocks, faces=faces, pieces=[[1], [0]])
    space = fv.SplineSpace(body, [(3, 3), (4, 4)], kind="plane_strain", pressure_degree=2)
    contact = fv.Contact("1 y_min", "0 y_max")
    top = fv.Displacement("1 y_max", lambda X, t: (0, -(0.2 + gap) * t, 0), "y")
    conditions = [fv.Fixed("x_min", "x"), fv.Fixed("0 y_min", "y"), top, contact]
    problem = cases.static(space, cases.elastic(), conditions)
    assert forces(problem, contact, 1, 0.5)["force_y"][-1] == pytest.approx(0.9**-3 - 0.9, rel=1e-3)
    pressures = nodal_pressure(problem, ("1 y_min", "0 y_max"))
    assert pressures == pytest.approx(0.9**-2 - 0.9**2, rel=0.01)
