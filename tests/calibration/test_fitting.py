import time

import numpy as np
import pytest
import ufl

import fenics_visco as fv

TIME = np.linspace(0, 4, 41)
STRETCH = 2 - np.abs(TIME - 2) / 2


def measured(material, modes=("uniaxial", "equibiaxial"), times=(TIME, 10 * TIME)):
    return [
        fv.Curve(
            mode, t, STRETCH, fv.homogeneous_test(material, mode, t, STRETCH)["nominal_stress"]
        )
        for mode, t in zip(modes, times, strict=True)
    ]


def own(a, b, mu, tau):
    return fv.Material(lambda C: a * ufl.exp(b * (ufl.tr(C) - 3)), [fv.HolzapfelSimo(mu, tau)])


def test_own_law_is_recovered_and_compiled_once(no_compiler, tmp_path):
    truth = {"a": 3e5, "b": 0.2, "mu": 1e5, "tau": 1.5}
    curves = measured(own(**truth))
    fv.fit(own, truth, curves[:1] * 2, substeps=1)
    no_compiler()
    result = fv.fit(own, {"a": 1e5, "b": 0.1, "mu": 1e6, "tau": 0.2}, curves)
    assert result.parameters == pytest.approx(truth, rel=1e-5)
    assert max(result.errors) < 1e-7
    assert result.material.branches[0].tau == result.parameters["tau"]
    assert "curve 1 (equibiaxial): RMS error 0.00%" in str(result)
    result.plot(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").exists()


def test_build_that_needs_plain_numbers():
    def build(log_mu, tau):
        return fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(np.exp(log_mu), float(tau))])

    curves = measured(build(-1, 2))
    result = fv.fit(build, {"log_mu": 0, "tau": 1}, curves)
    assert result.parameters == pytest.approx({"log_mu": -1, "tau": 2}, rel=1e-5)
    with pytest.raises(TypeError, match=r"use ufl\.exp"):
        fv.fit(lambda a: own(np.exp(a), 1, 1, 1), {"a": 1}, curves)


def test_bounds_and_uncertainty():
    rng, strain = np.random.default_rng(5), STRETCH - STRETCH**-2
    curve = fv.Curve("uniaxial", None, STRETCH, 2 * strain + rng.normal(0, 0.05, 41))

    def build(mu):
        return fv.Material(fv.NeoHookean(mu))

    (mu,), (squares,), *_ = np.linalg.lstsq(strain[:, None], curve.nominal_stress)
    free = fv.fit(build, {"mu": 0.1}, [curve])
    assert free.parameters["mu"] == pytest.approx(mu)
    assert free.uncertainties["mu"] == pytest.approx(
        (squares / 40 / (strain @ strain)) ** 0.5, 1e-4
    )
    bounded = fv.fit(build, {"mu": 0.1}, [curve], bounds={"mu": (None, 1.5)})
    assert bounded.parameters["mu"] == pytest.approx(1.5, rel=1e-5)
    for options, words in [
        ({"bounds": {"nu": (0, 1)}}, "bounds has 'nu'"),
        ({"bounds": {"mu": (1, 2)}}, "mu starts at 0.1"),
        ({"bounds": {"mu": 3}}, "lower, upper"),
    ]:
        with pytest.raises(ValueError, match=words):
            fv.fit(build, {"mu": 0.1}, [curve], **options)
    with pytest.raises(ValueError, match="needs a time"):
        fv.fit(own, {"a": 1, "b": 1, "mu": 1, "tau": 1}, [curve])
    with pytest.raises(ValueError, match=r"no finite stress in curves\[0\]"):
        fv.fit(lambda jm: fv.Material(fv.Gent(1, jm)), {"jm": 1}, [curve])


def test_planar_test_cannot_tell_the_two_constants_apart():
    curves = measured(fv.Material(fv.MooneyRivlin(0.6, 0.4)), ["planar"], [None])
    with pytest.warns(UserWarning, match="cannot determine c1, c2"):
        fv.fit(lambda c1, c2: fv.Material(fv.MooneyRivlin(c1, c2)), {"c1": 1, "c2": 1}, curves)


def test_points_too_far_apart_warn():
    def build(mu):
        return fv.Material(fv.NeoHookean(0.1), [fv.HolzapfelSimo(mu, 0.1)])

    stress = fv.homogeneous_test(build(1), "uniaxial", [0, 1], [1, 3])["nominal_stress"]
    with pytest.warns(UserWarning, match="substeps=4"):
        fv.fit(build, {"mu": 2}, fv.Curve("uniaxial", [0, 1], [1, 3], stress))


def test_strain_given_as_stretch_warns():
    with pytest.warns(UserWarning, match="If it is a strain, add 1"):
        fv.Curve("uniaxial", None, [0.1, 0.5, 1.5], [1, 2, 3])


def test_prony_series_is_recovered(tmp_path):
    moduli, tau, x = np.array([3.0, 1.0]), np.array([0.02, 7.0]), np.geomspace(1e-3, 1e3, 50)
    dynamic = 0.5 + (1j * x[:, None] * tau / (1 + 1j * x[:, None] * tau)) @ moduli
    relaxation = 0.5 + np.exp(-x[:, None] / tau) @ moduli
    for result in (
        fv.fit_prony(time=x, relaxation=3 * relaxation, modulus="young", terms=2),
        fv.fit_prony(omega=x, storage=dynamic.real, loss=dynamic.imag, terms=2),
    ):
        assert [*result.moduli, *result.tau] == pytest.approx([*moduli, *tau], rel=1e-4)
        assert result.g == pytest.approx(moduli / 4.5, rel=1e-4)
    assert fv.dynamic_moduli(result.material, x)["loss"] == pytest.approx(dynamic.imag, rel=1e-4)
    assert len(result.plot(tmp_path / "prony.png").axes[0].lines) == 4
    with pytest.raises(TypeError, match="give time and relaxation"):
        fv.fit_prony(time=x, storage=x)
    with pytest.raises(ValueError, match=r"relaxation\[0\] = -1"):
        fv.fit_prony(time=[1, 2, 3], relaxation=[-1, 1, 1])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the data cannot determine")
def test_measured_rubber_of_treloar(data):
    modes = {"UT": "uniaxial", "ET": "equibiaxial", "PS": "planar"}
    tables = {m: fv.read_table(data / f"treloar/{k}_stress_stretch.txt") for k, m in modes.items()}
    assert [len(table) for table in tables.values()] == [24, 16, 13]
    curves = [fv.Curve(mode, None, table[1], table[0]) for mode, table in tables.items()]
    start = {"mu": [0.5, 0.01, -0.01], "alpha": [1, 4, -2]}
    result = fv.fit(lambda mu, alpha: fv.Material(fv.Ogden(mu, alpha)), start, curves)
    print(result)
    assert max(result.errors) < 0.016


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:the data cannot determine")
def test_measured_acrylic(data):
    tables = [fv.read_table(path) for path in sorted((data / "vhb4910").glob("*.xlsx"))]
    assert [len(table) for table in tables] == [79, 83, 86, 85, 91]

    def build(mu, locking, fast, flow_stress, m, slow, tau):
        branches = [fv.BergstromBoyce(fast, 5, flow_stress, m, 0), fv.Maxwell(slow, tau)]
        return fv.Material(fv.ArrudaBoyce(mu, locking), branches)

    begin = time.perf_counter()
    start = {"mu": 10, "locking": 5, "fast": 20, "flow_stress": 100, "m": 2, "slow": 20, "tau": 50}
    result = fv.fit(build, start, [fv.Curve("uniaxial", t[0], t[1], t[2]) for t in tables])
    print(result, f"\n{time.perf_counter() - begin:.1f} s")
    assert max(result.errors) < 0.025


@pytest.mark.release
def test_measured_master_curves(data):
    table = fv.read_table(data / "dma/time_user_master.csv")
    t, E = table["t"], table["E_relax"]
    result = fv.fit_prony(time=t, relaxation=E, modulus="young")
    pulled = fv.homogeneous_test(result.material, "uniaxial", [0, *t], np.full(482, 1 + 1e-6))
    error = np.sqrt(np.mean((pulled["nominal_stress"][1:] / 1e-6 / E - 1) ** 2))
    assert len(result.tau) <= 31
    assert error == pytest.approx(result.error, rel=1e-3)
    assert error < 0.0025
    table = fv.read_table(data / "dma/freq_user_master.csv")
    with pytest.warns(UserWarning, match="misses the data by 17%"):
        other = fv.fit_prony(omega=2 * np.pi * table["f"], storage=table[1], loss=table[2])
    print(len(result.tau), error, len(other.tau), other.error)
    assert (other.moduli > 0).all()


@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_start_at_zero_in_any_units(unit):
    def build(c1, c2):
        return fv.Material(fv.MooneyRivlin(c1, c2))

    found = fv.fit(build, {"c1": unit, "c2": 0}, measured(build(3 * unit, 2 * unit))).parameters
    assert found == pytest.approx({"c1": 3 * unit, "c2": 2 * unit}, rel=1e-6)


def test_parameter_that_starts_like_a_positive_one_may_change_its_sign():
    def build(c10, c20):
        return fv.Material(fv.Yeoh(float(c10), c20, 0))

    found = fv.fit(build, {"c10": 0.1, "c20": 0.1}, measured(build(1, -0.01))).parameters
    assert found["c20"] == pytest.approx(-0.01)
