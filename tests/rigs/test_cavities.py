"""Cavities, against closed forms and against the follower pressure that they find."""

from mpi4py import MPI

import cases
import meshes
import numpy as np
import pytest
import sections
import ufl

import fenics_visco as fv

SCHEMES = fv.QuasiStatic(), fv.GeneralizedAlpha(), fv.EnergyMomentum()
WALLS = [fv.Fixed(cases.plane(axis, 0), axis) for axis in "xyz"]


def sphere_pressure(v):
    inner, outer = np.cbrt([v, 1 + (v - 1) / 1.25**3])
    return 2 * (1 / outer - 1 / inner + (outer**-4 - inner**-4) / 4)


def sphere(kind, tmp_path=None):
    """A space with the wall "v_min", its supports, and the share of the sphere that it is."""
    if kind == "section":
        shell = sections.sector(1, 1.25)
        return fv.SplineSpace(shell, (4, 2), pressure_degree=2, kind="axisymmetric"), WALLS[1:2], 2
    with meshes.model(tmp_path / "a.msh", ElementOrder=2, MeshSizeMax=0.18) as gmsh:
        occ, right = gmsh.model.occ, np.pi / 2
        balls = [[(3, occ.addSphere(0, 0, 0, r, -1, 0, right, right))] for r in (1.25, 1)]
        occ.cut(*balls)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [1])
    space = fv.LagrangeSpace(fv.read_mesh(tmp_path / "a.msh"))
    return space, WALLS, 8


def inside(x):
    return np.isclose(np.linalg.norm(x, axis=0), 1)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["section", "tetrahedra"])
def test_thick_sphere_passes_its_peak(kind, tmp_path):
    space, supports, parts = sphere(kind, tmp_path)
    cavity = fv.Cavity(inside, volume=lambda t: (1 + 2 * t) ** 3)
    problem = cases.static(space, cases.elastic(), [*supports, cavity])
    record = {name: lambda p, k=k: fv.cavity_state(p, inside)[k] for k, name in enumerate("vp")}
    history = cases.run(problem, 1, 0.04, record=record)
    v = (1 + 2 * history["time"]) ** 3
    assert history["v"] == pytest.approx(4 / 3 * np.pi * v / parts, rel=2e-4)
    error = np.abs(history["p"][1:] / sphere_pressure(v[1:]) - 1).max()
    print(f"largest error {error:.1e}, peak {history['p'].max():.5f}")
    assert error < (2e-6 if kind == "section" else 2e-3)
    assert history["external_work"][-1] == pytest.approx(history["potential"][-1], rel=5e-3)
    area = np.pi * 9 * 2 / parts
    assert fv.reaction(problem, cases.plane("y", 0))[1] == pytest.approx(
        area * history["p"][-1] * (1 if kind == "section" else -1), rel=2e-3
    )


@pytest.mark.two_ranks
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_gas_in_a_thick_sphere(solver):
    space, supports, _ = sphere("section")
    gas = fv.Cavity(inside, ambient=0.1, amount=10)
    problem = cases.static(space, cases.elastic(), [*supports, gas], solver=solver)
    volume, pressure = fv.cavity_state(problem, inside)
    errors = volume / (2 / 3 * np.pi) / 2.69631 - 1, pressure / sphere_pressure(2.69631) - 1
    print(f"volume {errors[0]:.1e}, pressure {errors[1]:.1e}")
    assert np.abs(errors).max() < 3e-6


def tube(kind):
    """Part of a tube of radii 1 and 1.5 and length 2: space, supports, end, share, its axis."""
    if kind == "section":
        wall = fv.splines.rectangle((1, 0), (1.5, 2))
        return fv.SplineSpace(wall, (2, 3), kind="axisymmetric"), [], "y", "x_min", 1
    if kind == "whole":
        return fv.SplineSpace(fv.splines.tube(1, 1.5, 2), (8, 1, 2)), [], "z", "inner", 1
    angle = {"half": np.pi * 0.9, "wedge": 0.5}[kind]
    patch = sections.extruded(sections.sector(1, 1.5, angle), 2)
    space = fv.SplineSpace(patch, (6, 1, 2), pressure_degree=2)
    return space, [fv.Roller(("u_min", "u_max"))], "z", "v_min", angle / (2 * np.pi)


@pytest.mark.two_ranks
@pytest.mark.parametrize("kind", ["section", "whole", "half", "wedge"])
@pytest.mark.parametrize("end", ["wall", "piston"])
@pytest.mark.long
def test_liquid_in_a_tube_between_planes(kind, end):
    """A sliding plane that stretches the tube leaves it without stress across its wall."""
    space, supports, axis, wall, share = tube(kind)
    bottom, top = cases.plane(axis, 0), cases.plane(axis, 2)
    stretch = 1.3 if end == "piston" else 1
    lid = fv.Displacement(top, [2 * (stretch - 1)] * 3, axis)
    centring = [fv.Spring(bottom, 1e-9)] * (kind == "whole")
    conditions = [*supports, *centring, fv.Fixed(bottom, axis), lid, fv.Cavity(wall, volume=1.2)]
    problem = cases.static(space, cases.elastic(), conditions)
    # The closed form, with the squared hoop stretches at both radii.
    a, b = 1.2 / stretch, (1 + 0.2 / 2.25) / stretch
    expected = (np.log(a / b) / stretch + (1 / b - 1 / a) / stretch**2) / 2
    found = fv.cavity_state(problem, wall)
    assert found == pytest.approx((1.2 * 2 * np.pi * share, expected), rel=3e-3)


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("kind", ["section", "whole", "wedge"])
def test_rigid_cap_feels_the_pressure(kind):
    space, supports, axis, wall, share = tube(kind)
    bottom, top, k = cases.plane(axis, 0), cases.plane(axis, 2), "xyz".index(axis)
    along = [None if i == k else 0 for i in range(3)]
    freedoms = {} if kind == "whole" else {"displacement": along, "rotation": (0, 0, 0)}
    centre, tilt = 2 * np.eye(3)[k], (0.1 * (kind == "whole"), 0, 0)
    cap = fv.RigidBody(top, centre=centre, moment=tilt, **freedoms)
    conditions = [*supports, fv.Fixed(bottom), cap, fv.Cavity(wall, volume=lambda t: 1 + 0.3 * t)]
    problem = cases.static(space, cases.elastic(), conditions)
    history = cases.run(problem, 1, 0.25, record={"p": lambda p: fv.cavity_state(p, wall)[1]})
    volume, pressure = fv.cavity_state(problem, wall)
    assert volume == pytest.approx(1.3 * 2 * np.pi * share, rel=3e-3)
    assert fv.reaction(problem, bottom)[k] == pytest.approx(-pressure * volume / 2.6, rel=1e-6)
    work = np.trapezoid(history["p"], volume / 1.3 * (1 + 0.3 * history["time"]))
    assert np.ptp(history["potential"]) == pytest.approx(work, rel=0.02)


@pytest.mark.parametrize("part", ["whole", "quarter", "half with a lid"])
@pytest.mark.long
def test_hole_in_plane_strain(part):
    if part == "whole":
        space = fv.SplineSpace(sections.ring(1, 2), (16, 4), pressure_degree=2, kind="plane_strain")
        conditions, share = [fv.Spring("outer", 1e-9)], 1
    else:
        space = fv.SplineSpace(
            sections.sector(1, 2), (6, 4), pressure_degree=2, kind="plane_strain"
        )
        lid = fv.RigidBody("u_max", centre=(0, 0), displacement=(0, 0.2, 0), rotation=(0, 0, 0))
        conditions, share = (
            [fv.Roller("u_min"), fv.Roller("u_max") if part == "quarter" else lid],
            4,
        )
    problem = cases.static(space, cases.elastic(), [*conditions, fv.Cavity(inside, volume=1.5)])
    volume, pressure = fv.cavity_state(problem, inside)
    assert volume == pytest.approx(1.5 * np.pi / share, rel=1e-4)
    if part != "half with a lid":
        assert pressure == pytest.approx((np.log(1.5 / 1.125) + 1 / 1.125 - 1 / 1.5) / 2, rel=1e-3)
        return
    angles = np.linspace(0, np.pi / 2, 400)
    X = np.c_[np.sin(angles), -np.cos(angles)]
    x, y = (X + fv.evaluate(problem.displacement, 1.00001 * X)[:, :2]).T
    assert np.trapezoid(x, y) == pytest.approx(volume, rel=1e-4)


def breathing(scheme, gas, **options):
    space, supports, _ = sphere("section")

    def contents(t):
        return 1 + 0.5 * ufl.sin(t) ** 3

    filling = {"ambient": 1.0, "amount": contents} if gas else {"volume": contents}
    conditions = [*supports, fv.Cavity(inside, **filling)]
    return fv.Problem(space, cases.soft(), conditions, scheme=scheme, **options)


@pytest.mark.release(sample=2)
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("gas", [False, True])
def test_every_scheme_converges_and_resumes(scheme, gas, folder):
    pressures, balances = [], []
    for dt in (0.1, 0.05, 0.025):
        history = cases.run(problem := breathing(scheme, gas), 1, dt)
        pressures.append(fv.cavity_state(problem, inside)[1])
        balances.append(abs(cases.balance(history)[-1]))
    assert np.log2(abs(np.divide(*np.diff(pressures)))) > 1.7
    assert balances[2] < balances[1] / 3 + 1e-9
    cases.run(breathing(scheme, gas), 0.5, 0.1, output=folder, fields=[])
    problem = breathing(scheme, gas, solver="iterative")
    cases.run(problem, 1, 0.1, output=folder, fields=[], resume=True)
    assert fv.cavity_state(problem, inside)[1] == pytest.approx(pressures[0], rel=1e-5)
    options = {"snes_rtol": 1e-13, "snes_lag_jacobian": 1}
    cases.assert_quadratic(breathing(scheme, gas, petsc_options=options), 1.0)


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("wall", "supports", "words"),
    [
        ("inner", [fv.Fixed("z_min")], r"is open at \(.*, 2\), where nothing holds it"),
        ("inner", [fv.Fixed("z_min"), fv.Fixed("z_max", "x")], "spans no plane that is held"),
        ("outer", [fv.Fixed(("z_min", "z_max"))], "encloses no space outside the body"),
    ],
)
def test_surface_that_encloses_nothing_is_refused(wall, supports, words):
    with pytest.raises(ValueError, match=words):
        cases.static(tube("whole")[0], cases.elastic(), [*supports, fv.Cavity(wall, volume=1)])


@pytest.mark.parametrize(
    "options", [{}, {"volume": 1, "ambient": 1}, {"volume": 1, "amount": 2}, {"ambient": 0}]
)
def test_bad_contents_are_refused(options):
    with pytest.raises(ValueError, match="Cavity"):
        fv.Cavity("inner", **options)


@pytest.mark.two_ranks
@pytest.mark.parametrize("width", [0.7, 5])
def test_channel_between_two_clamped_strips(width):
    x = np.array([(x + k, y) for k in (-1, width) for y in (0, 2) for x in (0, 1)], dtype=float)
    cells = np.array([[0, 1, 2, 3], [4, 5, 6, 7]])[: 2 * (MPI.COMM_WORLD.rank == 0)]
    space = fv.LagrangeSpace(sections.from_arrays(cells, x), kind="plane_strain")
    ends, walls = (
        [cases.plane(axis, at) for at in (0, far)] for axis, far in (("y", 2), ("x", width))
    )
    problem = cases.static(space, cases.elastic(), [fv.Fixed(ends), fv.Cavity(walls, volume=1.01)])
    assert fv.cavity_state(problem, walls)[0] == pytest.approx(2.02 * width)


def test_cap_follows_the_support_that_wins():
    space, up = tube("whole")[0], (0, 0, 0.1)
    found = [
        fv.cavity_state(cases.static(space, cases.elastic(), conditions), "inner")
        for lid in (
            [fv.Displacement("z_max", up)],
            [fv.Displacement("z_max", (0, 0, 0)), fv.Displacement("z_max", up, "z")],
        )
        for conditions in [[fv.Fixed("z_min"), *lid, fv.Cavity("inner", volume=1)]]
    ]
    assert found[1] == pytest.approx(found[0])


@pytest.mark.two_ranks
def test_volume_in_a_confined_wall_needs_a_bulk_modulus():
    space, supports, *_ = tube("wedge")
    supports += [fv.Fixed("v_max"), fv.Roller(("front", "back")), fv.Cavity("v_min", volume=1.001)]
    with pytest.raises(ValueError, match="cannot change its volume"):
        cases.static(space, cases.elastic(), supports)
    problem = cases.static(space, cases.elastic(volumetric=fv.QuadraticVolumetric(1e4)), supports)
    assert fv.cavity_state(problem, "v_min")[1] == pytest.approx(1e4 * 0.001 / 1.25, rel=1e-3)


@pytest.mark.two_ranks
def test_cavity_that_is_given_twice():
    space = fv.SplineSpace(fv.splines.rectangle((1, 0), (1.3, 2)), (1, 3), kind="axisymmetric")
    conditions = [fv.Fixed(("y_min", "y_max")), fv.Cavity("x_min", ambient=1.0, amount=1.2)]
    again = fv.Cavity(cases.plane("x", 1), ambient=1.0, amount=1.2)
    with pytest.raises(ValueError, match="is given twice"):
        cases.static(space, cases.elastic(), [*conditions, again])
    with pytest.warns(fv.InputWarning, match="feel both pressures"):
        cases.static(space, cases.elastic(), [*conditions, fv.Cavity("x_min", ambient=2.0)])
