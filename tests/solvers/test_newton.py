import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc

import fenics_visco as fv


@pytest.mark.long
def test_answer_does_not_depend_on_the_reuse_of_factors():
    kept, renewed = cases.bending(), cases.bending(petsc_options={"snes_lag_jacobian": 1})
    histories = [cases.run(problem, 0.2, 2e-3) for problem in (kept, renewed)]
    assert kept._newton.renewals < 25
    assert renewed._newton.renewals >= histories[1]["iterations"].sum()
    assert kept.displacement.x.array == pytest.approx(renewed.displacement.x.array, abs=1e-8)


def test_millimetres_take_the_same_iterations_as_metres():
    histories = []
    for length, stress in ((1, 1), (1e3, 1e-6)):
        box = fv.splines.box(length * np.array([-0.5, -0.5, 0]), length * np.array(cases.TIP))
        c, density = stress * cases.C, 1100 * stress / length**2
        material = fv.Material(
            fv.MooneyRivlin(c, c), [fv.HolzapfelSimo(10 * c, 1)], density=density
        )
        histories.append(
            cases.run(cases.bending(fv.SplineSpace(box, (1, 1, 6)), material), 0.1, 2e-3)
        )
    assert histories[1]["iterations"].tolist() == histories[0]["iterations"].tolist()
    assert histories[1]["potential"] / 1e3 == pytest.approx(histories[0]["potential"], rel=1e-9)


def test_options_reach_their_own_solver_alone():
    options = {"snes_rtol": 1e-5, "ksp_type": "gmres", "mat_mumps_icntl_14": 55}
    problem, other = cases.bending(petsc_options=options), cases.bending()
    problem.step(1e-3)
    assert problem.solver.getTolerances()[0] == 1e-5
    assert problem.solver.getKSP().getType() == "gmres"
    assert problem.solver.getKSP().getPC().getFactorMatrix().getMumpsIcntl(14) == 55
    assert other.solver.getTolerances()[0] == 1e-9
    assert not PETSc.Options().hasName("snes_rtol")


@pytest.mark.parametrize(
    "options",
    [
        {"snes_linesearch_type": "bt"},
        {"snes_mf_operator": None, "ksp_type": "gmres"},
        {
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_precondition": "selfp",
            "fieldsplit_velocity_pc_type": "lu",
            "fieldsplit_pressure_pc_type": "lu",
        },
    ],
)
def test_other_solvers_give_the_same_answer(options):
    problems = cases.bending(petsc_options=options), cases.bending()
    for problem in problems:
        cases.run(problem, 0.02, 2e-3)
    assert cases.tip(problems[0]) == pytest.approx(cases.tip(problems[1]), abs=1e-8)


@pytest.mark.parametrize("prefix", [None, "beam_"])
def test_misspelt_option_warns(prefix):
    options = {"snes_rtoll": 1e-3, "snes_max_it": 9, "velocity_pc_type": "cholesky"}
    problem = cases.bending(solver="iterative", petsc_options=options, petsc_options_prefix=prefix)
    with pytest.warns(UserWarning, match=r": \['snes_rtoll'\]$"):
        problem.step(1e-3)


@pytest.mark.long
def test_command_line_overrides_the_dictionary():
    script = (
        "import cases; p = cases.bending(petsc_options={'snes_max_it': 7, 'snes_rtol': 1e-4}, "
        "petsc_options_prefix='beam_'); p.step(1e-3); print(p.solver.getTolerances())"
    )
    out = cases.run_python("-c", script, "-beam_snes_max_it", "12", "-beam_snes_monitor").stdout
    assert "SNES Function norm" in out
    assert out.splitlines()[-1] == "(0.0001, 0.0, 1e-08, 12)"


def test_singular_tangent_is_a_convergence_error_every_time():
    """The only spring that holds the body is taken away."""
    stiffness = fem.Constant((space := cases.cube()).mesh, 1.0)
    conditions = [fv.Spring("z_min", stiffness), fv.Traction("z_max", lambda X, t: (t, 0, 0))]
    problem = cases.static(space, cases.elastic(), conditions, solver="direct")
    stiffness.value = 0.0
    for _ in range(2):
        with pytest.raises(fv.ConvergenceError):
            problem.step(0.01)


ROUGH_OPTIONS = [
    {},
    {"snes_stol": 0.5},
    {"snes_type": "ksponly"},
    {"snes_convergence_test": "skip", "snes_max_it": 1},
    {"snes_convergence_test": "default"},
    {"snes_linesearch_type": "bt"},
    {"snes_atol": 1e6},
    {"snes_rtol": 0.9},
]


@pytest.mark.long(sample=2)
@pytest.mark.two_ranks
@pytest.mark.parametrize("options", ROUGH_OPTIONS, ids=str)
def test_sudden_load_is_balanced_whatever_petsc_calls_converged(options):
    load = fv.Traction("z_max", lambda X, t: (0, 0, ufl.conditional(t < 0.55, -0.3 * t, -5.0)))
    conditions = [*cases.rollers(), load]
    problem = cases.static(
        cases.cube((2, 2, 2)), cases.elastic(), conditions, petsc_options=options
    )
    with pytest.warns(fv.StabilityWarning, match="t = 0.54.* unstable"):  # at a stretch of 0.43
        history = cases.run(problem, 1, 0.1, record={"f": lambda p: fv.reaction(p, "z_min")[2]})
    expected = np.where(history["time"] < 0.55, 0.3 * history["time"], 5)
    loose = "snes_atol" in options or "snes_rtol" in options
    assert history["f"] == pytest.approx(expected, rel=1e-4 if loose else 1e-8)


@pytest.mark.two_ranks
def test_support_that_moves_far_in_one_step_leaves_the_volume():
    material = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(1.0, 0.1)], volume_penalty=0)
    press = fv.Displacement("z_max", lambda X, t: (0, 0, -0.6 * t))
    problem = cases.static(cases.cube((2, 2, 2)), material, [fv.Fixed("z_min"), press])
    with cases.quiet_about_cells():
        cases.run(problem, 1, 1)
    assert cases.volume_ratio(problem) == pytest.approx(1, abs=1e-8)


def test_loose_tolerance_that_is_barely_met_warns():
    pull = fv.Traction("z_max", lambda X, t: (0, 0, t))
    options = {"snes_rtol": 0.01, "snes_max_it": 1}
    problem = cases.static(
        cases.cube(), cases.elastic(), [*cases.rollers(), pull], petsc_options=options
    )
    with pytest.warns(UserWarning, match="accepted with a residual of"):
        problem.step(0.01)


@pytest.fixture
def database():
    """PETSc's own options, as from a command line, for the length of a test."""
    options, before = PETSc.Options(), set(PETSc.Options().getAll())
    yield options
    for name in set(options.getAll()) - before:
        del options[name]


def test_projection_does_not_trust_its_krylov_method(database):
    def stress():
        problem = cases.bending()
        problem.step(0.01)
        return fv.recover(problem, "cauchy_stress").x.array

    expected = stress()
    database["recover_ksp_rtol"], database["recover_pc_type"] = 0.1, "jacobi"
    assert stress() == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())
    database["recover_ksp_atol"] = 1e30
    with pytest.raises(RuntimeError, match=r"a projection failed.* begin with recover_"):
        stress()


def test_heat_does_not_trust_its_krylov_method(database):
    database["temperature_ksp_atol"] = 1e30
    material = cases.elastic(density=1.0, thermal=fv.Thermal(1.0, 1.0, 300.0))
    problem = cases.static(cases.cube(), material, [*cases.rollers(), fv.HeatSource(1.0)])
    with pytest.raises(fv.ConvergenceError, match="heat did not converge"):
        problem.step(0.1)


def test_load_on_a_support_does_not_loosen_the_tolerance():
    def tip(*more):
        conditions = [fv.Fixed("z_min"), fv.Traction("z_max", lambda X, t: (0.2 * t, 0, 0)), *more]
        cases.run(problem := cases.static(cases.cube(), cases.elastic(), conditions), 1, 0.5)
        return fv.evaluate(problem.displacement, (1, 1, 1))

    assert tip(fv.Traction("z_min", (0, 0, 1e9))) == pytest.approx(tip(), abs=1e-8)
