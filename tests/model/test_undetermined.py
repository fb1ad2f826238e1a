"""Pressures that no equation determines."""

from mpi4py import MPI

import basix.ufl
import cases
import numpy as np
import pytest
import ufl
from dolfinx import mesh

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
SOLVERS = ["direct", "iterative"]
HEAVY, GRAVITY = cases.elastic(density=1.0), fv.BodyForce((0, 0, -0.01))


def tetrahedra(x, cells):
    if MPI.COMM_WORLD.rank:
        x, cells = x[:0], cells[:0]
    element = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))
    return fv.LagrangeSpace(mesh.create_mesh(MPI.COMM_WORLD, cells.astype(np.int64), element, x))


def five_to_a_cube(n):
    """A unit cube whose corner cells have three faces on the surface, as Gmsh's often do."""
    grid = np.arange((n + 1) ** 3).reshape(3 * (n + 1,))
    pattern, cells = [(0, 1, 2, 4), (3, 1, 2, 7), (5, 1, 4, 7), (6, 2, 4, 7), (1, 2, 4, 7)], []
    for i, j, k in np.ndindex(n, n, n):
        block = grid[i : i + 2, j : j + 2, k : k + 2]
        cells.append(block[:: (-1) ** i, :: (-1) ** j, :: (-1) ** k].ravel()[pattern,])
    return tetrahedra(np.argwhere(grid >= 0) / n, np.vstack(cells))


def cup(x):
    return (x[2] < 1e-9) | (np.abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scheme", [fv.QuasiStatic(), fv.GeneralizedAlpha()], ids=str)
def test_potted_block_with_corner_cells_that_are_wholly_held(scheme, solver):
    conditions = [fv.Fixed(cup), GRAVITY, fv.Pressure(cases.plane("z", 1), 0.5)]
    problem = fv.Problem(five_to_a_cube(4), HEAVY, conditions, scheme=scheme, solver=solver)
    problem.step(0.1)
    assert len(problem._model.undetermined.pinned) == 8  # the locator also takes the top's corners
    assert fv.reaction(problem, cup) == pytest.approx([0, 0, 0.51], abs=1e-7)
    assert fv.evaluate(problem.pressure, (0.4, 0.5, 0.3)) == pytest.approx(0.507)
    # The corner has the mean of its three neighbours, of which one lies a quarter higher.
    assert fv.evaluate(problem.pressure, (0, 0, 0)) == pytest.approx(0.51 - 0.0025 / 3, rel=1e-5)


@pytest.mark.long
def test_corner_cell_that_the_supports_distort_does_not_stop_the_run():
    lid = fv.Displacement(cases.plane("z", 1), lambda X, t: (0.02 * t, 0, 0))
    walls = [fv.Fixed(cases.plane(axis, 0)) for axis in "xy"]
    problem = cases.static(five_to_a_cube(2), HEAVY, [*walls, lid])
    problem.step(1.0)
    assert len(problem._model.undetermined.pinned) > 0
    assert fv.reaction(problem, cases.plane("z", 1))[0] > 0


def two_cubes():
    one = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    x, cells = one.geometry.x, one.geometry.dofmaps[0]
    return tetrahedra(np.vstack([x, x + np.array([2, 0, 0])]), np.vstack([cells, cells + len(x)]))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("neighbour", [fv.Incompressible(), fv.SimoTaylor(9.0)], ids=str)
def test_confined_piece_beside_a_free_one(solver, neighbour):
    materials = {
        lambda x: x[0] < 1.5: HEAVY,
        lambda x: x[0] > 1.5: cases.elastic(density=1.0, volumetric=neighbour),
    }
    conditions = [fv.Fixed(lambda x: x[0] < 1.5), fv.Fixed(cases.plane("z", 0)), GRAVITY]
    problem = cases.static(two_cubes(), materials, conditions, solver=solver)
    pressures = fv.evaluate(problem.pressure, [(0.5, 0.5, 0.5), (0.2, 0.3, 0), (2.5, 0.5, 0.5)])
    assert pressures[:2] == pytest.approx([0, 0.005], abs=1e-9)
    assert pressures[2] > 1e-3


def test_confined_piece_cannot_be_squeezed_whatever_stands_beside_it():
    squeeze = fv.Displacement(lambda x: x[0] > 1.5, lambda X, t: (0, 0, -0.01 * t * X[2]))
    problem = cases.static(two_cubes(), HEAVY, [fv.Fixed(cases.plane("z", 0)), squeeze])
    with pytest.raises(fv.ConvergenceError, match=r"confine .* by -1%, .* the point \(2\."):
        problem.step(1.0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_regions_that_are_confined_together_share_one_mean(solver):
    halves = {lambda x: x[2] < 0.5: cases.elastic(density=3.0), lambda x: x[2] > 0.5: HEAVY}
    walls = [fv.Fixed(face, face[0]) for face in cases.BOX_FACES]
    problem = cases.static(cases.cube((2, 2, 2)), halves, [*walls, GRAVITY], solver=solver)
    column = fv.evaluate(problem.pressure, [(0.3, 0.4, z) for z in (0, 0.5, 1)])
    assert column == pytest.approx(np.array([0.02, 0.005, 0]) - 0.0075, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_cell_with_more_pressures_than_free_displacements(solver):
    push = fv.Displacement(tuple(cases.BOX_FACES), lambda X, t: (t**2, 0, 0))
    problem = fv.Problem(cases.cube(), HEAVY, [push], solver=solver)
    cases.run(problem, 0.2, 0.1)
    pressures = fv.evaluate(problem.pressure, [(0, 0, 0), (1, 0.2, 1)])
    assert pressures == pytest.approx([1, -1], abs=1e-6)


def test_sliding_lid_that_tilts_warns_and_one_that_stays_flat_does_not():
    def step(lid, floor):
        walls = [fv.Fixed(face, face[0]) for face in cases.BOX_FACES[:4]]
        ends = [fv.Displacement("z_min", floor, "z"), fv.Displacement("z_max", lid, "z")]
        cases.static(cases.cube((2, 1, 2)), HEAVY, [*walls, *ends]).step(1.0)

    step(*2 * [lambda X, t: (0, 0, 0.04 * t)])
    with pytest.warns(UserWarning, match="has tilted or bent a face"):
        step(lambda X, t: (0, 0, 0.04 * t * (X[0] - 0.5)), (0, 0, 0))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron", "spline"])
def test_confined_body_with_cells_that_no_support_touches(cell, solver):
    if cell == "spline":
        space = cases.cube((4, 4, 4))
    else:
        cube = mesh.create_unit_cube(MPI.COMM_WORLD, 4, 4, 4, mesh.CellType[cell])
        cube.geometry.x[:] **= 3  # graded
        space = fv.LagrangeSpace(cube)
    shear = fv.Displacement(lambda x: x[0] < 2, lambda X, t: (t * X[2], 0, 0))
    problem = cases.static(space, cases.elastic(), [shear], solver=solver)
    problem.step(0.5)
    assert len(problem._model.undetermined.pinned) > 0
    assert np.abs(problem.pressure.x.array).max(initial=0) < 1e-4
