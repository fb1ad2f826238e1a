"""What happens within a step, between the nodes or on an unnamed surface is not missed."""

import cases
import numpy as np
import pytest
import sections
import ufl
from contact_cases import boxes, forces, model

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks


def block(size, cells):
    return sections.rectangle("splines", size, cells, kind="plane_strain")


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("dt", [0.102, 0.051])
def test_travel_before_the_touch_is_no_slip(dt):
    path = fv.PiecewiseLinear([0, 1.02], [(0, 0, 0), (0.306, -1.02, 0)])
    plate = fv.obstacles.Plane((0, 2), (0, -1), displacement=path)
    contact = fv.Contact("y_max", plate, friction=1.0)

    def force(steps):
        problem = cases.static(block((2, 1), (4, 2)), cases.elastic(), [fv.Fixed("y_min"), contact])
        cases.run(problem, 1.02, steps)
        return fv.contact_force(problem, contact)

    assert force(dt) == pytest.approx(force([1, 1.005, 1.01, 1.015, 1.02]), rel=0.03)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fenics_visco.AccuracyWarning")
@pytest.mark.parametrize("steps", [{"dt": 0.2}, {"dt": 0.01, "tolerance": 1e-3}])
def test_roller_does_not_pass_through_a_block_in_one_step(steps):
    path = fv.PiecewiseLinear([0, 1], [(0, 0, 0), (41, 0, 0)])
    roller = fv.obstacles.Sphere((-20, 5.85), 5, displacement=path)
    contact = fv.Contact(("y_max", "x_min", "x_max"), roller)
    rubber = fv.Material(fv.NeoHookean(1.0), [fv.Maxwell(0.5, 1.0)])
    problem = cases.static(block((1, 1), (3, 2)), rubber, [fv.Fixed("y_min"), contact])
    record = {"force": lambda p: -fv.contact_force(p, contact)[1]}
    history = fv.simulate(problem, end=1, record=record, progress=False, **steps)
    # In short steps the peak is 1.15. Longer ones need not land on it.
    assert history["force"].max() == pytest.approx(1.15, rel=0.2)
    assert history["dissipated"][-1] > 0


@pytest.mark.long
def test_blade_between_the_nodes_warns():
    def distance(x):
        return ufl.sqrt((x[0] - 1.37) ** 2 + ufl.min_value(x[1] - 1.05, 0) ** 2 + 1e-30) - 0.05

    blade = fv.obstacles.Shape(distance, displacement=lambda t: (0, -0.5 * t, 0))
    conditions = [fv.Fixed("y_min"), fv.Contact("y_max", blade)]
    problem = cases.static(block((4, 1), (2, 2)), cases.elastic(), conditions)
    with pytest.warns(fv.AccuracyWarning, match=r"cells near \(1\.[34]"):
        cases.run(problem, 1, 0.02)


def test_unnamed_surface_in_an_obstacle_warns():
    plate = fv.obstacles.Plane((0, 1), (0, -1), displacement=lambda t: (0, -0.45 * t, 0))
    conditions = [fv.Fixed("x_min"), fv.Contact("y_min", plate)]
    problem = cases.static(block((1, 1), (2, 2)), cases.elastic(), conditions)
    with pytest.warns(fv.AccuracyWarning, match="does not name it"):
        cases.run(problem, 1, 0.25)


@pytest.mark.long
def test_unnamed_surface_in_the_body_warns():
    patches = [fv.splines.rectangle((0, 0), (2, 1)), fv.splines.rectangle((0.5, 1.1), (1.5, 2))]
    space = fv.SplineSpace(
        fv.splines.Body(patches, pieces=[[0], [1]]), cells=(4, 4), kind="plane_strain"
    )
    conditions = [
        fv.Fixed(cases.plane("y", 0)),
        fv.Displacement(cases.plane("y", 2), lambda X, t: (0, -0.5 * t, 0)),
        fv.Contact(cases.plane("x", 2), fv.obstacles.Plane((3, 0), (-1, 0))),
    ]
    with pytest.warns(fv.AccuracyWarning, match="inside another part of the body"):
        cases.run(cases.static(space, cases.elastic(), conditions), 1, 0.25)


def dragged_block(where):
    """A block with sharp corners is pressed into a pad, and dragged until its front curls under."""
    space = boxes("triangle", ((0, 0), (3, 1), (18, 6)), ((0.6, 1.01), (1.7, 1.7), (8, 6)))
    path = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, -0.2, 0), (0.4, -0.2, 0)])
    contact = fv.Contact(where, "0 y_max", friction=0.3)
    conditions = [fv.Fixed("0 y_min"), fv.Displacement("1 y_max", path), contact]
    problem = cases.static(space, cases.elastic(volume_penalty=2.0), conditions)
    return forces(problem, contact, 2, 0.2, min_dt=0.01)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fenics_visco.AccuracyWarning")
def test_a_sharp_corner_is_dragged_if_its_side_is_named_and_else_the_error_says_so():
    history = dragged_block("1")
    assert len(history["time"]) == 11
    assert history["iterations"].sum() < 100
    with pytest.raises(fv.ConvergenceError, match=r"cause may be that the surface at \(1.7, 1.0"):
        dragged_block("1 y_min")


@pytest.mark.long
def test_a_hard_corner_stays_out_of_a_pad_or_warns_of_its_cells():
    def pressed(cells, punch):
        space = boxes("triangle", ((0, 0), (2, 1), (cells, 4)), ((0.6, 1), (1.2, 2), punch))
        parts = {
            "box 0": cases.elastic(volume_penalty=2.0),
            "box 1": fv.Material(fv.NeoHookean(1e3)),
        }
        press = fv.Displacement("1 y_max", lambda X, t: (0, -0.25 * t, 0))
        conditions = [fv.Fixed("0 y_min"), press, fv.Contact("1 y_min", "0 y_max")]
        cases.run(problem := cases.static(space, parts, conditions), 1, 0.25)
        return problem

    problem, x = pressed(8, (4, 4)), np.linspace(0, 2, 401)
    top = np.column_stack([x, 1 + 0 * x, 0 * x])
    top += fv.evaluate(problem.displacement, top)
    assert np.interp([0.6, 1.2], top[:, 0], top[:, 1]) == pytest.approx(0.75, abs=0.02 * 0.25)
    with pytest.warns(fv.AccuracyWarning, match="sink into each other"):
        pressed(2, (1, 1))


@pytest.mark.long
def test_a_wiper_blade_does_not_flip_unseen(folder):
    right = [(0.4, 0), (0.8, 5), (0.3, 5.2), (0.3, 7), (1.5, 7.2), (1.5, 8)]
    outline = [(-0.4, 0), *right, *((-x, y) for x, y in right[:0:-1])]
    with model(folder / "blade.msh", dim=2, ElementOrder=2, MeshSizeMax=0.3) as gmsh:
        occ = gmsh.model.occ
        points = [occ.addPoint(*corner, 0) for corner in outline]
        lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
        face = occ.addPlaneSurface([occ.addCurveLoop(lines)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [face])
    space = fv.LagrangeSpace(fv.read_mesh(folder / "blade.msh"), kind="plane_strain")
    glass = fv.obstacles.Plane((0, 0), (0, 1), displacement=lambda t: (3 * t, t, 0))
    contact = fv.Contact(lambda x: x[1] < 5.3, glass, friction=0.3)
    problem = cases.static(space, cases.elastic(), [fv.Fixed(cases.plane("y", 8)), contact])
    with pytest.raises(fv.ConvergenceError, match=r"at t = 0\.66.* would snap"):
        cases.run(problem, 1, 0.02)


def test_options_that_would_replace_the_steps_are_ignored_with_a_warning():
    plate = fv.obstacles.Plane((0, 1), (0, -1), displacement=lambda t: (0, -0.1 * t, 0))
    contact = fv.Contact("y_max", plate)
    conditions = [fv.Fixed("y_min", "y"), fv.Fixed("x_min", "x"), contact]
    options = {"petsc_options": {"snes_linesearch_type": "bt"}}
    rubber = fv.Material(fv.NeoHookean(1.0))
    with pytest.warns(fv.InputWarning, match="snes_linesearch_type"):
        problem = cases.static(block((1, 1), (2, 2)), rubber, conditions, **options)
    problem.step(1)
    assert -fv.contact_force(problem, contact)[1] == pytest.approx(np.power(0.9, -3) - 0.9, 1e-5)


@pytest.mark.long(sample=1)
@pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning")
@pytest.mark.parametrize(("strain", "cells"), [(0.45, 4), (0.4, 8), (0.3, 16), (0.5, 2), (0.5, 4)])
def test_side_of_a_block_does_not_fold_onto_the_plate_in_a_long_step(strain, cells):
    plate = fv.obstacles.Plane((0, 1), (0, -1), displacement=lambda t: (0, -strain * t, 0))
    contact = fv.Contact(("y_max", "x_max"), plate)
    conditions = [fv.Fixed("y_min", "y"), fv.Fixed("x_min", "x"), contact]
    rubber = fv.Material(fv.NeoHookean(1.0), volume_penalty=2.0)
    space = fv.SplineSpace(fv.splines.rectangle((0, 0), (1, 1)), (cells,) * 2, kind="plane_strain")
    problem = cases.static(space, rubber, conditions)
    cases.run(problem, 1, 1)
    stretch = 1 - strain
    assert fv.contact_force(problem, contact)[1] == pytest.approx(stretch - stretch**-3, 1e-5)
