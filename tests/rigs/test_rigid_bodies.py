"""Rigid bodies, against closed forms and against faces with the same prescribed motion."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
import sections
import ufl
from dolfinx import mesh
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

import fenics_visco as fv

FLOOR, TOP = cases.plane("z", 0), cases.plane("z", 1)
STILL, FREE = (0, 0, 0), (None, None, None)
SCHEMES = fv.QuasiStatic(), fv.GeneralizedAlpha(), fv.EnergyMomentum()
TIGHT = {"snes_rtol": 1e-13}


def block(cell, count=2):
    if cell == "splines":
        return cases.cube((count,) * 3, pressure_degree=2)
    grid = mesh.create_unit_cube(MPI.COMM_WORLD, count, count, count, mesh.CellType[cell])
    return fv.LagrangeSpace(grid)


def plate(**options):
    return fv.RigidBody(TOP, **{"centre": (0.5, 0.5, 1.2)} | options)


@pytest.mark.two_ranks
@pytest.mark.parametrize("kind", ["section", pytest.param("solid", marks=pytest.mark.long)])
def test_rod_is_driven_past_a_whole_turn_by_a_moment(kind):
    """Rivlin's, with A = ψ = 1 and a length of 7."""
    rod, torque = fv.splines.rectangle((0, 0), (1, 7)), np.pi * (0.7 + 0.3) / 2
    if kind == "section":
        space = fv.SplineSpace(rod, (2, 28), pressure_degree=2, kind="axisymmetric", twist=True)
    else:
        space = fv.SplineSpace(sections.revolved(rod), (1, 14, 8), pressure_degree=2)
    moment = 0, lambda t: torque * t, 0
    end = fv.RigidBody(
        "y_max", centre=(0, 7, 0), displacement=STILL, rotation=(0, None, 0), moment=moment
    )
    rubber = fv.Material(fv.MooneyRivlin(0.7, 0.3), volume_penalty=2 * (kind == "solid"))
    problem = cases.static(space, rubber, [fv.Fixed("y_min"), end])
    history = cases.run(problem, 1, 0.05)
    found = fv.rigid_motion(problem, "y_max")[1][1], fv.reaction(problem, "y_max")[1]
    errors = np.divide(found, (7, -np.pi / 4 * (0.7 + 2 * 0.3))) - 1
    print(f"angle {errors[0]:.1e}, axial force {errors[1]:.1e}")
    assert np.abs(errors).max() < (4e-6 if kind == "section" else 3e-4)
    assert fv.moment(problem, "y_max") == pytest.approx(
        [0, torque, 0], abs=1e-2 * (kind == "solid") + 1e-7
    )
    assert history["external_work"][-1] == pytest.approx(torque * 7 / 2, rel=0.03)


@pytest.mark.two_ranks
def test_long_bushing():
    space = fv.SplineSpace(sections.ring(1, 2), (16, 6), pressure_degree=2, kind="plane_strain")

    def core(**options):
        conditions = [fv.Fixed("outer"), fv.RigidBody("inner", centre=(0, 0), **options)]
        return cases.static(space, cases.elastic(), conditions)

    angle = fv.rigid_motion(core(moment=(0, 0, 4 * np.pi * 0.6 / 0.75)), "inner")[1][2]
    shift = fv.rigid_motion(core(force=(1e-4, 0, 0)), "inner")[0][0]
    errors = angle / 0.6 - 1, shift / 1e-4 * 4 * np.pi / (np.log(2) - 3 / 5) - 1
    print(f"torsional {errors[0]:.1e}, radial {errors[1]:.1e}")
    assert np.abs(errors).max() < 4e-5


@pytest.mark.long(sample=2)
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", ["splines", "tetrahedron"])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_loaded_body_is_where_its_face_takes_those_loads(cell, solver):
    space, force, moment = block(cell), np.array([0.1, -0.05, 0.2]), np.array([0.02, 0.03, 0.08])
    loaded = plate(force=force, moment=moment)
    problem = cases.static(space, cases.elastic(), [fv.Fixed(FLOOR), loaded], solver=solver)
    shift, rotation = fv.rigid_motion(problem, TOP)
    assert np.linalg.norm(rotation) > 0.4
    turn = ufl.as_matrix(Rotation.from_rotvec(rotation).as_matrix() - np.eye(3))
    motion = fv.Displacement(
        TOP, lambda X, t: ufl.as_vector(shift) + turn * (X - ufl.as_vector(loaded.centre))
    )
    for support in (motion, plate(displacement=shift, rotation=rotation)):
        driven = cases.static(space, cases.elastic(), [fv.Fixed(FLOOR), support])
        for own in (problem, driven):
            assert fv.reaction(own, TOP) == pytest.approx(force, abs=1e-7)
            assert fv.moment(own, TOP, shift + loaded.centre) == pytest.approx(moment, abs=1e-7)


@pytest.mark.parametrize("rotation", [(0, 0, lambda t: 7 * t), (None, None, lambda t: 7 * t)])
@pytest.mark.long
def test_whole_turns_in_one_step_are_not_lost(rotation):
    space = fv.SplineSpace(fv.splines.box((-0.5, -0.5, 0), (0.5, 0.5, 10)), (1, 1, 12))
    end = fv.RigidBody("z_max", centre=(0, 0, 10), displacement=STILL, rotation=rotation)
    torques = []
    for steps in (1, 10):
        problem = cases.static(space, cases.elastic(), [fv.Fixed("z_min"), end])
        cases.run(problem, 2 * np.pi / 7, 2 * np.pi / 7 / steps)
        torques.append(fv.moment(problem, "z_max")[2])
    assert torques[0] == pytest.approx(torques[1]) and torques[0] > 0.08
    assert fv.rigid_motion(problem, "z_max")[1] == pytest.approx([0, 0, 2 * np.pi], abs=1e-6)


@pytest.mark.release(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", SCHEMES[1:], ids=str)
def test_mass_on_a_block_rings_and_decays(scheme):
    """A sheared layer with a mass on top: G* k cot(kH) = m ω², with k = ω √(ρ/G*)."""
    mass, density, tau = 2.0, 0.05, 0.3

    def equation(z):
        omega = complex(*z)
        modulus = 1 + 0.5 * 1j * omega * tau / (1 + 1j * omega * tau)
        k = omega * np.sqrt(density / modulus)
        gap = modulus * k / np.tan(k) - mass * omega**2
        return gap.real, gap.imag

    expected = fsolve(equation, (0.7, 0.03))
    space = sections.rectangle("quadrilateral", cells=(1, 4), kind="plane_strain")
    rubber = fv.Material(fv.NeoHookean(1), [fv.Maxwell(0.5, tau)], density=density)
    sides, top = (cases.plane("x", 0), cases.plane("x", 1)), cases.plane("y", 1)
    body = fv.RigidBody(top, centre=(0.5, 2), displacement=(None, 0, 0), rotation=STILL, mass=mass)
    conditions = [fv.Fixed(cases.plane("y", 0)), fv.Fixed(sides, "y"), body]
    problem = fv.Problem(
        space, rubber, conditions, scheme=scheme, initial_velocity=lambda X: (1e-4 * X[1], 0, 0)
    )
    history = cases.run(problem, 18, 0.05, record={"x": lambda p: fv.rigid_motion(p, top)[0][0]})
    assert history["kinetic"][0] == pytest.approx(1e-8 * (mass + density / 3) / 2)
    x = history["x"][100::10]
    factors = np.linalg.lstsq(np.c_[x[1:-1], x[:-2]], x[2:])[0]
    root = np.log(np.roots([1, *-factors])[0]) / 0.5
    errors = np.array([abs(root.imag), -root.real]) / expected - 1
    print(f"frequency {errors[0]:.1e}, rate of decay {errors[1]:.1e}")
    assert (np.abs(errors) < (1e-3, 2e-3)).all()


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", ["splines", "tetrahedron"])
def test_free_body_with_a_rigid_part_keeps_energy_and_momenta(cell, release):
    inertia = [[0.3, 0.05, 0], [0.05, 0.2, 0], [0, 0, 0.25]]
    problem = fv.Problem(
        block(cell, 1),
        cases.elastic(1.0),
        plate(mass=2, inertia=inertia),
        scheme=fv.EnergyMomentum(),
        initial_velocity=lambda X: (0.3 * X[2] - 0.4 * X[1], 0.4 * X[0] + 0.2 * X[2] ** 2, 0.1),
        petsc_options=TIGHT,
    )
    record = {"momenta": lambda p: np.concatenate(fv.momentum(p)) @ np.arange(1, 7)}
    history = cases.run(problem, 150 if release else 15, 0.3, record=record)
    energy = history["kinetic"] + history["potential"]
    errors = [np.ptp(own) / abs(own[0]) for own in (energy, history["momenta"])]
    print(f"energy {errors[0]:.1e}, momenta {errors[1]:.1e}")
    assert max(errors) < 6e-12
    assert history["potential"].max() > 1e-3 * energy[0]
    assert np.abs(history["external_work"]).max() < 1e-10 * energy[0]


def shaken(scheme, rotation=(None, lambda t: 0.3 * ufl.sin(2 * t) ** 3, None), **options):
    body = plate(
        displacement=(None, None, lambda t: -0.1 * ufl.sin(t) ** 3),
        rotation=rotation,
        force=(lambda t: 0.1 * ufl.sin(t) ** 3, 0, 0),
        moment=(lambda t: 0.02 * t**3, 0, lambda t: 0.05 * t**3),
        mass=0.5,
        inertia=(0.1, 0.15, 0.2),
    )
    conditions = [fv.Fixed(FLOOR), body, fv.BodyForce(lambda X, t: (0, 0.05 * t**3, 0))]
    return fv.Problem(cases.cube(), cases.soft(), conditions, scheme=scheme, **options)


def test_driven_and_loaded_body_closes_the_balance_of_energy():
    history = cases.run(shaken(fv.EnergyMomentum(), petsc_options=TIGHT), 2, 0.2)
    assert np.abs(cases.balance(history)).max() < 1e-11 * history["external_work"][-1]


@pytest.mark.parametrize("scheme", [*SCHEMES, fv.GeneralizedAlpha(0, keep_volume=False)], ids=str)
@pytest.mark.long
def test_second_order(scheme):
    ends, balances = [], []
    for dt in (0.04, 0.02, 0.01):
        history = cases.run(problem := shaken(scheme), 1, dt)
        ends.append(np.concatenate(fv.rigid_motion(problem, TOP)))
        balances.append(abs(cases.balance(history)[-1]))
    order = np.log2(np.divide(*np.linalg.norm(np.diff(ends, axis=0), axis=1)))
    assert order == pytest.approx(2, abs=0.25)
    assert balances[2] < balances[1] / 3 + 1e-9
    assert ends[-1][[2, 4]] == pytest.approx([-0.1 * np.sin(1) ** 3, 0.3 * np.sin(2) ** 3])


@pytest.mark.long
def test_spinning_top_follows_eulers_equations():
    """On a speck of rubber. It starts with a spin, so its first acceleration is not zero."""
    inertia, omega = np.array([1.0, 2.0, 2.5]), np.array([0.5, 0.2, 0.6])
    problem = fv.Problem(
        cases.cube(),
        cases.elastic(1e-7),
        plate(mass=1, inertia=inertia),
        initial_velocity=lambda X: ufl.cross(ufl.as_vector(omega), X),
    )
    cases.run(problem, 2, 0.02)
    turned, dt = Rotation.identity(), 1e-3
    for _ in range(2000):
        half = turned * Rotation.from_rotvec(dt / 2 * turned.inv().apply(inertia * omega) / inertia)
        turned *= Rotation.from_rotvec(dt * half.inv().apply(inertia * omega) / inertia)
    assert fv.rigid_motion(problem, TOP)[1] == pytest.approx(turned.as_rotvec(), abs=3e-4)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("rotation", [FREE, (None, lambda t: 0.2 * t**3, None)], ids=["3", "2"])
@pytest.mark.long
def test_newton_converges_quadratically(scheme, rotation):
    problem = shaken(scheme, rotation, petsc_options=TIGHT | {"snes_lag_jacobian": 1})
    cases.assert_quadratic(problem, 0.6)


@pytest.mark.two_ranks
def test_weight_rests_on_two_pieces_that_share_the_body(tmp_path):
    """The upper piece is held by nothing else."""
    x = np.array([(x, y + k) for k in (0, 2) for y in (0, 1) for x in (0, 1)], dtype=float)
    cells = np.array([[0, 1, 2, 3], [4, 5, 6, 7]])[: 2 * (MPI.COMM_WORLD.rank == 0)]
    space = fv.LagrangeSpace(sections.from_arrays(cells, x), kind="plane_strain")
    floor, lower, upper = (cases.plane("y", y) for y in (0, 1, 2))
    body = fv.RigidBody((lower, upper), centre=(0.5, 1.5), mass=3)
    conditions = [fv.Fixed(floor), body, fv.BodyForce((0, -0.01, 0))]
    problem = cases.static(space, cases.elastic(2), conditions)
    forces = [fv.reaction(problem, where)[1] for where in (floor, lower, upper)]
    assert forces == pytest.approx([0.07, -0.05, 0.02])


@pytest.mark.two_ranks
def test_piston_sets_the_pressure_of_a_confined_body():
    walls = [fv.Fixed((f"{axis}_min", f"{axis}_max"), axis) for axis in "xy"]
    piston = plate(displacement=(0, 0, None), rotation=STILL, force=(0, 0, -3))
    problem = cases.static(
        cases.cube((2, 1, 2)), cases.elastic(), [*walls, fv.Fixed(FLOOR), piston]
    )
    assert fv.evaluate(problem.pressure, (0.3, 0.3, 0.3)) == pytest.approx(3)


@pytest.mark.two_ranks
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.long
def test_resumed_run_is_the_unbroken_one(scheme, folder):
    whole = cases.run(shaken(scheme), 1, 0.1)
    cases.run(shaken(scheme), 0.5, 0.1, output=folder, fields=[])
    resumed = cases.run(shaken(scheme), 1, 0.1, output=folder, fields=[], resume=True)
    for name in ("kinetic", "potential", "external_work"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-6, abs=1e-12)
    with pytest.warns(UserWarning, match="the motion of RigidBody differs"):
        other = shaken(scheme, (None, lambda t: 0.3 * ufl.sin(2 * t) ** 3 + t * (1 - t), None))
        cases.run(other, 1.1, 0.1, output=folder, fields=[], resume=True)


def test_mass_is_released_from_a_preload(folder):
    space, press = cases.cube(), fv.Displacement(TOP, (0.2, 0, -0.1))
    fv.save_checkpoint(
        held := cases.static(space, cases.elastic(1), [fv.Fixed(FLOOR), press]), folder
    )
    problem = fv.Problem(space, cases.elastic(1), [fv.Fixed(FLOOR), plate(mass=1e4, inertia=1e4)])
    fv.load_checkpoint(problem, folder)
    problem.step(0.5)
    moved = fv.rigid_motion(problem, TOP)[0] - (0.2, 0, -0.1)
    assert moved == pytest.approx(-fv.reaction(held, TOP) / 1e4 * 0.5**2 / 2, rel=1e-2, abs=1e-10)


@pytest.mark.release(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize("cell", ["splines", "tetrahedron"])
@pytest.mark.parametrize("scheme", SCHEMES[:2], ids=str)
def test_free_body_costs_few_more_iterations(cell, scheme):
    space, means = block(cell, 4 if cell == "splines" else 8), []
    driven = fv.Displacement(TOP, lambda X, t: (0.1 * t**2, 0, -0.03 * t**2))
    loaded = plate(force=(lambda t: 0.02 * t**2, 0, lambda t: -0.1 * t**2), mass=0.1, inertia=0.01)
    for support in (driven, loaded):
        conditions, counts = [fv.Fixed(FLOOR), support], []
        problem = fv.Problem(
            space, cases.elastic(0.1), conditions, scheme=scheme, solver="iterative"
        )
        problem.solver.getKSP().setMonitor(lambda _, k, norm, counts=counts: counts.append(k))
        cases.run(problem, 1, 0.125)
        means.append(np.count_nonzero(counts) / counts.count(0))
    print(f"iterations a solve: prescribed {means[0]:.1f}, rigid {means[1]:.1f}")
    assert means[1] < 4 / 3 * means[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"displacement": STILL, "force": (1, 0, 0)}, "x component of the force of Rig.* nothing"),
        ({"rotation": lambda t: t}, "must have three entries"),
        ({"force": (lambda X, t: t, 0, 0)}, r"must be a function of \(t\)"),
        ({"mass": -1}, "must not be negative"),
        ({"inertia": (1, 1, 3)}, "that of no body"),
        ({"centre": (0, 0)}, "needs three coordinates"),
        ({"displacement": (0.1, 0, 0)}, "motion of a RigidBody is not zero at t = 0"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fv.Problem(cases.cube(), cases.elastic(), [fv.Fixed(FLOOR), plate(**options)])


def test_supports_that_do_not_fit_are_reported():
    def solve(*conditions):
        cases.static(cases.cube(), cases.elastic(), conditions)

    with pytest.raises(ValueError, match="free to move along x and to turn about z;"):
        solve(plate(displacement=(None, 0, 0), rotation=(0, 0, None)))
    with pytest.raises(ValueError, match="touches another"):
        solve(plate(), fv.RigidBody("x_min", centre=STILL))
    with pytest.warns(UserWarning, match="if it moves in y, about x, about z"):
        solve(fv.Fixed(FLOOR), fv.Fixed("y_min", "y"), plate())


@pytest.mark.parametrize("angle", [0.8, 2.5])
def test_body_starts_with_the_initial_fields_of_its_face(angle):
    c, s = np.cos(angle) - 1, np.sin(angle)
    problem = fv.Problem(
        cases.cube(),
        cases.elastic(1),
        plate(mass=1e6, inertia=1e6),
        initial_displacement=lambda X: (c * X[0] - s * X[1], s * X[0] + c * X[1], 0),
        initial_velocity=lambda X: (X[2] ** 6, 0, 0),
    )
    assert fv.rigid_motion(problem, TOP)[1] == pytest.approx([0, 0, angle], abs=1e-8)
    assert fv.momentum(problem)[0][0] == pytest.approx(1e6, rel=1e-5)


def test_checkpoint_finds_each_body_by_its_face(folder):
    bodies = [plate(mass=1, force=(0.01, 0, 0)), fv.RigidBody(FLOOR, centre=STILL, mass=100)]
    first, swapped = (fv.Problem(cases.cube(), cases.soft(), own) for own in (bodies, bodies[::-1]))
    cases.run(first, 1, 0.05)
    fv.save_checkpoint(first, folder)
    fv.load_checkpoint(swapped, folder)
    for problem in (first, swapped):
        cases.run(problem, 1.5, 0.05)
    for where in (TOP, FLOOR):
        expected = fv.rigid_motion(first, where)[0]
        assert fv.rigid_motion(swapped, where)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES[1:], ids=str)
def test_driven_body_stops_at_a_corner_as_a_displacement_does(scheme):
    ramp, forces = fv.PiecewiseLinear([0, 0.5], [0, 0.1]), []

    def motion(X, t):
        c, s, x, y = ufl.cos(ramp(t)) - 1, ufl.sin(ramp(t)), X[0] - 0.5, X[1] - 0.5
        return ramp(t) + c * x - s * y, s * x + c * y, 0

    body = plate(displacement=(ramp, 0, 0), rotation=(0, 0, ramp), mass=1e3, inertia=1e3)
    for support in (fv.Displacement(TOP, motion), body):
        problem = fv.Problem(cases.cube(), cases.soft(), [fv.Fixed(FLOOR), support], scheme=scheme)
        history = cases.run(problem, 1, 0.1, record={"f": lambda p: fv.reaction(p, TOP)[0]})
        forces.append(history["f"])
    assert forces[1] == pytest.approx(forces[0], abs=1e-7)
    assert history["kinetic"][-1] < 0.1
    if isinstance(scheme, fv.EnergyMomentum):
        assert np.ptp(cases.balance(history)) < 1e-8


def test_rotation_vector_that_is_no_hinge_warns():
    body = plate(displacement=STILL, rotation=(None, 0, 0.7))
    with pytest.warns(UserWarning, match="no longer turns about their own axes"):
        cases.static(cases.cube((1, 1, 2)), cases.elastic(), [fv.Fixed(FLOOR), body])
