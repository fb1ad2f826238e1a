"""Master curves and their Prony series."""

import warnings

import numpy as np
import pytest
from scipy.interpolate import LSQUnivariateSpline

import fenics_visco as fv

TAU = np.geomspace(1e-9, 1e3, 25)


def modulus(omega):
    x = 1j * np.multiply.outer(omega, TAU)
    return 1 + (0.5 * TAU**-0.3 * x / (1 + x)).sum(axis=-1)


def wlf(T):
    return -12 * (T - 293) / (90 + T - 293)


def sweeps(temperatures, noise=0.0, log_shift=wlf, seed=0):
    rng = np.random.default_rng(seed)
    omega, T = (x.ravel() for x in np.meshgrid(np.geomspace(0.6, 600, 13), temperatures))
    G = modulus(omega * 10 ** log_shift(T))
    storage, loss = np.array([G.real, G.imag]) * rng.normal(1, noise, (2, len(T)))
    order = rng.permutation(len(T))
    return [x[order] for x in (omega, T + rng.normal(0, 10 * noise, len(T)), storage, loss)]


@pytest.mark.parametrize("seed", range(5))
def test_wlf_constants_from_noisy_sweeps(seed):
    master = fv.master_curve(
        *sweeps(np.arange(263, 334, 10), 0.01, seed=seed), reference_temperature=293
    )
    print(master.wlf)
    assert master.wlf == pytest.approx((12, 90), rel=0.05)
    assert master.log_shifts == pytest.approx(wlf(master.temperatures), abs=0.08)
    assert master.storage == pytest.approx(modulus(master.omega).real, rel=0.08)


def measured_shift(T):
    return np.interp(T, [263, 293, 333], [5, 0, -1.5])


def arrhenius(T):
    return 150e3 / 8.314462618 / np.log(10) * (1 / T - 1 / 293)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("log_shift", [wlf, arrhenius, measured_shift])
@pytest.mark.parametrize("zero", [0, 273.15])
def test_the_prony_material_carries_the_shift(log_shift, zero, tmp_path):
    omega, T, storage, loss = sweeps(np.arange(263, 334, 10), log_shift=log_shift)
    master = fv.master_curve(omega, T - zero, storage, loss, reference_temperature=293 - zero)
    material = fv.fit_prony(master).material
    for own in (273, 323):
        moduli = fv.dynamic_moduli(material, [1, 100], temperature=own)
        exact = modulus(np.array([1, 100]) * 10 ** log_shift(own))
        assert moduli["storage"] + 1j * moduli["loss"] == pytest.approx(exact, rel=0.03)
    if log_shift is arrhenius:
        assert master.activation_energy == pytest.approx(150e3, rel=0.01)
    assert "WLF" in repr(master)
    master.plot(tmp_path / "master.png")


def test_doubtful_sweeps_warn():
    omega, T, storage, loss = sweeps(np.arange(263, 334, 10))
    with pytest.warns(UserWarning, match="do not go together"):
        fv.master_curve(omega, T, storage, 2 * loss, reference_temperature=293)
    with pytest.warns(UserWarning, match="from 263 to 293 do not overlap"):
        fv.master_curve(*sweeps([263, 293, 303, 313]), reference_temperature=293)
    with pytest.raises(ValueError, match="on their scale"):
        fv.master_curve(omega, T, storage, loss, reference_temperature=20)
    with pytest.raises(ValueError, match="drifts"):
        fv.master_curve(
            omega, np.linspace(250, 350, len(T)), storage, loss, reference_temperature=293
        )
    with pytest.warns(UserWarning, match="several temperatures|level off") as said:
        fv.fit_prony(omega=omega, storage=storage, loss=loss)
    assert "master_curve" in str(said[0].message)


def test_prony_series_takes_the_terms_that_it_needs():
    omega = np.geomspace(0.5, 50, 11)
    G = 1 + 3 * (1j * omega) ** 0.3
    assert fv.fit_prony(omega=omega, storage=G.real, loss=G.imag).error < 0.012


def test_measured_sweeps(data):
    table = fv.read_table(data / "dma/freq_user_raw.csv")
    columns = 2 * np.pi * table["f"], table["T"], table["E_stor"], table["E_loss"]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        master = fv.master_curve(*columns, reference_temperature=-5)
    x, y = np.log10(master.omega), np.log(master.storage)
    scatter = np.std(y - LSQUnivariateSpline(x, y, np.quantile(x, np.arange(1, 10) / 10))(x))
    print(master, scatter, master.log_shifts, *(own.message for own in said), sep="\n")
    assert scatter < 0.02
    assert len(master.temperatures) == 21
    assert (np.diff(master.log_shifts) < 0).all()


def ramp_modulus(omega, T):
    x = (1j * omega * 10 ** (-8 * (T - 20) / (100 + T))) ** 0.6
    return 2 + 500 * x / (500 + x)


def ramp(step):
    T = np.arange(-20, 60, abs(step))[:: int(np.sign(step))]
    omega = 2 * np.pi * np.resize([1, 2, 5, 10, 20], len(T))
    return np.array([omega, T, ramp_modulus(omega, T).real, ramp_modulus(omega, T).imag])


@pytest.mark.long(sample=2)
@pytest.mark.parametrize("step", [0.05, 0.15, 0.25, 0.33, -0.6])
@pytest.mark.parametrize("noise", [0, 0.03])
def test_frequencies_that_cycle_during_a_ramp(step, noise):
    omega, T, storage, loss = ramp(step)
    T += np.random.default_rng(0).normal(0, noise, len(T))
    master = fv.master_curve(omega, T, storage, loss, reference_temperature=20)
    assert master.storage == pytest.approx(ramp_modulus(master.omega, 20).real, rel=0.03 + noise)
    assert master.wlf == pytest.approx((8, 120), rel=0.03 + noise)


def test_ramp_that_is_coarse_or_has_odd_frequencies():
    with pytest.warns(fv.AccuracyWarning, match="returns only after 6 K"):
        fv.master_curve(*ramp(1.2), reference_temperature=20)
    rows = ramp(0.25)
    rows = rows[:, (rows[0] > 7) | (rows[1] < 30)]
    rows[0, 101] = 1000
    with pytest.warns(fv.InputWarning, match="1 rows are left out"):
        assert fv.master_curve(*rows, reference_temperature=20).temperatures[-1] > 57
