"""Terms that are added from outside the package, with no edit to it."""

from functools import partial

import cases
import numpy as np
import own_terms
import pytest
from dolfinx import fem
from own_terms import Added, DrivenTop, MaxwellMount
from scipy.linalg import expm

import fenics_visco as fv
from fenics_visco.model.terms import DISPLACEMENT, Outcome, Term

SOLVERS = ["direct", "iterative"]
SCHEMES = {s.__name__: s() for s in (fv.QuasiStatic, fv.GeneralizedAlpha, fv.EnergyMomentum)}
STIFFNESS, VISCOSITY, WEIGHT, SLIP = 8.0, 3.0, 0.5, "slip of MaxwellMount"


def block_on_a_mount(scheme, solver):
    """A nearly rigid block of unit mass, held along z by the mount alone, and its gravity."""
    space = cases.cube((2, 2, 2))
    gravity = fem.Constant(space.mesh, (0.0, 0.0, -WEIGHT))
    mount = MaxwellMount("z_min", STIFFNESS, VISCOSITY)
    conditions = [*cases.rollers()[:2], fv.BodyForce(gravity), mount]
    material = fv.Material(fv.NeoHookean(1e5), density=1.0)
    return fv.Problem(space, material, conditions, scheme=SCHEMES[scheme], solver=solver), gravity


def exact_height_and_slip(scheme, times):
    if scheme == "QuasiStatic":
        slip = -WEIGHT * times / VISCOSITY
        return slip - WEIGHT / STIFFNESS, slip
    k, rate = STIFFNESS, STIFFNESS / VISCOSITY
    # The rates of the height, the velocity, the slip and a constant 1.
    A = np.array([[0, 1, 0, 0], [-k, 0, k, -WEIGHT], [rate, 0, -rate, 0], [0, 0, 0, 0]])
    return np.array([expm(A * t)[[0, 2], 3] for t in times]).T


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_mount_survives_a_failed_step_and_a_checkpoint(scheme, solver, folder):
    record = {"height": lambda p: fv.evaluate(p.displacement, (0.5, 0.5, 0))[2]}
    run = partial(cases.run, dt=0.02, record=record, output=folder, resume=True, fields=[])
    problem, gravity = block_on_a_mount(scheme, solver)
    run(problem, 0.3)
    gravity.value[2] = np.nan
    with pytest.raises(fv.ConvergenceError):
        problem.step(0.02)
    gravity.value[2] = -WEIGHT
    run(problem, 0.6)
    history = run(block_on_a_mount(scheme, solver)[0], 1.2)

    unbroken = cases.run(block_on_a_mount(scheme, solver)[0], 1.2, 0.02, record=record)
    exact = exact_height_and_slip(scheme, history["time"])
    # The mount's own rule is of first order unless the stage is the middle of the step.
    allowed = {"QuasiStatic": 1e-5, "GeneralizedAlpha": 2e-3, "EnergyMomentum": 2e-4}[scheme]
    for name, expected in zip(("height", SLIP), exact, strict=True):
        print(f"{name}: {np.abs(history[name] - expected).max():.0e} from the closed form")
        assert history[name] == pytest.approx(unbroken[name], abs=1e-8)
        assert history[name] == pytest.approx(expected, abs=allowed)
    assert history["dissipated"][-1] > 0.05
    assert np.ptp(cases.balance(history)) < (1e-3 if scheme == "GeneralizedAlpha" else 1e-8)


@pytest.mark.long
def test_term_that_couples_ranks_and_has_variables_at_every_place(tmp_path):
    cases.run_python(own_terms.__file__, tmp_path, ranks=2)
    alone = cases.run(own_terms.tied_cube("direct"), 1, 1, record={"tip": own_terms.tip})
    # The springs are not quite uniform over the top.
    assert alone["tip"][1] == pytest.approx(1e-4 / (3 + 2), rel=0.1)
    for solver in SOLVERS:
        problem = own_terms.tied_cube(solver)
        history = cases.run(problem, 2, 1, output=tmp_path / solver, resume=True)
        assert history["tip"][1] == pytest.approx(alone["tip"][1], rel=1e-8)
        assert history["iterations"][1] <= 3
        term, state = problem.view.model.terms[-1], problem.view.state
        assert state[term.peak] > 1e-5 > 1e3 * np.abs(state.displacement).max()
        for key, pattern in term.patterns.items():
            assert state[key] == pytest.approx(state[term.peak] * pattern, rel=1e-9, abs=1e-18)


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
def test_units_of_a_global_unknown_do_not_matter(solver):
    def run(stress):
        material = fv.Material(fv.NeoHookean(stress), density=stress)
        pull = fv.Traction("z_max", (0, 0, stress))
        conditions = [*cases.rollers(), pull, MaxwellMount("z_max", 2 * stress, stress)]
        return cases.run(
            cases.static(cases.cube((2, 2, 2)), material, conditions, solver=solver), 1, 0.25
        )

    first, *others = map(run, (1, 1e-9, 1e12))
    for other in others:
        assert other[SLIP] == pytest.approx(first[SLIP], rel=1e-8)
        assert other["iterations"].tolist() == first["iterations"].tolist()


@pytest.mark.long
def test_resuming_with_other_terms_warns(tmp_path):
    def run(problem, end):
        return cases.run(problem, end, 0.1, output=tmp_path, resume=True, fields=[])

    def mounted(*mounts):
        pull = fv.Traction("z_max", (0, 0, 0.1))
        return fv.Problem(cases.cube(), cases.soft(), [*cases.rollers(), pull, *mounts])

    run(mounted(MaxwellMount("z_max", 1, 1)), 0.2)
    with pytest.warns(UserWarning, match="the equation for the force of MaxwellMount differs"):
        run(mounted(MaxwellMount("z_max", 1, 2)), 0.3)
    with pytest.warns(UserWarning, match="the conditions differ in the force of MaxwellMount"):
        run(mounted(), 0.4)
    with pytest.warns(UserWarning, match="the conditions differ in the force of MaxwellMount"):
        history = run(mounted(MaxwellMount("z_max", 1, 1), MaxwellMount("x_max", 1, 1)), 0.5)
    assert np.isfinite(history[f"{SLIP} (2)"][-1])


@pytest.mark.parametrize(
    ("outcome", "error", "words"),
    [
        (lambda term: Outcome({"velocity": 1.0}), ValueError, "not its variable"),
        (lambda term: Outcome({term.slip: [1.0, 2.0]}), ValueError, r"must have the shape \(\)"),
        (lambda term: Outcome(stored=np.nan), fv.ConvergenceError, "MaxwellMount is not finite"),
    ],
)
def test_outcome_that_does_not_fit_is_refused(outcome, error, words, monkeypatch):
    problem, _ = block_on_a_mount("QuasiStatic", "direct")
    monkeypatch.setattr(own_terms.MountTerm, "finish", lambda term, *_: outcome(term))
    with pytest.raises(error, match=words):
        problem.step(0.1)
    assert problem.time == 0


class Chain(Term):
    """Three blocks in units of their own: a force 5 b, b = c + 50 c³, and the lift c. A fourth,
    x, decays on its own.
    """

    def __init__(self, body, unit):
        super().__init__(body, "Chain")
        self.unit, self.mean = unit, own_terms.face_weights(body, "z_max")
        self.keys = [*map(self.add_unknown, "abc"), self.add_unknown("x", initial=unit)]

    def residual(self, trial):
        a, b, c, x = (trial[key] / self.unit for key in self.keys)
        lift, x_old = self.body.dot(self.mean, trial.displacement), trial.old[self.keys[3]]
        decay = x - x_old / self.unit + trial.stage.h * x**2
        gaps = a - 5 * b, (b - c - 50 * c**3) / self.unit, (c - lift) * self.unit, decay
        return {DISPLACEMENT: a * self.mean, **dict(zip(self.keys, gaps, strict=True))}

    def tangent(self, trial, weights):
        (a, b, c, x), s = self.keys, self.unit
        return {
            **{(DISPLACEMENT, a): self.mean / s, (a, a): 1 / s, (a, b): -5 / s},
            **{(b, b): s**-2, (b, c): -(1 + 150 * (trial[c] / s) ** 2) / s**2},
            **{(c, c): 1.0, (c, DISPLACEMENT): -s * weights.displacement * self.mean},
            (x, x): (1 + 2 * trial.stage.h * trial[x] / s) / s,
        }


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_coupled_and_lone_global_blocks_in_any_units(unit, solver):
    lift = 0.2
    pull = 1 + lift - (1 + lift) ** -2 + 5 * (lift + 50 * lift**3)
    conditions = [
        fv.Traction("z_max", lambda X, t: (0, 0, pull * t)),
        Added(partial(Chain, unit=unit)),
    ]
    problem = cases.static(
        cases.cube((2, 2, 2)), cases.elastic(), [*cases.rollers(), *conditions], solver=solver
    )
    cases.run(problem, 1, 0.5)
    assert own_terms.tip(problem) == pytest.approx(lift, rel=1e-7)
    # Two steps of backward Euler.
    assert problem.view.state["x of Chain"] / unit == pytest.approx(
        (2 * 3**0.5 - 1) ** 0.5 - 1, rel=1e-7
    )


def test_adaptive_steps_follow_a_global_unknown():
    conditions = [*cases.rollers(), Added(partial(Chain, unit=1.0))]
    problem = cases.static(cases.cube(), cases.elastic(), conditions)
    cases.run(problem, 3, 1.0, tolerance=1e-4)
    assert problem.view.state["x of Chain"] == pytest.approx(1 / (1 + 3), rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["GeneralizedAlpha", "EnergyMomentum"])
@pytest.mark.parametrize("short", [1e-8, 1e-11])
def test_constraint_bears_very_short_steps(scheme, short):
    def forces(times):
        conditions = [*cases.rollers(), Added(partial(DrivenTop, path=[0, 0, 0.3]))]
        problem = fv.Problem(cases.cube(), cases.soft(), conditions, scheme=SCHEMES[scheme])
        return cases.run(problem, None, times, record={"force": force_of_top})["force"]

    even = 0.05 * np.arange(1, 17)
    expected, found = forces(even), forces([*even[:8], *(0.4 + short * np.arange(1, 6)), *even[8:]])
    assert found[9:14] == pytest.approx(expected[8], rel=0.05)
    assert found[14:] == pytest.approx(expected[9:], rel=0.05)


@pytest.mark.long(sample=1)
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_redundant_constraint_is_named(scheme):
    driven = Added(partial(DrivenTop, path=[0, 1]))
    for conditions in ([fv.Fixed("z_max"), driven], [*cases.rollers(), driven, driven]):
        with pytest.raises(ValueError, match="DrivenTop constrains a motion that the supports"):
            fv.Problem(cases.cube(), cases.soft(), conditions, scheme=scheme)


def test_variable_at_points_starts_at_its_initial_tensor():
    def make(body):
        term = own_terms.Tendons(body, 1.0)
        term.add_variable("Fp", (3, 3), body.cell_points, initial=np.eye(3))
        return term

    state = cases.static(cases.cube(), cases.elastic(), [*cases.rollers(), Added(make)]).view.state
    assert (np.eye(3) == state["Fp of Tendons"].T).all()


def test_loading_warns_if_a_terms_state_has_to_start_anew(tmp_path):
    mounted, _ = block_on_a_mount("QuasiStatic", "direct")
    fv.save_checkpoint(mounted, tmp_path)
    conditions = [*cases.rollers(), Added(lambda body: DrivenTop(body, [0]))]
    with pytest.warns(UserWarning, match="force of MaxwellMount fits no condition"):
        fv.load_checkpoint(cases.static(mounted.space, mounted.material, conditions), tmp_path)


def lift(path, times):
    """The w with w + w² on that path, and its first two rates."""
    g = [np.polynomial.Polynomial(path).deriv(k)(times) for k in range(3)]
    w = (np.sqrt(1 + 4 * g[0]) - 1) / 2
    v = g[1] / (1 + 2 * w)
    return w, v, (g[2] - 2 * v**2) / (1 + 2 * w)


def force_of_top(problem):
    state = problem.view.state
    w = fv.evaluate(problem.displacement, (0.5, 0.5, 1))[2]
    return -state["multipliers of DrivenTop"][0] * (1 + 2 * w)


@pytest.mark.two_ranks
@pytest.mark.parametrize("solver", SOLVERS)
# The constraint's curvature is a negative spring on each coefficient of the top.
@pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning")
def test_constraint_stretches_a_bar(solver):
    conditions = [*cases.rollers(), Added(lambda body: DrivenTop(body, [0.2, 1.8]))]
    problem = cases.static(cases.cube((2, 2, 2)), cases.elastic(), conditions, solver=solver)
    history = cases.run(problem, 1, 0.25, record={"force": force_of_top})
    stretch = 1 + lift([0.2, 1.8], history["time"])[0]
    assert history["force"] == pytest.approx(stretch - stretch**-2, rel=1e-7)
    assert history["iterations"].max() <= (7 if solver == "iterative" else 25)


@pytest.mark.long
@pytest.mark.two_ranks
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scheme", ["GeneralizedAlpha", "EnergyMomentum"])
def test_constraint_drives_a_mass_from_a_consistent_start(scheme, solver):
    path = [0, 0.5, 0.4, -0.3]
    conditions = [*cases.rollers()[:2], Added(lambda body: DrivenTop(body, path))]
    material = fv.Material(fv.NeoHookean(1e7), density=1.0)
    options = {"scheme": SCHEMES[scheme], "solver": solver, "initial_velocity": (0, 0, 0.5)}
    problem = fv.Problem(cases.cube((2, 2, 2)), material, conditions, **options)
    record = {"force": force_of_top, "w": lambda p: fv.evaluate(p.displacement, (0.5, 0.5, 1))[2]}
    history = cases.run(problem, 1, 0.02, record=record)
    w, v, a = lift(path, history["time"])
    assert history["w"] == pytest.approx(w, abs=1e-6)
    assert history["kinetic"] == pytest.approx(v**2 / 2, abs=1e-3)
    assert history["force"][10:] == pytest.approx(a[10:], abs=1e-2)
    assert np.ptp(cases.balance(history)) < 1e-3


def test_start_projects_onto_a_constraint_or_refuses_a_jump(tmp_path):
    def problem(path):
        conditions = [*cases.rollers(), Added(lambda body: DrivenTop(body, path))]
        return fv.Problem(cases.cube(), cases.soft(), conditions)

    moving = problem([0, 0.5])
    top = moving.velocity[2] * moving.space.ds("z_max")
    form = moving.view.model.points.compiler.form(top)
    assert fem.assemble_scalar(form) == pytest.approx(0.5, rel=1e-7)
    with pytest.raises(ValueError, match="DrivenTop is not met at t = 0"):
        problem([0.1, 0.5])
    moving.step(0.1)
    fv.save_checkpoint(moving, tmp_path)
    with pytest.warns(UserWarning, match="DrivenTop is not met where the checkpoint has the body"):
        fv.load_checkpoint(problem([0, 0.7]), tmp_path)
