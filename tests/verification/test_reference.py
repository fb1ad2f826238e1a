"""The paper's beams against an independent solver: SciPy B-splines and hand-written stresses."""

import cases
import numpy as np
import pytest

import fenics_visco as fv

TABLE = np.genfromtxt(
    cases.ROOT / "tests" / "reference_histories.csv", delimiter=",", names=True, dtype=None
)


@pytest.mark.long(sample=2)
@pytest.mark.parametrize("case", sorted(set(TABLE["case"].tolist())))
def test_history(case, release):
    experiment, model, *variant = case.split("_")
    if experiment == "bending":
        space = cases.beam(pressure_degree=2 if "p2" in variant else 1)
        spectrum = [(1.0, (0.2 if "soft" in variant else 10) * cases.C, 1.0)]
        dt, velocity = 1e-3, cases.swing
    else:
        space, dt, velocity = cases.beam((2, 2, 12)), 5e-4, cases.twist
        spectrum = [(0.7, cases.C, 0.1), (0.2, cases.C, 0.5), (0.1, cases.C, 1.0)]
    material = cases.rubber(*(cases.branch(model, *b, recurrence="midpoint") for b in spectrum))
    scheme = fv.GeneralizedAlpha(1.0, keep_volume=False)
    problem = fv.Problem(
        space, material, [fv.Fixed("z_min")], scheme=scheme, initial_velocity=velocity
    )

    expected = TABLE[TABLE["case"] == case][: None if release else 2]
    history = cases.run(problem, expected["time"][-1], dt, record={"tip": cases.tip})
    rows = np.rint(expected["time"] / dt).astype(int)

    def largest_error(*names):
        return max(np.abs(history[name][rows] - expected[name]).max() for name in names)

    energy = largest_error("kinetic", "potential", "dissipated") / expected["kinetic"][0]
    tip = largest_error("tip_x", "tip_y", "tip_z")
    print(f"{case} to t = {problem.time}: energies {energy:.1e} of the initial, tip {tip:.1e} m")
    assert energy < 2e-7
    assert tip < 2e-7
