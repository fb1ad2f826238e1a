"""Features that were built apart, used together."""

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
