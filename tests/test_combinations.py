"""Features that were built apart, used together."""

from itertools import combinations

from mpi4py import MPI

import cases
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


@pytest.mark.parametrize(
    "scheme", [fv.GeneralizedAlpha(), fv.EnergyMomentum(), fv.QuasiStatic()], ids=str
)
@pytest.mark.parametrize("branch", BRANCHES)
def test_every_space_and_solver(scheme, branch, full):
    if not full and branch != "HS":
        pytest.skip("needs --full")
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


FILLED = fv.Material(
    fv.NeoHookean(1.0),
    [fv.FrictionBranch(1, 0.05), fv.Maxwell(1, 0.3), fv.KelvinVoigt(0.01)],
    softening=fv.Mullins(2, 0.1),
    density=0.1,
)
BALL = fv.obstacles.Sphere((0, 2), 1, displacement=lambda t: (0, -0.1 * t * t, 0))
FEATURES = {
    "contact": lambda: fv.Contact("y_max", BALL, friction=0.2),
    "rigid body": lambda: fv.RigidBody(
        "x_max", centre=(0, 0), force=(0, lambda t: 0.2 * t, 0), mass=0.1
    ),
    "active stress": lambda: fv.ActiveStress((0, 1, 0), lambda X, t: -0.1 * t),
    "pressure": lambda: fv.Pressure("y_max", lambda X, t: 0.05 * t),
    "spring": lambda: fv.Spring("y_max", 0.3, damping=0.1),
}


@pytest.mark.long
@pytest.mark.parametrize(
    "scheme", [fv.GeneralizedAlpha(), fv.EnergyMomentum(), fv.QuasiStatic()], ids=str
)
@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" and ".join)
def test_pairs_of_conditions_on_filled_rubber_resume_balance_and_vibrate(pair, scheme, tmp_path):
    def make():
        space = fv.SplineSpace(fv.splines.rectangle((0, 0), (1, 1)), (4, 3), kind="axisymmetric")
        conditions = [
            fv.Fixed(lambda x: (x[1] < 1e-9) & (x[0] < 0.8)),
            *(FEATURES[n]() for n in pair),
        ]
        return fv.Problem(space, FILLED, conditions, scheme=scheme)

    whole = cases.run(make(), 1, 0.05)
    cases.run(make(), 0.5, 0.05, output=tmp_path, fields=[])
    history = cases.run(problem := make(), 1, 0.05, output=tmp_path, fields=[], resume=True)
    assert history["potential"] == pytest.approx(whole["potential"], rel=2e-3, abs=1e-9)
    # GeneralizedAlpha does not count what a contact loses as its points close.
    gap = cases.balance(history) / history["external_work"][-1]
    assert gap.max() < 0.03
    assert gap.min() > (-0.06 if "contact" in pair else -0.03)
    lost = np.pi * fv.average(problem, "dissipated_density")
    assert 0 < lost < 1.001 * history["dissipated"][-1]
    with pytest.warns(UserWarning, match="still"):
        found = fv.modes(problem, 1)
    assert found.omega[0] > 0 < found.loss_factors[0]
