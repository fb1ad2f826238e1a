import cases
import numpy as np
import pytest
from petsc4py import PETSc

import fenics_visco as fv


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


def test_command_line_overrides_the_dictionary():
    script = (
        "import cases; p = cases.bending(petsc_options={'snes_max_it': 7, 'snes_rtol': 1e-4}, "
        "petsc_options_prefix='beam_'); p.step(1e-3); print(p.solver.getTolerances())"
    )
    out = cases.run_python("-c", script, "-beam_snes_max_it", "12", "-beam_snes_monitor").stdout
    assert "SNES Function norm" in out
    assert out.splitlines()[-1] == "(0.0001, 0.0, 1e-08, 12)"


def test_singular_tangent_is_a_convergence_error_every_time():
    """One cell that is held on all faces has more pressures than velocities."""
    push = fv.Displacement(tuple(cases.BOX_FACES), lambda X, t: (t**3, 0, 0))
    problem = fv.Problem(cases.cube(), cases.soft(), [push], solver="direct")
    for _ in range(2):
        with pytest.raises(fv.ConvergenceError, match="ZEROPIVOT"):
            problem.step(0.01)
