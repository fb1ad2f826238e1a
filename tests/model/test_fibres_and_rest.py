"""A material is free of stress at rest, and a field of fibres can be interpolated, or they warn."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
ARTERY = fv.HolzapfelGasserOgden(30.0, 20.0, 3.0, [(1, 0, 0)])
HEART = fv.HolzapfelOgden(2.0, 1.0, 3.0, 1.0, 1.0, 1.0, 0.5, 1.0, (1, 0, 0), (0, 1, 0))
LAWS = {
    "artery": {"energy": ARTERY},
    "heart": {"energy": HEART},
    "sum": {"energy": ARTERY + (lambda C: (C[1, 1] - 1) ** 2)},
    "softened": {"energy": ARTERY, "softening": fv.Mullins(2, 1)},
    "cancelled by hand": {"energy": ARTERY + (lambda C: -15 * ufl.ln(ufl.det(C)))},
}


@pytest.mark.parametrize(
    "law", ["artery", *(pytest.param(law, marks=pytest.mark.long) for law in list(LAWS)[1:])]
)
def test_unsplit_fibre_law_keeps_its_size_with_no_load(law):
    material = fv.Material(**LAWS[law], split=False, volumetric=fv.SimoTaylor(600.0))
    problem = cases.static(cases.cube(), material, cases.rollers())
    assert fv.average(problem, "J") == pytest.approx(1, abs=1e-12)
    assert fv.average(problem, "pressure") == pytest.approx(0, abs=1e-10)


def test_unsplit_fibres_resist_a_swelling_and_their_matrix_does_not():
    material = fv.Material(ARTERY, split=False, volumetric=fv.SimoTaylor(600.0))
    swell = fv.Displacement(tuple(cases.BOX_FACES), lambda X, t: 0.1 * t * X)
    problem = cases.static(cases.cube(), material, [swell])
    problem.step(1.0)
    J, E = 1.1**3, 1.1**2 - 1
    fibres = 2 * 20 * E * np.exp(3 * E**2) * 1.1**2 / J
    expected = 300 * (J - 1 / J) + np.array([fibres, 0, 0])
    assert np.diag(fv.average(problem, "cauchy_stress")) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "material",
    [
        fv.Material(fv.NeoHookean(1.0), split=False),
        fv.Material(fv.NeoHookean(1.0) + (lambda C: 0.01 * C[0, 0])),
        fv.Material(fv.NeoHookean(1.0), volumetric=lambda P: 1.1 * P - P**2 / 20),
    ],
    ids=["unsplit", "prestressed", "swollen"],
)
def test_stress_at_rest_warns(material):
    with pytest.warns(fv.InputWarning, match="stress at rest"):
        cases.static(cases.cube(), material, cases.rollers())


def pulled(element, flipped, *, active=False):
    """The force on a block whose fibres lie roughly along x, with any signs."""
    space = fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2))
    f = fem.Function(fem.functionspace(space.mesh, (*element, (3,))))

    def fibres(x):
        signs = np.where(flipped & (np.sin(40 * x[0] + 23 * x[1] + 11 * x[2]) > 0), -1, 1)
        return signs * np.array([np.ones(x.shape[1]), 0.2 * x[2], -0.1 * x[0]])

    f.interpolate(fibres)
    conditions = [fv.Fixed(cases.plane(axis, 0), axis) for axis in "xyz"]
    conditions.append(fv.Displacement(cases.plane("x", 1), (0.1, 0, 0), "x"))
    if active:
        problem = cases.static(space, cases.elastic(), [*conditions, fv.ActiveStress(f, 0.1)])
    else:
        tissue = fv.Material(fv.HolzapfelGasserOgden(1.0, 5.0, 1.0, [f]), split=False)
        problem = cases.static(space, tissue, conditions)
    return fv.reaction(problem, cases.plane("x", 1))[0]


@pytest.mark.long
@pytest.mark.parametrize("active", [False, True])
def test_fibres_of_mixed_signs_warn_if_they_are_interpolated(active):
    pulled(("P", 1), False, active=active)
    with pytest.warns(fv.InputWarning, match=r"opposite directions within \d+ cells"):
        pulled(("P", 1), True, active=active)
    aligned, flipped = (pulled(("DG", 0), flip, active=active) for flip in (False, True))
    assert flipped == pytest.approx(aligned, rel=1e-9)
