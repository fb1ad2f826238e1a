"""Mistakes, doubts and files."""

import csv
import io

from mpi4py import MPI

import cases
import numpy as np
import pytest
import sections
import ufl
from dolfinx import fem
from dolfinx.io import VTKFile
from vibration_cases import force_on, sweep

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
PLATE = {"centre": (0.5, 0.5, 1)}
SHAKE = [fv.Displacement("z_min", (1, 0, 0))]


@pytest.fixture(scope="module")
def problem():
    plate = fv.RigidBody("z_max", displacement=(None, 0, None), mass=1, **PLATE)
    return cases.static(cases.cube(), cases.soft(), [fv.Fixed("z_min"), plate])


MISTAKES = {
    "from zero up": {"omega": [1, -1]},
    "must be real": {"omega": 1j},
    "is empty": {"excitation": []},
    "cannot depend on t": {"excitation": [fv.Pressure("x_min", lambda X, t: ufl.cos(t))]},
    "leave out the factor": {
        "excitation": [fv.Pressure("x_min", fv.PiecewiseLinear([0, 1], [1, 2]))]
    },
    "belongs to the Problem": {"excitation": [fv.Spring("x_min", 1)]},
    "nothing moves": {"excitation": [fv.Traction("x_min", (0, 0, 0))]},
    "excite that body": {"excitation": [fv.Displacement("z_max", (1, 0, 0))]},
    "has no such body": {"excitation": [fv.RigidBody("x_max", force=(1, 0, 0), **PLATE)]},
    "same centre": {"excitation": [fv.RigidBody("z_max", centre=(0, 0, 1), force=(1, 0, 0))]},
    "to the Problem": {"excitation": [fv.RigidBody("z_max", force=(1, 0, 0), mass=2, **PLATE)]},
    "excite that motion": {"excitation": [fv.RigidBody("z_max", force=(0, 1, 0), **PLATE)]},
    "obstacle of one in the Problem": {"excitation": [fv.Contact("x_min", "x_max")]},
    "needs output": {"fields": ["displacement"]},
    "an oscillation has": {"record": {"Q": lambda p: fv.recover(p, "Q_0")}},
    "changed its shape": {"record": {"u": lambda p: 1 if p.omega > 1 else None}},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_are_named(problem, words):
    arguments = {"omega": [1, 2], "excitation": SHAKE, "record": {}} | MISTAKES[words]
    with pytest.raises((TypeError, ValueError), match=words):
        fv.harmonic_response(problem, progress=False, **arguments)


def test_what_has_no_answer_is_refused():
    push, space = [fv.Traction("x_max", (1, 0, 0))], cases.cube()
    with pytest.raises(ValueError, match="free to move has no response"):
        sweep(fv.Problem(space, cases.soft()), [0, 1], push)
    massless = cases.static(space, cases.soft(density=None), [fv.Fixed("z_min")])
    with pytest.raises(ValueError, match="density is missing"):
        fv.modes(massless, 1)
    plate = fv.RigidBody("z_max", mass=1, **PLATE)
    with pytest.raises(ValueError, match="only 3 modes"):
        fv.modes(cases.static(space, cases.soft(density=None), [fv.Fixed("z_min"), plate]), 4)
    confined = cases.static(
        space, cases.soft(), [fv.Fixed(tuple(cases.BOX_FACES[:5])), fv.Fixed("z_max")]
    )
    with pytest.raises(ValueError, match="changes the volume"):
        sweep(confined, 1, [fv.Displacement("z_max", (0, 0, 1))])


def test_an_undamped_resonance_is_refused():
    problem = fv.Problem(cases.cube(), cases.elastic(1.0), [fv.Fixed("z_min")])
    omega = fv.modes(problem, 1).omega
    with pytest.raises(ValueError, match="resonance without damping"):
        sweep(problem, omega, [fv.Traction("z_max", (1, 0.3, 0))])


def test_sliding_contact_warns():
    space = sections.rectangle("splines", (3, 1), (6, 2), kind="plane_strain")
    floor = fv.Contact("y_min", fv.obstacles.Plane((0, 0), (0, 1)), friction=0.1)
    drag = fv.Displacement("y_max", lambda X, t: (t, -0.02, 0))
    problem = cases.static(space, cases.elastic(), [floor, drag])
    cases.run(problem, 0.3, 0.1)
    with pytest.warns(UserWarning, match="is sliding under 100%"):
        sweep(problem, 1, [fv.Displacement("y_max", (1, 0, 0))])


@pytest.mark.long
def test_files_plots_and_progress(problem, folder, monkeypatch):
    pyvista = pytest.importorskip("pyvista")
    monkeypatch.setattr("sys.stderr", stream := io.StringIO())
    record = {
        "=base": force_on("z_min"),
        "size": lambda p: abs(fv.evaluate(p.displacement, (1, 1, 1))[0]),
        "picture": lambda p: fv.save_picture(p, folder / f"{p.omega:g}.png", size=(200, 200)),
    }
    for _ in range(2):
        files = {"output": folder, "fields": ["displacement", "cauchy_stress"]}
        found = fv.harmonic_response(problem, [0.5, 2], SHAKE, record=record, **files)
    shapes = fv.modes(problem, 2, output=folder).shapes
    fv.save_picture(problem, folder / "shape.png", shapes[0], size=(200, 200))
    axes = found.plot(["=base_x", "=base_z"], path=folder / "bode.png")
    assert axes.lines[0].get_ydata() == pytest.approx(np.abs(found["=base_x"]))
    if MPI.COMM_WORLD.rank:
        return
    assert "frequency 2/2" in stream.getvalue()
    assert all(
        (folder / name).exists() for name in ("2.png", "earlier_1/response.csv", "modes.csv")
    )
    rows = list(csv.DictReader((folder / "response.csv").read_text().splitlines()))
    values = [float(row["'=base_x_real"]) + 1j * float(row["'=base_x_imag"]) for row in rows]
    assert values == found["=base_x"].tolist()
    reader = pyvista.get_reader(folder / "response_fields" / "fields.pvd")
    assert reader.time_values == [0.5, 2]
    reader.set_active_time_value(2)
    grid = reader.read()[0]
    corner = np.linalg.norm(grid.points - 1, axis=1).argmin()
    amplitude = grid["displacement_real"][corner, 0] + 1j * grid["displacement_imag"][corner, 0]
    assert abs(amplitude) == pytest.approx(found["size"][1])


def test_frame_that_is_cut_short_raises(problem, folder, monkeypatch):
    write = VTKFile.write_function

    def cut_short(*arguments):
        write(*arguments)
        for path in folder.rglob(f"*_p{MPI.COMM_WORLD.rank}_*.vtu"):
            path.write_bytes(path.read_bytes()[:-100])

    monkeypatch.setattr(VTKFile, "write_function", cut_short)
    with pytest.raises(OSError, match="cut short"):
        fv.modes(problem, 1, output=folder)


@pytest.mark.parametrize("owner", ["material", "condition"])
def test_constant_that_is_changed_after_the_last_step_warns(owner):
    space = cases.cube()
    mu, pull = fem.Constant(space.mesh, 1.0), fem.Constant(space.mesh, 0.1)
    conditions = [fv.Fixed("z_min"), fv.Pressure("z_max", lambda X, t: -pull)]
    problem = cases.static(space, fv.Material(fv.NeoHookean(mu)), conditions)
    {"material": mu, "condition": pull}[owner].value *= 2
    with pytest.warns(UserWarning, match=f"of a {owner} has been changed"):
        sweep(problem, 0, SHAKE)
    if owner == "material":
        with pytest.warns(UserWarning, match="but the stress"):
            fv.recover(problem, "cauchy_stress")
    fv.recover(problem, "J")
    problem.step(1.0)
    sweep(problem, 0, SHAKE)


@pytest.mark.long
def test_open_contact_leaves_a_soft_mode_as_it_is():
    space = sections.rectangle("splines", (10, 10), (4, 4), kind="axisymmetric")
    steel = fv.Material(fv.NeoHookean(8e4), density=8e-9, volumetric=fv.SimoTaylor(1.6e5))
    bed = fv.Spring("y_min", (0, 10**2 * 8e-9 * 10, 0))
    stop = fv.Contact("y_max", fv.obstacles.Plane((0, 15), (0, -1)))
    assert fv.modes(cases.static(space, steel, [bed, stop]), 1).omega == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("cells", [(5, 2), (6, 2)])
def test_plate_that_just_touches_is_open(cells):
    space = sections.rectangle("splines", (10, 2), cells, kind="plane_strain")
    plate, shaken = (
        fv.Contact("y_max", fv.obstacles.Plane((0, 2), (0, -1), displacement=(0, y, 0)))
        for y in (0, 1)
    )
    problem = cases.static(space, cases.elastic(), [fv.Fixed("y_min"), plate])
    with pytest.warns(UserWarning, match="shaking its obstacle does nothing"):
        found = sweep(problem, 0, [shaken], force=lambda p: fv.contact_force(p, plate)[1])
    assert found["force"] == 0
