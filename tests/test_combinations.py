"""Features that were built apart, used together."""

import warnings

from mpi4py import MPI

import cases
import combinations
import laws
import numpy as np
import pytest
from dolfinx import mesh

import fenics_visco as fv

SPACES = {
    "B-splines": lambda: cases.cube((1, 1, 2)),
    "NURBS": lambda: fv.SplineSpace(cases.elbow(), (2, 1, 1)),
    "tetrahedra": lambda: fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 2)),
    "hexahedra": lambda: fv.LagrangeSpace(
        mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 2, mesh.CellType.hexahedron)
    ),
}
BRANCHES = laws.BRANCHES | {model: cases.branch(model, 1, 2, 1) for model in ("HS", "MIPC", "IPC")}
BRANCHES["own"] = fv.LinearBranch(fv.Yeoh(1, 1, 0), 2, 1)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize(
    "scheme", [fv.GeneralizedAlpha(), fv.EnergyMomentum(), fv.QuasiStatic()], ids=str
)
@pytest.mark.parametrize("branch", BRANCHES)
def test_every_space_and_solver(scheme, branch):
    material = fv.Material(fv.MooneyRivlin(0.6, 0.4), [BRANCHES[branch]], density=1.0)
    conditions = [fv.Fixed(cases.plane("z", 0)), fv.BodyForce(lambda X, t: (0.3 * t, 0, 0))]
    for make in SPACES.values():
        direct, iterative = (
            cases.run(
                fv.Problem(make(), material, conditions, scheme=scheme, solver=solver), 1, 0.05
            )
            for solver in ("direct", "iterative")
        )
        assert direct["dissipated"][-1] > 0
        assert np.abs(cases.balance(direct)).max() < 0.02 * direct["external_work"][-1]
        for name in ("potential", "dissipated"):
            assert iterative[name][-1] == pytest.approx(direct[name][-1], rel=1e-6)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("features", combinations.covering(), ids=", ".join)
def test_every_pair_of_features_balances_resumes_and_vibrates(features, folder):
    options = {"tolerance": 3e-3} if "adaptive" in features else {}
    problem = combinations.problem_with(features)
    cases.run(problem, 0.5, 0.05, output=folder, fields=[], **options)
    cases.run(problem, 1, 0.05, **options)
    resumed = combinations.problem_with(features)
    fields = ["log_strain", "principal_stresses", "energy_density"]
    history = cases.run(resumed, 1, 0.05, output=folder, fields=fields, resume=True, **options)
    for name in ("energy_density", "dissipated_density"):
        ratio = fv.average(resumed, name) / fv.average(problem, name)
        print(f"the resumed run's {name} differs by {ratio - 1:.0e}")
        assert ratio == pytest.approx(1, abs=1e-7)

    gap = cases.balance(history) / history["external_work"][-1]
    print("balance", gap.min(), gap.max(), len(gap))
    # Only EnergyMomentum counts what a contact loses as its points close.
    assert gap.min() > (-1e-8 if "midpoint" in features else -0.03)
    assert gap.max() < (1e-8 if "midpoint" in features else 3e-3)

    shake = fv.Displacement(combinations.base, (0, 1, 0))
    record = {"force": lambda p: fv.reaction(p, combinations.base)[1]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(is still|is sliding under)")
        found = fv.modes(problem, 1)
        response = fv.harmonic_response(problem, 1.0, [shake], record=record, progress=False)
    assert found.omega[0] > 0 < found.loss_factors[0]
    # The part takes in work from a shaker under its base.
    assert response["force"][0].imag > 0


@pytest.mark.parametrize(("pair", "words"), combinations.REFUSED.items(), ids=str)
def test_pairs_that_do_not_go_together_say_why(pair, words):
    with pytest.raises(ValueError, match=words):
        combinations.problem_with(pair)
