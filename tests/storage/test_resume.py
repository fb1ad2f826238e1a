"""A run that is resumed with other inputs than it was begun with."""

import cases
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
IMPACT = fv.PiecewiseLinear([0.0999, 0.1, 0.1001], [0, 1, 0])
FIRST = {
    "mu": 1.0,
    "tau": 0.3,
    "kappa": 9.0,
    "conductivity": 0.1,
    "own": 0.1,
    "graded": 0.5,
    "sway": 0.05,
    "spike": 0.01,
    "later": 0.0,
    "spring": 1.0,
    "film": 0.1,
    "rho_inf": 0.5,
    "speed": 0.1,
    "hit": 1.0,
    "warmth": 300.0,
}


def run(folder, end, **changes):
    space, value = cases.cube(), FIRST | changes
    own, sway, spring, speed, hit = (
        fem.Constant(space.mesh, value[name]) for name in ("own", "sway", "spring", "speed", "hit")
    )
    material = fv.Material(
        fv.NeoHookean(value["mu"]) + (lambda C: own * (ufl.tr(C) - 3) ** 2),
        [fv.HolzapfelSimo(0.8, value["tau"])],
        density=1
        + fem.Constant(space.mesh, value["graded"]) * ufl.SpatialCoordinate(space.mesh)[0],
        volumetric=fv.QuadraticVolumetric(value["kappa"]),
        thermal=fv.Thermal(1.0, value["conductivity"], 300.0),
    )
    times = [0, 0.1, 0.1001, 0.1002, 0.2, 1]
    table = fv.PiecewiseLinear(times, [0, 0.1, 0.1 + value["spike"], 0.1, 0.2, value["later"]])
    conditions = [
        fv.Displacement("z_min", lambda X, t: (sway * ufl.sin(5 * ufl.pi * t) ** 2, 0, 0)),
        fv.Traction("z_max", lambda X, t: (0, 0, table(t))),
        fv.BodyForce(lambda X, t: (0, hit * IMPACT(t), 0)),
        fv.Spring("x_max", spring),
        fv.Convection("z_max", value["film"], 290.0),
    ]
    scheme = fv.GeneralizedAlpha(value["rho_inf"])
    problem = fv.Problem(
        space,
        material,
        conditions,
        scheme=scheme,
        initial_velocity=lambda X: (speed * X[2], 0, 0),
        initial_temperature=value["warmth"],
    )
    return cases.run(problem, end, 0.1, output=folder, resume=True, fields=[])


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mu": 10.0}, r"mu of NeoHookean .*was 1 and is 10\."),
        ({"tau": 0.31}, r"tau of HolzapfelSimo in branches\[0\] was 0.3 and is 0.31\."),
        ({"kappa": 8.0, "conductivity": 0.2}, "kappa of .*; conductivity of Thermal"),
        ({"own": 0.2}, "the energy differs"),
        ({"graded": 0.6}, "density of Material differs"),
        ({"sway": 0.06}, "the values of Displacement differ"),
        ({"spike": 0.02}, "the rows of a PiecewiseLinear differ"),
        ({"spring": 2.0}, "the values of Pressure, Spring and WeakTerm differ"),
        ({"film": 0.2}, "the values of HeatFlux, Convection and HeatSource differ"),
        ({"rho_inf": 0.0}, "rho_inf was 0.5 and is 0"),
        ({"hit": -1.0}, "the values of Traction and BodyForce differ"),
        ({"warmth": 301.0}, "initial_temperature differs"),
        ({"speed": 0.2}, "initial_velocity differs"),
    ],
    ids=lambda case: " ".join(case) if isinstance(case, dict) else "",
)
def test_other_inputs_are_named(changes, words, folder):
    first = run(folder, 0.2)
    with pytest.warns(UserWarning, match=f"other inputs: {words}"):
        assert run(folder, 0.2, **changes) == first


def test_loads_may_go_on_in_another_way(folder):
    run(folder, 0.2)
    assert len(run(folder, 0.4, later=0.3)["time"]) == 5


@pytest.mark.long
def test_shift_is_compared_also_at_its_reference_temperature(folder):
    def relax(c1):
        branch = fv.HolzapfelSimo(1.0, fv.wlf_shift(c1, 100.0, 300.0))
        material, warmth = cases.elastic(branches=[branch]), {"prescribed_temperature": 300.0}
        problem = cases.static(cases.cube(), material, cases.rollers(), **warmth)
        cases.run(problem, 1, 1, output=folder, resume=True, fields=[])

    relax(8.0)
    with pytest.warns(UserWarning, match=r"tau of HolzapfelSimo in branches\[0\] differs"):
        relax(16.0)


@pytest.mark.long
def test_checkpoints_of_a_warming_graded_body_compile_nothing_new(folder, no_compiler):
    space = cases.cube()
    mu = (1 + ufl.SpatialCoordinate(space.mesh)[0]) * (1 + ufl.sqrt(373 - fv.TEMPERATURE))
    warmth = {"prescribed_temperature": lambda X, t: 370 + t}
    problem = cases.static(space, fv.Material(fv.NeoHookean(mu)), cases.rollers(), **warmth)
    cases.run(problem, 1, 1, output=folder, fields=[])
    no_compiler()
    cases.run(problem, 2.9, 1, output=folder, fields=[])
    fv.load_checkpoint(problem, folder)
    assert problem.time == 2.9


def pulled(size, space=None):
    pull = fv.Displacement("z_max", lambda X, t: (0, 0, size * t**3), "z")
    return fv.Problem(space or cases.cube(), cases.elastic(1.0), [*cases.rollers(), pull])


def test_support_may_not_jump_under_the_same_scheme(folder):
    cases.run(pulled(0.01), 1, 0.1, output=folder, fields=[])
    with pytest.raises(ValueError, match="cannot jump"):
        fv.load_checkpoint(other := pulled(0.02), folder)
    with pytest.raises(ValueError, match="cannot jump"):
        cases.run(other, 2, 0.1, output=folder, resume=True)
    assert other.time == 0


def test_script_may_set_its_constant_after_loading(folder):
    cases.run(first := pulled(0.01), 1, 0.1, output=folder, fields=[])
    size = fem.Constant((space := cases.cube()).mesh, 0.0)
    with pytest.warns(UserWarning, match="cannot jump"):
        fv.load_checkpoint(second := pulled(size, space), folder)
    size.value = 0.01
    for problem in (first, second):
        problem.step(0.1)
    assert fv.reaction(second, "z_max") == pytest.approx(fv.reaction(first, "z_max"), abs=1e-8)


def test_earlier_stage_of_a_script_still_reads_its_history(folder):
    cases.run(pulled(0.01), 1, 0.1, output=folder, fields=[])
    with pytest.warns(UserWarning, match="cannot jump|other inputs"):
        history = cases.run(pulled(0.02), 0.5, 0.1, output=folder, resume=True)
    assert history["time"][-1] == pytest.approx(0.5)
