"""Each random problem either raises, or is in equilibrium and keeps its volume at every step.

Those that have finished before must still do so. Run this file to record them anew.
"""

import json
import sys
import warnings

import audit
import audit_contact
import audit_rigs
import cases
import pytest

RECORD = cases.ROOT / "tests" / "stored" / "audit_seeds.json"
TWO_LAWS = ["Mooney-Rivlin, HS", "neo-Hooke, quadratic"]
#: The seeds of each audit, how many of them CI takes, and what it draws from.
AUDITS = {
    "B-splines": (range(40), 12, {"spaces": ["B-splines"], "laws": TWO_LAWS}),
    "all spaces and laws": (range(400), 8, {}),
    "rigs": (range(120), 8, {"spaces": list(audit_rigs.SPACES), "laws": TWO_LAWS}),
    "obstacles": (range(1000, 1040), 6, {"contact": True}),
    "two bodies": (
        range(2000, 2020),
        3,
        {"contact": True, "spaces": list(audit_contact.SPACES), "laws": TWO_LAWS},
    ),
}


def check(name, seeds):
    """The seeds that finish, and the inspectors of all."""
    finished, inspectors = [], []
    for seed in seeds:
        words, ending, found = audit.audit(seed, **AUDITS[name][2])
        assert all(error < 3e-8 for error in found.volume), (words, found.volume)
        assert all(error < 5e-6 for error in found.equilibrium), (words, found.equilibrium)
        assert all(error < 3e-8 for error in found.misfits), (words, found.misfits)
        if isinstance(found.rig, audit_contact.Touch):
            # Between the points that hold it off, a surface sinks in further. That has to warn.
            assert found.rig.between < (0.2 if found.too_coarse else 0.03), words
        if ending == "finished":
            finished.append(seed)
        elif AUDITS[name][2].get("contact"):  # only its load may be to blame
            assert audit.audit(seed, **AUDITS[name][2], control=True)[1] == "raised", words
        inspectors.append(found)
    volume, equilibrium = (
        max(error for inspector in inspectors for error in getattr(inspector, kind))
        for kind in ("volume", "equilibrium")
    )
    print(
        f"{name}: {len(finished)} of {len(seeds)} finished; "
        f"{sum(len(inspector.equilibrium) for inspector in inspectors)} states; "
        f"worst volume {volume:.0e}, equilibrium {equilibrium:.0e}"
    )
    if AUDITS[name][2].get("contact"):
        rigs = [inspector.rig for inspector in inspectors]
        print(
            f"{sum(rig.pressed for rig in rigs)} states in contact; corners sink in by at most "
            f"{max(rig.deepest for rig in rigs):.2%} of a cell, and other points by "
            f"{max(rig.between for rig in rigs):.2%}"
        )
        assert sum(rig.pressed for rig in rigs) > len(seeds)
    return finished


def check_against_the_record(name, seeds):
    due = set(json.loads(RECORD.read_text())[name]) & set(seeds)
    assert due
    assert sorted(due - set(check(name, seeds))) == []


@pytest.mark.long
@pytest.mark.parametrize("name", AUDITS)
def test_sample(name):
    seeds, count, _ = AUDITS[name]
    check_against_the_record(name, seeds[:count])


@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "first"),
    [(name, k) for name, entry in AUDITS.items() for k in range(0, len(entry[0]), 200)],
)
def test_whole_audit(name, first):
    check_against_the_record(name, AUDITS[name][0][first : first + 200])


@pytest.mark.long
def test_audit_sees_a_step_that_has_not_converged(monkeypatch):
    monkeypatch.setattr("fenics_visco.solvers.tolerance.Tolerance.target", lambda *_: 1e300)
    with pytest.raises(AssertionError, match="seed"):
        check("B-splines", range(10))


@pytest.mark.long
def test_audit_sees_too_much_friction(monkeypatch):
    monkeypatch.setattr("fenics_visco.contact.term.ContactTerm.friction", lambda _: 2.0)
    with pytest.raises(AssertionError, match="seed"):
        check("obstacles", AUDITS["obstacles"][0])


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # as under pytest
    record = json.loads(RECORD.read_text())
    record |= {name: check(name, AUDITS[name][0]) for name in sys.argv[1:] or AUDITS}
    lines = (f" {json.dumps(name)}: {json.dumps(seeds)}" for name, seeds in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
