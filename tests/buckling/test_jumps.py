"""Steps that would jump to another branch, and the audit of huge steps."""

import audit_branches
import cases
import meshes
import numpy as np
import pytest
import unstable_parts as parts
from scipy.optimize import brentq
from scipy.special import ellipk

import fenics_visco as fv


@pytest.mark.two_ranks
@pytest.mark.long(sample=1)
@pytest.mark.parametrize(("side", "dt"), [(1e-3, 0.1), (1e-3, 0.05), (1e-3, 1), (1e-2, 0.2)])
def test_column_buckles_with_its_side_load_into_the_elastica(side, dt):
    problem = parts.cantilever(side)
    assert not cases.run(problem, 1, dt).events
    quarter = np.pi / np.sqrt(2)  # K(m) at twice Euler's load
    modulus = np.sqrt(brentq(lambda m: ellipk(m) - quarter, 0, 0.99))
    tip = fv.evaluate(problem.displacement, (0.5, 20))[0]
    assert tip == pytest.approx(2 * 20 * modulus / quarter, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize(("pressure", "dt"), [(3.1e-5, 0.1), (3.0e-5, 0.2), (3.1e-5, 1)])
def test_arch_rests_under_a_constant_load(pressure, dt):
    ramp = fv.PiecewiseLinear([0, 1, 10], [0, pressure, pressure])
    problem = parts.arch(ramp)
    history = cases.run(problem, 2, dt, record={"sag": parts.sag})
    assert np.ptp(history["sag"][history["time"] > 0.999]) < 1e-6
    assert fv.stability(problem).stable


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("rate", "dt"), [(0.07, 0.02), (0.08, 0.02), (0.075, 0.025), (0.09, 0.01)])
def test_balloon_does_not_pass_through_its_centre(rate, dt):
    points = [[(r * x, r * y) for r in (10, 10.5)] for x, y in [(1, 0), (1, 1), (0, 1)]]
    weights = np.outer([1, np.sqrt(0.5), 1], [1, 1])
    wall = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights)
    problem = fv.Problem(
        fv.SplineSpace(wall, (6, 1), kind="axisymmetric"),
        fv.Material(fv.Gent(1.0, 50.0), density=1e-6),
        [fv.Fixed("u_min", "y"), fv.Pressure("v_min", lambda X, t: rate * t)],
        scheme=fv.GeneralizedAlpha(0.0),
    )
    record = {"growth": lambda p: fv.evaluate(p.displacement, (10, 0))[0]}
    history = cases.run(problem, 0.066 / rate, dt, record=record)
    assert history["growth"].min() >= 0
    assert history["growth"][-1] > 20
    assert cases.balance(history).max() < 0.01 * history["external_work"][-1]


@pytest.mark.long
def test_one_huge_step_on_a_stable_path_stays_one_step():
    pull = fv.Displacement("x_max", lambda X, t: (3 * t, 0, 0), "x")
    problem = parts.static(cases.cube(), parts.neo_hookean(), [*cases.rollers(), pull])
    assert len(cases.run(problem, 1, 1)["time"]) == 2
    assert fv.reaction(problem, "x_max")[0] == pytest.approx(4 - 4**-2)


def check_audit(seeds):
    verdicts = dict(map(audit_branches.audit, seeds))
    print(*(f"{verdict}: {words}" for words, verdict in verdicts.items()), sep="\n")
    assert [words for words in verdicts if verdicts[words] not in ("agrees", "reported")] == []


@pytest.mark.long
def test_sample_of_the_audit():
    check_audit(range(8))


@pytest.mark.release
@pytest.mark.parametrize("first", range(8, 108, 25))
def test_whole_audit(first):
    check_audit(range(first, first + 25))


@pytest.mark.long
def test_audit_sees_steps_that_are_not_examined(monkeypatch):
    monkeypatch.setattr("fenics_visco.driver.examiner.Finding.__bool__", lambda _: False)
    assert any(audit_branches.audit(seed)[1] == "silent" for seed in range(8))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["plane_strain", "axisymmetric"])
def test_ring_that_may_roll_between_plates_reports_nothing(kind, tmp_path):
    with meshes.model(tmp_path / "ring.msh", dim=2, MeshSizeMax=0.25, ElementOrder=2) as gmsh:
        disc = gmsh.model.occ.addDisk(5, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [disc], name="rubber")
        gmsh.model.addPhysicalGroup(1, [1], name="skin")
    squeeze = fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, -0.5, 0), (0, -0.02, 0)])
    plates = [
        fv.obstacles.Plane((0, 1), (0, -1), displacement=squeeze),
        fv.obstacles.Plane((0, -1), (0, 1)),
    ]
    space = fv.LagrangeSpace(fv.read_mesh(tmp_path / "ring.msh"), kind=kind)
    problem = parts.static(space, parts.neo_hookean(), [fv.Contact("skin", p) for p in plates])
    history = cases.run(problem, 2, 0.25)
    assert not history.events
    assert history["iterations"].sum() < 1500
