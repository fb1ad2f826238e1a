"""What is refused, and what a resumed run notices."""

import cases
import pytest
import sections
import ufl

import fenics_visco as fv
from fenics_visco.obstacles import Cylinder, Plane, Shape, Sphere

pytestmark = pytest.mark.two_ranks
LID, MOVING = Plane((0, 1), (0, -1)), Plane((0, 1), (0, -1), displacement=(0, -0.1, 0))


def solve(*conditions, kind="plane strain", scheme=fv.QuasiStatic()):  # noqa: B008
    space = sections.rectangle("splines", **sections.KINDS[kind])
    return fv.Problem(space, cases.elastic(), [fv.Fixed("y_min"), *conditions], scheme=scheme)


def against(other, **options):
    return solve(fv.Contact("y_max", other), **options)


MISTAKES = {
    "obstacle comes second": lambda: fv.Contact(LID, "top"),
    "against must be": lambda: fv.Contact("top", Plane),
    "given twice": lambda: solve(fv.Contact("y_max", LID), fv.Contact("y_max", LID)),
    "negative inside": lambda: against(Shape(lambda x: ufl.max_value(0.9 - x[1], 0))),
    "has one obstacle": lambda: fv.Contact("top", (LID, MOVING)),
    "friction must not be negative": lambda: fv.Contact("top", LID, friction=-1),
    "from zero up": lambda: solve(fv.Contact("y_max", LID, friction=lambda t: t - 1)),
    "normal of Plane must not be zero": lambda: Plane((0, 0), (0, 0)),
    "three coordinates": lambda: Sphere((0,), 1),
    "radius of Cylinder must be positive": lambda: Cylinder((0, 0), (0, 1), 0),
    "three entries": lambda: Sphere((0, 0), 1, displacement=(0, 1)),
    "function of the point": lambda: Shape(1.0),
    "written in UFL": lambda: against(Shape(lambda x: max(x[0], x[1]))),
    "is not finite": lambda: against(Shape(lambda x: ufl.sqrt(x[0] - 0.5))),
    "same all over the mesh": lambda: against(Plane((0, 0, 1), (0, 0, -1))),
    "whole body lies inside": lambda: against(Plane((0, 1), (0, 1))),
    "has a z component": lambda: against(Plane((0, 1), (0, -1), displacement=(0, 0, 1))),
    "no boundary named 'lid'": lambda: against("lid"),
    "must be against an obstacle": lambda: against("y_max", kind="twisting"),
    "takes no displacement": lambda: solve(fv.RigidBody(MOVING, centre=(0, 1))),
    "only one RigidBody": lambda: solve(*2 * [fv.RigidBody(LID, centre=(0, 1))]),
    "RigidBody on the Plane is free to move": lambda: solve(fv.RigidBody(LID, centre=(0, 1))),
    "has no mass or inertia": lambda: solve(
        fv.Contact("y_max", LID), fv.RigidBody(LID, centre=(0, 1)), scheme=fv.EnergyMomentum()
    ),
    "rides on no RigidBody": lambda: fv.rigid_motion(against(LID), LID),
    "not among the conditions": lambda: fv.contact_force(against(LID), fv.Contact("x_max", LID)),
    "cannot recover": lambda: fv.recover(solve(), "contact_pressure"),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_are_named(words):
    with pytest.raises((ValueError, TypeError), match=words):
        MISTAKES[words]()


def test_one_of_two_contacts_is_named_by_its_place_in_the_list():
    lift = fv.Displacement("y_max", lambda X, t: (0, 0.1 * t, 0))
    wall = fv.Contact("x_max", fv.obstacles.Plane((9, 0), (-1, 0)))
    problem = solve(lift, wall, lid := fv.Contact("y_max", LID))
    index = problem.view.model.setup.conditions.index(lid)
    with pytest.raises(fv.ConvergenceError, match=rf"\(conditions\[{index}\]\) cannot keep"):
        problem.step(1)


def test_a_support_that_drives_the_body_into_an_obstacle_is_named():
    lift = fv.Displacement("y_max", lambda X, t: (0, 0.1 * t, 0))
    with pytest.raises(fv.ConvergenceError, match="where supports hold it"):
        solve(lift, fv.Contact("y_max", LID)).step(1)


@pytest.mark.parametrize(
    ("words", "friction", "speed"), [("friction of", 0.2, 0.1), ("motion of", 0.1, 0.2)]
)
@pytest.mark.long
def test_a_resumed_run_notices_another_contact(words, friction, speed, folder):
    def problem(friction, speed):
        lid = Plane((0, 1), (0, -1), displacement=lambda t: (0, -speed * t, 0))
        away = Plane((0, 9), (0, -1), displacement=lambda t: (0, speed * t, 0))
        return solve(fv.Contact("y_max", lid, friction=friction), fv.Contact("y_max", away))

    options = {"output": folder, "fields": ["contact_pressure"], "resume": True}
    cases.run(problem(0.1, 0.1), 0.25, 0.25, **options)
    cases.run(problem(0.1, 0.1), 0.5, 0.25, **options)
    with pytest.warns(UserWarning, match=words):
        cases.run(problem(friction, speed), 0.75, 0.25, **options)
