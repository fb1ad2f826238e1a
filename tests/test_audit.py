"""Each random problem either raises, or is in equilibrium and keeps its volume at every step."""

import audit
import audit_rigs
import pytest


def check(seeds, **choices):
    finished, states, worst, inspectors = 0, 0, [0.0, 0.0], []
    for seed in seeds:
        words, ending, found = audit.audit(seed, **choices)
        errors = max(found.volume, default=0), max(found.equilibrium, default=0)
        assert all(error < 3e-8 for error in found.volume), (words, errors)
        assert all(error < 5e-6 for error in found.equilibrium), (words, errors)
        assert all(error < 3e-8 for error in found.misfits), (words, found.misfits)
        finished, states = finished + (ending == "finished"), states + len(found.equilibrium)
        inspectors.append(found)
        worst = list(map(max, worst, errors))
    print(
        f"{finished} of {len(seeds)} finished; {states} states; "
        f"worst volume {worst[0]:.0e}, equilibrium {worst[1]:.0e}"
    )
    assert len(seeds) / 2 < finished < len(seeds)
    return inspectors


@pytest.mark.long
def test_quick_sample():
    check(range(40), spaces=["B-splines"], laws=["Mooney-Rivlin, HS", "neo-Hooke, quadratic"])


@pytest.mark.parametrize("first", [0, 200])
@pytest.mark.long
def test_all_spaces_and_laws(first):
    check(range(first, first + 200))


@pytest.mark.long
def test_rigid_bodies_rollers_and_cavities():
    laws = ["Mooney-Rivlin, HS", "neo-Hooke, quadratic"]
    check(range(120), spaces=list(audit_rigs.SPACES), laws=laws)


def test_audit_sees_a_step_that_has_not_converged(monkeypatch):
    monkeypatch.setattr("fenics_visco.solvers.tolerance.Tolerance.target", lambda *_: 1e300)
    with pytest.raises(AssertionError, match="seed"):
        check(range(10), spaces=["B-splines"], laws=["Mooney-Rivlin, HS"])


@pytest.mark.long
def test_contact():
    found = check(range(1000, 1040), contact=True)
    pressed, deepest = sum(own.rig.pressed for own in found), max(own.rig.deepest for own in found)
    print(f"{pressed} states in contact, by at most {deepest:.2%} of a cell")
    assert pressed > 40
