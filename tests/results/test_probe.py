from mpi4py import MPI

import cases
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import create_unit_cube

import fenics_visco as fv


def test_points_on_a_true_curved_surface_are_found():
    mesh = fv.SplineSpace(fv.splines.tube(1, 2, 1), (8, 1, 1)).mesh
    position = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, (3,))))
    position.interpolate(lambda x: x)
    angles = np.linspace(0, 2 * np.pi, 50)
    for radius, tolerance in ((1, 3e-3), (1.4, 1e-13), (2, 6e-3)):
        points = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), angles / 7])
        assert fv.evaluate(position, points) == pytest.approx(points, abs=tolerance)
    with pytest.raises(ValueError, match=r"\(0.9, 0, 0.5\) is outside"):
        fv.evaluate(position, (0.9, 0, 0.5))


@pytest.mark.parametrize("element", [("Lagrange", 3, (3,)), ("DG", 1, (3,)), ("N2curl", 1)])
def test_any_element_on_tetrahedra(element):
    function = fem.Function(fem.functionspace(create_unit_cube(MPI.COMM_WORLD, 2, 2, 2), element))
    function.interpolate(lambda x: (x[1], 2 * x[2], 1 - x[0]))
    points = np.vstack([np.random.default_rng(4).random((20, 3)), [(1, 1, 1), (0, 0.5, 1)]])
    expected = np.column_stack([points[:, 1], 2 * points[:, 2], 1 - points[:, 0]])
    assert fv.evaluate(function, points) == pytest.approx(expected, abs=1e-12)


def test_scalars_and_mistakes():
    problem = cases.bending()
    assert isinstance(fv.evaluate(problem.pressure, cases.TIP), float)
    assert fv.evaluate(problem.velocity.sub(0), cases.TIP) == pytest.approx(10)
    with pytest.raises(ValueError, match="outside"):
        fv.evaluate(problem.pressure, (0.5, 0.5, 6.001))
    with pytest.raises(ValueError, match="point must have shape"):
        fv.evaluate(problem.pressure, (0, 0))
    with pytest.raises(ValueError, match="recover"):
        fv.evaluate(problem.internal_variables["Q_0"], cases.TIP)


@pytest.mark.two_ranks
def test_mesh_that_is_moved_is_searched_anew():
    box = create_unit_cube(MPI.COMM_WORLD, 1, 1, 2)
    held = [fv.Fixed(cases.plane(axis, 0), axis) for axis in "xyz"]
    for length in (1, 2):
        box.geometry.x[:, 2] *= length
        pull = fv.Displacement(cases.plane("z", length), (0, 0, 0.1 * length), "z")
        problem = cases.static(fv.LagrangeSpace(box), cases.elastic(), [*held, pull])
        assert fv.evaluate(problem.displacement, (0.5, 0.5, 0.5))[2] == pytest.approx(0.05)
    box.geometry.x[:, 0] *= 2
    with pytest.warns(UserWarning, match="mesh has been moved"):
        problem.step(1)
