import importlib.util
from xml.etree import ElementTree

import cases
import dolfinx
import matplotlib.image
import numpy as np
import pytest

import fenics_visco as fv
from fenics_visco.storage.pvd_index import PvdIndex


@pytest.mark.long
def test_pvd_is_read_back_at_full_order(tmp_path):
    pyvista = pytest.importorskip("pyvista")
    space = fv.SplineSpace(cases.elbow(), (2, 1, 1), pressure_degree=2)
    problem = fv.Problem(space, cases.soft(), [fv.Fixed("u_min"), fv.BodyForce((0, 0, -0.2))])
    names = ["displacement", "pressure", "piola_stress"]
    for end in (0.5, 1.0):
        options = {"fields": names, "field_format": "pvd", "field_interval": 0.2}
        cases.run(problem, end, 0.1, output=tmp_path, **options)

    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    assert reader.time_values == pytest.approx([0, 0.2, 0.4, 0.5, 0.6, 0.8, 1.0])
    reader.set_active_time_value(1.0)
    grid = reader.read()[0]
    functions = [problem.displacement, problem.pressure, fv.recover(problem, "piola_stress")]
    for function in functions:
        expected = fv.evaluate(function, grid.points).reshape(grid[function.name].shape)
        assert grid[function.name] == pytest.approx(expected, abs=1e-9)

    # Between the nodes, VTK's own interpolation must give our field too.
    cell, x, weights = grid.GetCell(1), [0.0] * 3, [0.0] * 64
    cell.EvaluateLocation(pyvista._vtk.reference(0), (0.2, 0.55, 0.9), x, weights)
    nodal = grid["displacement"][grid.get_cell(1).point_ids]
    assert weights @ nodal == pytest.approx(fv.evaluate(problem.displacement, x), abs=1e-9)


READ_VTX = """
import adios2, numpy, sys
with adios2.FileReader(sys.argv[1]) as file:
    names = "step", "geometry", "connectivity", "displacement"
    last = {name: file.read(name, step_selection=[2, 1]) for name in names}
numpy.savez(sys.argv[2], **last)
"""


def test_last_frame_of_a_vtx_file_has_the_mesh_and_the_values(tmp_path):
    if not importlib.util.find_spec("adios2"):
        pytest.skip("needs adios2")
    problem = cases.bending()
    cases.run(problem, 0.02, 0.01, output=tmp_path)
    # In a process of its own, as the package has another ADIOS2 than DOLFINx.
    cases.run_python("-c", READ_VTX, tmp_path / "fields.bp", tmp_path / "last.npz")
    last = np.load(tmp_path / "last.npz")
    assert last["step"] == pytest.approx(0.02)
    assert last["connectivity"].shape == (6, 1 + 27)
    expected = fv.evaluate(problem.displacement, last["geometry"])
    assert np.abs(expected).max() > 0.1
    assert last["displacement"] == pytest.approx(expected, abs=1e-12)


def test_history_plot(tmp_path):
    history = cases.run(cases.bending(), 0.01, 0.002, record={"$tip": cases.tip})
    ax = history.plot(path=tmp_path / "plots" / "energies.png")
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert list(lines) == ["kinetic", "potential", "dissipated", "balance"]
    assert lines["balance"] == pytest.approx(1.1e5, rel=1e-3)
    assert matplotlib.image.imread(tmp_path / "plots" / "energies.png").std() > 0
    (line,) = history.plot("kinetic", "$tip_x", path=tmp_path / "loop.svg").lines
    assert np.array_equal(line.get_xydata().T, [history["$tip_x"], history["kinetic"]])


@pytest.mark.long
def test_picture_shows_the_whole_body_in_the_fields_colours(tmp_path):
    pytest.importorskip("pyvista")
    problem = cases.bending()
    fv.save_picture(problem, tmp_path / "beam.png", "velocity", component="x", size=(400, 400))
    image = matplotlib.image.imread(tmp_path / "beam.png")[:330, 100:, :3]
    rows = np.flatnonzero((image < 0.9).any(axis=(1, 2)))
    assert rows[0] > 0
    assert len(rows) > 280
    top, bottom = (
        image[row][(image[row] < 0.9).any(axis=1)].mean(axis=0) for row in rows[[25, -25]]
    )
    assert top[1] > top[2]  # yellow, for the fast end
    assert bottom[2] > bottom[1]
    with pytest.raises(ValueError, match="component must be 2 letters"):
        fv.save_picture(problem, tmp_path / "beam.png", "cauchy_stress", component="x")


@pytest.mark.parametrize(
    ("name", "kind"), [("types", "vtx"), ("step", "vtx"), ("vtkGhostType", "pvd")]
)
def test_field_with_a_name_of_the_files_own_is_refused(name, kind, tmp_path):
    if kind == "vtx" and not dolfinx.has_adios2:
        pytest.skip("needs ADIOS2")
    with pytest.raises(ValueError, match=f"uses the name '{name}' itself"):
        cases.run(cases.bending(), 0.1, 0.1, output=tmp_path, fields={name: "J"}, field_format=kind)


def test_a_frame_is_added_to_the_index_in_place(tmp_path):
    index = PvdIndex(tmp_path / "fields.pvd", [(k / 10, f"{k}.pvtu") for k in range(1000)])
    # Rewriting the file would undo this.
    (tmp_path / "fields.pvd").write_text(
        (tmp_path / "fields.pvd").read_text().replace('"7.p', '"x.p')
    )
    index.add(100.0, "a&b.pvtu")
    files = [
        frame.get("file") for frame in ElementTree.parse(tmp_path / "fields.pvd").iter("DataSet")
    ]
    assert (len(files), files[7], files[-1]) == (1001, "x.pvtu", "a&b.pvtu")
