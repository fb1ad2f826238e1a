"""At the start of quasi-statics a dashpot is rigid, unless a motion is imposed on it."""

import cases
import pytest
import sections
import ufl

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
VISCOUS = fv.WeakTerm(lambda s: 0.01 * ufl.inner(s.grad(s.V), s.grad(s.W)) * s.dx())


def fitted(conditions=(), branches=()):
    space = sections.rectangle("splines", (20, 20), (2, 3), (10.7, 0), kind="axisymmetric")
    shaft = fv.Contact("x_min", fv.obstacles.Plane((11, 0), (1, 0)), friction=0.3)
    push = fv.Displacement("y_max", lambda X, t: (0, -0.5 * t, 0), "y")
    problem = cases.static(space, cases.elastic(branches=branches), [shaft, push, *conditions])
    return cases.run(problem, 1, 0.5, record={"fit": lambda p: fv.contact_force(p, shaft)[0]})


@pytest.mark.long
@pytest.mark.parametrize(
    "viscous",
    [{"conditions": [VISCOUS]}, {"branches": [fv.KelvinVoigt(0.01)]}],
    ids=["term", "law"],
)
def test_a_slight_viscosity_leaves_a_press_fit_as_it_is(viscous):
    plain, found = fitted(), fitted(**viscous)
    assert found["time"].tolist() == [0, 0.5, 1]
    assert found["fit"][0] == pytest.approx(plain["fit"][0], rel=1e-3)
    for name in ("fit", "potential", "external_work"):
        assert found[name] == pytest.approx(plain[name], rel=0.02)


def test_a_dashpot_on_a_driven_face_gives_no_impulse_and_leaves_the_others_rigid():
    conditions = [
        *cases.rollers(),
        fv.Displacement("z_max", (0, 0, 0.2), "z"),
        fv.Traction("x_max", (0.3, 0, 0)),
        fv.WeakTerm(lambda s: s.V[0] * s.W[0] * s.ds("x_max") + s.V[2] * s.W[2] * s.ds("z_max")),
    ]
    problem = cases.static(cases.cube(), cases.elastic(), conditions)
    # The side has neither followed the stretch nor begun to creep under its load.
    assert fv.evaluate(problem.displacement, (1, 1, 1))[0] == pytest.approx(0, abs=1e-6)
    assert fv.reaction(problem, "z_max")[2] == pytest.approx(1.2 - 1.2**-3, rel=1e-6)


def test_a_dashpot_that_is_not_forced_stays_rigid():
    conditions = [
        *cases.rollers(),
        fv.Displacement("z_max", (0, 0, 0.2), "z"),
        fv.WeakTerm(lambda s: s.V[0] * s.W[0] * s.ds("x_max")),
    ]
    problem = cases.static(cases.cube(), cases.elastic(), conditions)
    assert fv.reaction(problem, "z_max")[2] == pytest.approx(1.2 - 1.2**-3, rel=1e-6)


@pytest.mark.long
def test_a_floor_bears_a_sudden_load_on_a_locked_viscosity():
    space = sections.rectangle("splines", (1, 1), (2, 2), kind="plane_strain")
    floor = fv.Contact("y_min", fv.obstacles.Plane((0, 0), (0, 1)))
    conditions = [floor, fv.Fixed("x_min", "x"), fv.Traction("y_max", (0, -0.2, 0))]
    problem = cases.static(space, cases.elastic(branches=[fv.KelvinVoigt(1.0)]), conditions)
    assert fv.contact_force(problem, floor)[1] == pytest.approx(0.2, rel=1e-6)
    assert fv.evaluate(problem.displacement, (1, 1)) == pytest.approx([0, 0, 0], abs=1e-5)
    cases.run(problem, 0.1, 0.05)
    assert fv.contact_force(problem, floor)[1] == pytest.approx(0.2, rel=1e-6)
