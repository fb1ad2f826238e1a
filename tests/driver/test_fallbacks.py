"""Each thing that the driver tries after a failure finishes some run that fails without it."""

import cases
import cells
import pytest
import sections
import ufl

import fenics_visco as fv
from fenics_visco.driver import Driver
from fenics_visco.errors import SolverFailure
from fenics_visco.problem.fixed_step import FixedStep
from fenics_visco.solvers.multigrid import Multigrid

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore::fenics_visco.AccuracyWarning"),
    pytest.mark.filterwarnings("ignore::fenics_visco.StabilityWarning"),
]


def steps(problem, dt, count):
    for _ in range(count):
        problem.step(dt)


def spinning(rate, scheme):
    def velocity(X):
        return -rate * X[1], rate * X[0], 0

    material = cases.soft(density=0.1)
    steps(fv.Problem(cases.cube(), material, scheme=scheme, initial_velocity=velocity), 1, 8)


def swinging(dt):
    start = {"initial_velocity": lambda X: (X[2], 0, 0)}
    steps(fv.Problem(cases.cube((1, 1, 2)), cases.soft(), [fv.Fixed("z_min")], **start), dt, 4)


def shaken(dt):
    shake = fv.Displacement("z_max", lambda X, t: (0, 0, 0.8 * ufl.sin(t) ** 2))
    steps(fv.Problem(cases.cube((1, 1, 2)), cases.soft(), [fv.Fixed("z_min"), shake]), dt, 4)


def pulled_to_and_fro(force, **options):
    conditions = [
        fv.Fixed("z_min"),
        fv.Displacement("z_max", lambda X, t: (0, 0, 1e-3 * t), "z"),
        fv.Traction("x_max", lambda X, t: (force * ufl.sin(2 * t), 0, 0)),
    ]
    steps(cases.static(cases.cube(), cases.elastic(), conditions, **options), 0.3, 3)


def bent(load, *, at_once=False):
    force = fv.Traction("z_max", (load, 0, 0) if at_once else lambda X, t: (load * t, 0, 0))
    return cases.static(cases.beam(), cases.elastic(), [fv.Fixed("z_min"), force])


def bent_onto_a_wall(load):
    space = sections.rectangle("quadrilateral", (1, 6), (1, 6), kind="plane_strain")
    conditions = [
        fv.Fixed(cases.plane("y", 0)),
        fv.Traction(cases.plane("y", 6), lambda X, t: (load * t, 0, 0)),
        fv.Contact(cases.plane("x", 1), fv.obstacles.Plane((5, 0), (-1, 0))),
    ]
    cases.static(space, cases.elastic(), conditions).step(1)


def rubbed(travel):
    space = sections.rectangle("quadrilateral", (1, 1), (4, 4), kind="plane_strain")
    ball = fv.obstacles.Sphere(
        (0.5, 1.5), 0.5, displacement=lambda t: (travel * t, -travel * t / 2, 0)
    )
    conditions = [
        fv.Fixed(cases.plane("y", 0)),
        fv.Contact(cases.plane("y", 1), ball, friction=0.5),
    ]
    cases.static(space, cases.elastic(), conditions).step(1)


def in_tetrahedra(most):
    space = cells.unit_cell("tetrahedron", (3, 3, 3))
    fibre = fv.Material(lambda C: ufl.tr(C) + 1e3 * (C[0, 0] + C[1, 1] + 2 * C[0, 1] - 2) ** 2)
    pull = fv.Traction(cases.plane("z", 1), lambda X, t: (1e-3 * t, 0, 0))
    options = {"solver": "iterative", "petsc_options": {"ksp_max_it": most}}
    cases.static(space, fibre, [fv.Fixed(cases.plane("z", 0)), pull], **options).step(1)


def without_guess(name):
    def patch(monkeypatch):
        run = Driver._run_newton

        def run_others(self, system, guess, *, careful):
            if careful and guess.name == name:
                raise SolverFailure("left out")
            run(self, system, guess, careful=careful)

        monkeypatch.setattr(Driver, "_run_newton", run_others)

    return patch


def setting(*arguments):
    return lambda monkeypatch: monkeypatch.setattr(*arguments)


#: For each fallback, how to take it away, and some runs. The change of linear solver, and the
#: increments for a large turn, have their tests with the solvers and with the rigid bodies.
FALLBACKS = {
    "a shorter step": (
        setting("fenics_visco.simulation.control.StepControl.shorten", lambda *_: False),
        [lambda: cases.run(bent(0.1), 1, 1)],
    ),
    "a sudden load in increments": (
        setting("fenics_visco.driver.driver._LEAST_INCREMENT", 1),
        [lambda: bent(0.1, at_once=True)],
    ),
    "a fixed step in increments": (
        setting(FixedStep, "shorten", lambda *_: False),
        [lambda load=load: bent_onto_a_wall(load) for load in (0.1, 0.3, 1)]
        + [lambda travel=travel: rubbed(travel) for travel in (0.6, 0.7, 0.8)],
    ),
    "the old velocity": (
        without_guess("the old velocity"),
        [
            lambda rate=rate, scheme=scheme: spinning(rate, scheme)
            for rate in (4, 8)
            for scheme in (fv.GeneralizedAlpha(), fv.EnergyMomentum())
        ],
    ),
    "the old position": (
        without_guess("the old position"),
        [lambda: swinging(2), lambda: swinging(4)],
    ),
    "the tangent predictor in dynamics": (
        without_guess("the tangent predictor"),
        [lambda: shaken(1), lambda: shaken(2)],
    ),
    "the tangent predictor in statics": (
        without_guess("the tangent predictor"),
        [lambda force=force: pulled_to_and_fro(force) for force in (2.5, 3, 3.5)],
    ),
    "a restart": (
        setting("fenics_visco.driver.driver._MOST_RESTARTS", 1),
        [lambda: pulled_to_and_fro(0.1, petsc_options={"snes_type": "ksponly"})],
    ),
    "factors as the preconditioner": (
        setting(Multigrid, "patience", 10**6),
        [lambda: in_tetrahedra(90)],
    ),
}


def finishes(run):
    try:
        run()
    except fv.ConvergenceError:
        return False
    return True


@pytest.mark.parametrize("name", FALLBACKS)
def test_fallback_saves_a_run(name, monkeypatch):
    take_away, runs = FALLBACKS[name]
    finished = [run for run in runs if finishes(run)]
    take_away(monkeypatch)
    assert not all(map(finishes, finished)), f"{len(finished)} runs finish with it and without"
