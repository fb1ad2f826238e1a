"""A checkpoint gives each term its own state, in whatever order the conditions are listed."""

import cases
import contact_cases
import numpy as np
import own_terms
import pytest
import released_runs
from test_promises import ALLOWED, STORED, check_resumed

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks


def reversed_problem(problem):
    conditions = problem.conditions[::-1]
    return fv.Problem(problem.space, problem.material, conditions, scheme=problem.scheme)


def check_reversed(problem, measure, folder):
    """After loading, and a step later, the reversed problem shows what the first one does."""
    cases.run(problem, 0.3, 0.15, output=folder, fields=[])
    other = reversed_problem(problem)
    cases.run(other, 0.3, 0.15, output=folder, fields=[], resume=True)
    first, second = np.reshape(measure(problem), (2, -1))
    assert np.abs(first - second).max() > 0.1 * np.abs(first).max()
    assert measure(other) == pytest.approx(measure(problem), abs=1e-13)
    for run in (problem, other):
        run.step(0.05)
    assert measure(other) == pytest.approx(measure(problem), abs=1e-6)


def contact_forces(problem, conditions):
    contacts = [condition for condition in conditions if isinstance(condition, fv.Contact)]
    return np.array([fv.contact_force(problem, contact) for contact in contacts])


def test_obstacles_on_rigid_bodies(folder):
    problem = released_runs.two_balls()
    balls = [
        condition.against for condition in problem.conditions if isinstance(condition, fv.Contact)
    ]

    def measure(p):
        motions = [fv.rigid_motion(p, ball)[0] for ball in balls]
        return np.c_[contact_forces(p, problem.conditions), motions]

    check_reversed(problem, measure, folder)


def test_obstacles_that_start_in_one_place(folder):
    paths = (
        fv.PiecewiseLinear([0, 0.15, 0.4], [(0, 0, 0), (x, 0, 0), (0.9 * x, -depth, 0)])
        for x, depth in ((-0.6, 0.2), (0.6, 0.1))
    )
    balls = [fv.obstacles.Sphere((1, 2.01), 1, displacement=path) for path in paths]
    conditions = [fv.Fixed("y_min"), *(fv.Contact("y_max", ball, friction=0.4) for ball in balls)]
    problem = cases.static(released_runs.slab((8, 2)), cases.soft(), conditions)
    check_reversed(problem, lambda p: contact_forces(p, conditions), folder)
    fv.load_checkpoint(
        alone := cases.static(problem.space, problem.material, conditions[::2]), folder
    )
    fv.load_checkpoint(problem, folder)
    assert contact_forces(alone, conditions[2:]) == pytest.approx(
        contact_forces(problem, conditions[2:])
    )


def test_rigid_bodies_with_one_centre(folder):
    plates = [fv.obstacles.Plane((0, 1), (0, -1)), fv.obstacles.Plane((0, 0), (0, 1))]
    guided = {"centre": (0, 0), "displacement": (0, None, 0), "rotation": (0, 0, 0)}
    conditions = [fv.Fixed("x_min"), *map(fv.Contact, ("y_max", "y_min"), plates)]
    for plate, force in zip(plates, (lambda t: -0.2 * t, lambda t: 0.1 * t), strict=True):
        conditions.append(fv.RigidBody(plate, force=(0, force, 0), **guided))
    conditions[1:3] = [
        fv.Contact(lambda x, y=y: np.isclose(x[1], y) & (x[0] > 0.9), plate)
        for y, plate in zip((1, 0), plates, strict=True)
    ]
    problem = cases.static(released_runs.slab(), cases.soft(), conditions)
    check_reversed(problem, lambda p: np.array([fv.rigid_motion(p, x)[0] for x in plates]), folder)


def test_pairs_of_surfaces_that_locators_select(folder):
    parts = ((0, 0), (1, 1), (2, 1)), ((0, 1.01), (1, 2), (2, 1)), ((0, 2.02), (1, 3), (2, 1))
    faces = [
        (cases.plane("y", low), cases.plane("y", high)) for low, high in ((1, 1.01), (2, 2.02))
    ]
    conditions = [
        fv.Fixed("0 y_min"),
        fv.Displacement("1 x_min", lambda X, t: (0.05 * t, -0.2 * t, 0)),
        fv.Displacement("2 y_max", lambda X, t: (0, -0.8 * t, 0)),
        *(fv.Contact(*pair, friction=0.3) for pair in faces),
    ]
    problem = cases.static(contact_cases.boxes("quadrilateral", *parts), cases.soft(), conditions)
    check_reversed(problem, lambda p: contact_forces(p, conditions), folder)


@pytest.mark.long
@pytest.mark.parametrize("scheme", [fv.QuasiStatic(), fv.EnergyMomentum()], ids=str)
def test_cavities(scheme, folder):
    given = released_runs.cavities()
    problem = fv.Problem(given.space, given.material, given.conditions, scheme=scheme)
    check_reversed(problem, lambda p: np.array([fv.cavity_state(p, n)[1] for n in "AC"]), folder)


def test_users_terms_on_two_faces(folder):
    mounts = [own_terms.MaxwellMount(face, 5.0, 1.0) for face in ("z_max", "x_max")]
    conditions = [fv.Fixed("z_min"), fv.Traction("z_max", (0, 0, 0.1)), *mounts]
    problem = cases.static(cases.cube(), cases.elastic(), conditions)
    cases.run(problem, 1, 0.5, output=folder, fields=[])
    fv.load_checkpoint(other := reversed_problem(problem), folder)
    for run in (problem, other):
        run.step(0.5)
    assert own_terms.tip(other) == pytest.approx(own_terms.tip(problem), rel=1e-8)
    with pytest.warns(fv.InputWarning, match="another order, so the column 'slip of Max"):
        cases.run(reversed_problem(problem), 1, 0.5, output=folder, fields=[], resume=True)


def test_an_obstacle_in_another_place_starts_anew(folder):
    def pressed(x):
        ball = fv.obstacles.Sphere((x, 3), 2, displacement=released_runs.DRAG)
        conditions = [fv.Fixed("y_min"), fv.Contact("y_max", ball)]
        return cases.static(released_runs.slab((8, 2)), cases.soft(), conditions)

    cases.run(pressed(1.0), 0.1, 0.1, output=folder, fields=[])
    with pytest.warns(fv.InputWarning, match="fits no condition"):
        fv.load_checkpoint(other := pressed(0.5), folder)
    assert not fv.contact_force(other, other.conditions[1]).any()


def test_released_folder_of_two_balls(folder):
    run = "ec96e32", "two_balls"
    check_resumed(released_runs.two_balls(order=-1), *run, folder, ALLOWED[run])


def test_released_checkpoint_says_that_it_knows_cavities_by_their_order():
    with pytest.warns(fv.InputWarning, match="only by their order"):
        fv.load_checkpoint(released_runs.cavities(order=-1), STORED / "ec96e32" / "cavities")
