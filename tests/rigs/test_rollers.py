"""Rollers in any direction, and supports on edges and points."""

from mpi4py import MPI

import cases
import meshes
import numpy as np
import pytest
import sections
import ufl
from dolfinx import mesh
from scipy.spatial.transform import Rotation

import fenics_visco as fv

TURN = Rotation.from_rotvec((0.4, -0.7, 0.5)).as_matrix()
SCHEMES = fv.QuasiStatic(), fv.GeneralizedAlpha(), fv.EnergyMomentum()


def turned_cube(cell, turn, count=2):
    """The space, and a function that gives the locator of a face before the turn."""
    if cell == "splines":
        box = fv.splines.box((0, 0, 0), (1, 1, 1))
        patch = fv.splines.Patch(box.degrees, box.knots, box.control_points @ turn.T)
        space = fv.SplineSpace(patch, (count,) * 3, pressure_degree=2)
    else:
        grid = mesh.create_unit_cube(MPI.COMM_WORLD, count, count, count, mesh.CellType[cell])
        grid.geometry.x[:] = grid.geometry.x @ turn.T
        space = fv.LagrangeSpace(grid)
    return space, lambda axis, value: lambda x: np.isclose((turn.T @ x)[axis], value)


def corner(cell, turn, scheme, solver, count=2):
    """A cube in the corner of three walls, which is pressed and pulled sideways."""
    space, face = turned_cube(cell, turn, count)
    pull = fv.Traction(face(2, 1), lambda X, t: t * ufl.as_vector(turn @ (0.1, 0.05, -0.3)))
    conditions = [*(fv.Roller(face(axis, 0)) for axis in range(3)), pull]
    return fv.Problem(space, cases.soft(), conditions, scheme=scheme, solver=solver), face


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", ["splines", "tetrahedron"])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_turned_walls_give_the_turned_result(cell, solver, scheme):
    found = []
    for turn in (np.eye(3), TURN):
        problem, face = corner(cell, turn, scheme, solver)
        history = cases.run(problem, 1, 0.25)
        walls = tuple(face(axis, 0) for axis in range(3))
        vectors = fv.evaluate(problem.displacement, turn @ (1, 0, 0.5)), fv.reaction(problem, walls)
        floor = fv.reaction(problem, face(2, 0)) @ turn
        found.append([*(vectors @ turn).ravel(), history["external_work"][-1], *floor])
    assert found[1] == pytest.approx(found[0], abs=1e-7)


@pytest.mark.release
@pytest.mark.parametrize("cell", ["splines", "tetrahedron"])
def test_iterations_and_order_of_convergence(cell):
    most = []
    for turn in (np.eye(3), TURN):
        problem, counts = corner(cell, turn, fv.QuasiStatic(), "iterative", 5)[0], []
        problem.solver.getKSP().setMonitor(lambda _, k, norm, counts=counts: counts.append(k))
        cases.run(problem, 0.4, 0.2)
        most.append(max(counts))
    assert most[1] < 1.5 * most[0]
    space, face = turned_cube(cell, TURN)
    conditions = [
        fv.Roller(tuple(face(k, 0) for k in range(3))),
        fv.Pressure(face(2, 1), lambda X, t: t),
    ]
    options = {"snes_rtol": 1e-13, "snes_lag_jacobian": 1}
    cases.assert_quadratic(
        cases.static(space, cases.soft(), conditions, petsc_options=options), 0.7
    )


@pytest.mark.two_ranks
def test_sector_of_a_tube():
    space = fv.SplineSpace(
        sections.sector(1, 2, 0.4), (2, 6), pressure_degree=2, kind="plane_strain"
    )
    pressure = (np.log(1.5 / 1.125) + 1 / 1.125 - 1 / 1.5) / 2
    conditions = [fv.Roller("u_min"), fv.Roller("u_max"), fv.Pressure("v_min", pressure)]
    problem, radial = (
        cases.static(space, cases.elastic(), conditions),
        [np.sin(0.4), -np.cos(0.4), 0],
    )
    bore = np.sqrt(1.5)
    assert fv.evaluate(problem.displacement, radial) == pytest.approx(
        (bore - 1) * np.array(radial), rel=1e-4
    )
    hoop = pressure * bore * np.array([np.cos(0.4), np.sin(0.4), 0])
    assert fv.reaction(problem, "u_max") == pytest.approx(hoop, rel=1e-4)


@pytest.mark.parametrize("cell", ["splines", "linear", "quadratic"])
@pytest.mark.parametrize("volumetric", [fv.Incompressible(), fv.QuadraticVolumetric(10)], ids=str)
@pytest.mark.long
def test_plug_in_a_round_cup(cell, volumetric, tmp_path):
    """One Roller has the wall and the bottom. Incompressible, the plug is also closed on top."""
    if cell == "splines":
        space = fv.SplineSpace(sections.revolved(fv.splines.rectangle((0.5, 0), (1, 1))), (2, 2, 8))
    else:
        order = 1 + (cell == "quadratic")
        with meshes.model(tmp_path / "a.msh", ElementOrder=order, MeshSizeMax=0.45) as gmsh:
            gmsh.model.occ.addCylinder(0, 0, 0, 0, 1, 0, 1)
            gmsh.model.occ.synchronize()
            gmsh.model.addPhysicalGroup(3, [1])
        space = fv.LagrangeSpace(fv.read_mesh(tmp_path / "a.msh"))

    def cup(x):
        radius = np.hypot(x[0], x[2])
        return np.isclose(x[1], 0) | np.isclose(radius, 1) | (cell == "splines") & (radius < 0.501)

    top, confined = cases.plane("y", 1), isinstance(volumetric, fv.Incompressible)
    load = [fv.Roller(top), fv.BodyForce((0, -0.1, 0))] if confined else [fv.Pressure(top, 2)]
    conditions = [fv.Roller(cup), fv.Spring(cases.plane("y", 0), 0.1), *load]
    problem = cases.static(space, cases.elastic(1, volumetric=volumetric), conditions)
    points = [(0.7, 1, 0), (0.6, 0.5, 0.6), (0, 0, 0.8)]
    U, P = (fv.evaluate(own, points) for own in (problem.displacement, problem.pressure))
    if confined:
        assert pytest.approx([-0.05, 0, 0.05], abs=2e-4) == P
        return
    s = 1 + U[0, 1]
    assert 10 * (1 - s) - 2 / 3 * s ** (-5 / 3) * (s**2 - 1) == pytest.approx(2, rel=1e-2)
    assert pytest.approx(np.multiply(points, (0, s - 1, 0)), abs=3e-3) == U


@pytest.mark.long
def test_sliding_around_a_curve_is_reported():
    space = fv.SplineSpace(sections.ring(1, 2), (8, 2), kind="plane_strain")
    core = fv.RigidBody("inner", centre=(0, 0), rotation=(0, 0, lambda t: t))
    problem = cases.static(
        space, cases.elastic(volumetric=fv.SimoTaylor(5)), [core, fv.Roller("outer")]
    )
    problem.step(0.02)
    assert fv.evaluate(problem.displacement, (2, 0))[1] == pytest.approx(0.04, rel=0.01)
    with pytest.warns(UserWarning, match="around a curved Roller"):
        problem.step(0.2)


def point(*place):
    return lambda x: np.isclose(x.T, place).all(axis=1)


@pytest.mark.long(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", ["splines", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_points_and_edges_hold_rigid_motions(cell, solver):
    space, face = turned_cube(cell, np.eye(3))
    edge = fv.Displacement(lambda x: face(0, 0)(x) & face(2, 0)(x), (0.1, 0, 0), "x")
    conditions = [fv.Fixed(face(2, 0), "z"), edge, fv.Fixed(point(0, 0, 0), "y")]
    loads = [fv.Traction(face(2, 1), (0, 0, 1.5 - 1.5**-2)), fv.BodyForce((1e-5, 2e-5, 0))]
    problem = cases.static(space, cases.elastic(1), conditions + loads, solver=solver)
    expected = [0.1 + 1.5**-0.5 - 1, 1.5**-0.5 - 1, 0.5]
    assert fv.evaluate(problem.displacement, (1, 1, 1)) == pytest.approx(expected, abs=2e-3)
    assert fv.reaction(problem, edge.where)[0] == pytest.approx(-1e-5, rel=1e-3)
    assert fv.reaction(problem, point(0, 0, 0))[1] == pytest.approx(-2e-5, rel=1e-3)


def test_point_on_smooth_splines_is_refused():
    with pytest.raises(ValueError, match="where the splines are smooth"):
        cases.static(
            turned_cube("splines", np.eye(3))[0], cases.elastic(), fv.Fixed(point(0.5, 0, 0))
        )


@pytest.mark.parametrize("suffix", ["msh", "inp"])
def test_named_edges_and_points_of_a_file(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    with meshes.model(path, ElementOrder=2, MeshSizeMax=0.6, SaveGroupsOfNodes=1) as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        for name, dim, upper in (
            ("pin", 0, (0, 0, 0)),
            ("hinge", 1, (0, 1, 0)),
            ("all", 3, (1,) * 3),
        ):
            gmsh.model.addPhysicalGroup(dim, meshes.within(gmsh, dim, (0, 0, 0), upper), name=name)
    with pytest.warns() if suffix == "inp" else np.errstate():
        space = fv.LagrangeSpace(fv.read_mesh(path))
    lift = fv.Displacement("hinge", lambda X, t: (0.1 * X[1] ** 2, 0, 0), "x")
    conditions = [fv.Fixed(cases.plane("z", 0), "z"), lift, fv.Fixed("pin", "y")]
    problem, y = cases.static(space, cases.elastic(), conditions), np.linspace(0, 1, 7)
    U = fv.evaluate(problem.displacement, np.outer(y, (0, 1, 0)))
    assert U[:, 0] == pytest.approx(0.1 * y**2) and U[0, 1] == pytest.approx(0)
