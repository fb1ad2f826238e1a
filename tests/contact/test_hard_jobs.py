"""The hard problems finish with the default settings, and within their counts of iterations."""

from mpi4py import MPI

import cases
import hard_jobs
import numpy as np
import pytest
from dolfinx import mesh

import fenics_visco as fv

pytestmark = [
    pytest.mark.filterwarnings("ignore::fenics_visco.AccuracyWarning"),
    pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning"),
]


def figures(name, tmp_path, factor=1):
    return hard_jobs.figures(hard_jobs.JOBS[name](factor, tmp_path / "part.msh"))


@pytest.mark.long(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize(("friction", "forces"), [(0, (0, 0.910)), (0.5, (0.564, 0.940))])
def test_dragged_indenter_takes_few_iterations(friction, forces):
    corners, shape = [(0, -1), (4, 0)], mesh.CellType.quadrilateral
    grid = mesh.create_rectangle(MPI.COMM_WORLD, corners, (32, 5), shape)
    grid.geometry.x[:, 1] = -(np.abs(grid.geometry.x[:, 1]) ** 1.5)
    path = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, -0.15, 0), (0.3, -0.15, 0)])
    roller = fv.obstacles.Cylinder((1.8, 1, 0), (0, 0, 1), 1, displacement=path)
    contact = fv.Contact(cases.plane("y", 0), roller, friction=friction)
    space = fv.LagrangeSpace(grid, kind="plane_strain")
    rubber = fv.Material(fv.NeoHookean(1.0), volume_penalty=2.0)
    problem = cases.static(space, rubber, [fv.Fixed(cases.plane("y", -1)), contact])
    history = cases.run(problem, 2, 0.1)
    assert len(history["time"]) == 21
    assert history["iterations"].sum() <= 3.5 * 20
    assert np.abs(fv.contact_force(problem, contact)[:2]) == pytest.approx(forces, abs=0.01)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("name", ["A0", "A", "B"])
def test_job_takes_five_iterations_a_step(name, tmp_path):
    run = figures(name, tmp_path)
    assert run["cuts"] == 0
    assert run["iterations"] <= 5 * run["steps"]


@pytest.mark.release
@pytest.mark.parametrize("name", ["C", "C2"])
def test_door_seal_takes_250_iterations(name, tmp_path):
    assert figures(name, tmp_path)["iterations"] <= 250


@pytest.mark.release
@pytest.mark.parametrize("name", ["bumper", "stiffening bumper"])
def test_crushed_bumper_comes_back_to_rest(name, tmp_path):
    assert figures(name, tmp_path)["force"] == pytest.approx([0, 0, 0], abs=1)


@pytest.mark.release
def test_keypad_with_sharp_corners_reaches_the_board(tmp_path):
    assert figures("sharp keypad", tmp_path)["force"][1] > 0
