"""Contact against closed forms and published values."""

import json

import cases
import contact_runs as runs
import numpy as np
import pytest


@pytest.mark.long
@pytest.mark.parametrize("case", [runs.hertz, runs.patch_2d])
def test_quick_references(case, folder):
    assert (np.abs(case(folder)) < runs.BOUNDS[case]).all()


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("case", runs.BOUNDS)
def test_reference_alone_and_resumed_on_three_ranks(case, folder):
    errors = case(folder)
    cases.run_python(runs.__file__, folder, case.__name__, ranks=3)
    again = json.loads((folder / "errors.json").read_text())[case.__name__]
    print(case.__name__, np.round(errors, 5), f"{np.abs(np.subtract(errors, again)).max():.0e}")
    assert (np.abs(errors) < runs.BOUNDS[case]).all()
    # Hertz' peak is at a node on the axis, whose area is too small for the tolerance to see.
    assert again == pytest.approx(errors, abs=5e-5 if case is runs.hertz else 1e-7)
