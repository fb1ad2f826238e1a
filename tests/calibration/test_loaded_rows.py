"""No loaded row of a machine's record is left out without a warning."""

import warnings

import numpy as np
import pytest

import fenics_visco as fv


@pytest.mark.parametrize("way", [1, -1])
def test_a_second_cycle_under_a_ripple_is_no_slack(way):
    time = np.linspace(0, 8, 2001)
    depth = np.interp(time, [0, 2, 4, 6, 8], [0, 4, 0, 4, 0])
    clean = np.interp(time, [0, 2, 2.4, 5.2, 6, 6.3, 8], [0, 10, 0, 0, 5, 0, 0])
    force = clean + np.sin(2 * np.pi * 83 * time)
    curve = fv.Curve.from_machine("uniaxial", time, way * depth, way * force, length=10, area=50)
    kept = np.isin(time, curve.time)
    assert kept[clean > 1].all()
    assert not kept[(time > 2.6) & (time < 5)].any()


@pytest.mark.parametrize("preload", [0, 2])
@pytest.mark.parametrize("stiffening", [1.5, 10])
def test_a_curve_that_only_stiffens_has_no_toe(preload, stiffening):
    travel = np.linspace(0, 8, 161)
    force = preload + 10 * travel + stiffening * np.maximum(travel - 2, 0)
    curve = fv.Curve.from_machine("uniaxial", 2 * travel, travel, force, length=100, area=1)
    assert curve.stretch == pytest.approx(1 + travel / 100)


def test_a_slow_break_and_a_long_toe_warn():
    travel = np.linspace(0, 10, 1000)
    tearing = travel * np.interp(travel, [9, 9.1], [1, 0])
    with pytest.warns(fv.InputWarning, match="of the peak force are left out, as a break"):
        fv.Curve.from_machine("uniaxial", None, travel, tearing, length=10, area=1)
    seating = np.where(travel < 5, 0.19 * travel, travel - 4.05)
    with pytest.warns(fv.InputWarning, match="as a toe. Give toe=False"):
        fv.Curve.from_machine("uniaxial", None, travel, seating, length=100, area=1)


def test_random_records_lose_no_loaded_row_in_silence():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        time = np.linspace(0, 6, rng.choice([60, 400, 3000]))
        travel = np.interp(
            time, range(7), [0, 1, 0, rng.uniform(0.3, 1.2), 0, rng.uniform(0.3, 1), 0]
        )
        free = np.interp(time, [1, 1.01], [rng.choice([0, 0.1]), rng.uniform(0, 0.4)])
        clean = np.maximum(travel - free, 0) ** rng.uniform(0.7, 2.5) * np.exp(
            -rng.uniform(0, 0.3) * time
        )
        clean /= clean.max()
        noise = rng.normal(size=len(time)) if seed % 2 else np.sin(rng.uniform(100, 900) * time)
        force = clean + rng.choice([0, 0.003, 0.02, 0.07]) * noise
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            curve = fv.Curve.from_machine("uniaxial", time, travel, force, length=5, area=1)
        lost = clean[~np.isin(time, curve.time)].max(initial=0)
        assert lost < 0.25 or any("left out" in str(warning.message) for warning in said), seed


@pytest.mark.parametrize("rows", [2, 3, 5, 8, 24])
def test_a_coarse_loading_that_stiffens_has_no_toe(rows):
    strain = np.append(np.linspace(0, 0.3, rows + 1), np.full(50, 0.3))
    force = np.expm1(12 * strain) * np.append(np.ones(rows + 1), np.geomspace(0.99, 0.6, 50))
    curve = fv.Curve.from_machine("uniaxial", None, strain, force, length=1, area=1)
    assert curve.stretch == pytest.approx(1 + strain)


@pytest.mark.parametrize("rows", [25, 60, 1000])
def test_a_preload_is_never_taken_off_in_silence(rows):
    strain = np.linspace(0.08, 0.5, rows)
    for seed, clean in enumerate(20 * [np.tanh(strain / 0.05), strain]):
        force = clean + np.random.default_rng(seed).normal(0, 0.01 * clean.max(), rows)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            curve = fv.Curve.from_machine("uniaxial", None, strain, force, length=1, area=1)
        assert said or curve.nominal_stress[-1] == force[-1], seed


def test_a_short_record_of_a_tissue_has_no_toe():
    strain = np.linspace(0, 0.5, 25)
    curve = fv.Curve.from_machine("uniaxial", None, strain, np.expm1(10 * strain), length=1, area=1)
    assert curve.stretch == pytest.approx(1 + strain)
