"""Homogeneous tests, moduli and checks."""

import cases
import laws
import numpy as np
import pytest
import ufl
from scipy.optimize import brentq

import fenics_visco as fv

L = np.array([0.5, 1.0, 1.3, 4.0])


@pytest.mark.parametrize(
    ("mode", "cauchy"),
    [
        ("uniaxial", (L**2 - 1 / L) * (0.6 + 0.4 / L)),
        ("equibiaxial", (L**2 - L**-4) * (0.6 + 0.4 * L**2)),
        ("planar", L**2 - L**-2),
        ("simple_shear", L),
    ],
)
def test_mooney_rivlin_in_each_mode(mode, cauchy):
    history = fv.homogeneous_test(fv.Material(fv.MooneyRivlin(0.6, 0.4)), mode, range(4), L)
    assert history["cauchy_stress"] == pytest.approx(cauchy, abs=1e-12)
    assert history["nominal_stress"] * (1 if "shear" in mode else L) == pytest.approx(cauchy)


def test_compressible_specimen_finds_its_width():
    def stresses(b, a):
        J = a * b * b
        deviator = J ** (-5 / 3) * (a * a - b * b) / 3
        return np.array([2 * deviator, -deviator]) + 1.5 * (J - 1 / J)

    widths = [brentq(lambda b, a=a: stresses(b, a)[1], 0.3, 2, xtol=1e-14) for a in L]
    material = fv.Material(fv.NeoHookean(1), volumetric=fv.SimoTaylor(3))
    found = fv.homogeneous_test(material, "uniaxial", None, L)["nominal_stress"]
    assert found == pytest.approx(stresses(np.array(widths), L)[0] * np.square(widths), abs=1e-9)


@pytest.mark.long
def test_specimen_with_fibres_across_it_agrees_with_a_mesh():
    tissue = fv.Material(fv.Guccione(1, 8, 2, 4, (0, 1, 0)))
    pull = fv.Displacement("x_max", (0.4, 0, 0), "x")
    force = fv.reaction(cases.static(cases.cube(), tissue, [*cases.rollers(), pull]), "x_max")[0]
    assert fv.homogeneous_test(tissue, "uniaxial", None, [1.4])["nominal_stress"] == pytest.approx(
        [force]
    )


def test_failed_test_keeps_its_history():
    with pytest.raises(fv.ConvergenceError, match=r"stretch\[2\] = 9") as caught:
        fv.homogeneous_test(fv.Material(fv.Gent(1, 30)), "uniaxial", [0, 1, 2], [1, 2, 9])
    assert caught.value.history["stretch"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("biaxial", [0], [1]), "mode must be one of"),
        (("uniaxial", None, [1]), "time is needed"),
        (("uniaxial", [0, 1], [0, 0.1]), "add 1 to a strain"),
        (("uniaxial", [0, 2, 1], [1, 1, 1]), r"time\[2\]"),
        (("uniaxial", [0, 1], [1]), "list of 1 numbers"),
        (("uniaxial", [0, 1], [1, np.nan]), r"stretch\[1\] is NaN"),
    ],
)
def test_bad_paths(arguments, words):
    with pytest.raises(ValueError, match=words):
        fv.homogeneous_test(cases.soft(), *arguments)


@pytest.mark.long
def test_moduli_of_mixed_branches(tmp_path):
    branches = [fv.Maxwell(2, 0.5), fv.HolzapfelSimo(1, 10), fv.ModifiedIdenticalChain(2, 4, 0.01)]
    material, omega = fv.Material(fv.MooneyRivlin(0.6, 0.4), branches), np.geomspace(1e-5, 1e5, 11)
    x = 1j * omega[:, None] * [0.5, 10, 0.01]
    exact = 1 + x / (1 + x) @ [2, 1, 0.8**2 / 4]
    for amplitude, tolerance in ((None, 1e-5), (1e-4, 0.02)):
        found = fv.dynamic_moduli(material, omega, amplitude=amplitude)
        assert found["storage"] == pytest.approx(exact.real, rel=tolerance)
        assert found["loss"] == pytest.approx(exact.imag, rel=tolerance)
    figure = fv.plot_material(material, path=tmp_path / "curves.png")
    assert figure.axes[2].lines[0].get_ydata()[-1] == pytest.approx(1.75 * 0.8)
    assert (tmp_path / "curves.png").exists()


@pytest.mark.release(sample=4)
@pytest.mark.parametrize("name", [*laws.ENERGIES, *laws.BRANCHES, "two potentials"])
def test_sound_laws_pass_the_check(name):
    branches = [laws.BRANCHES[name]] if name in laws.BRANCHES else []
    material = fv.Material(laws.ENERGIES.get(name, fv.NeoHookean(1)), branches)
    report = fv.check_material(laws.two_potential() if name == "two potentials" else material)
    assert report, report
    assert "FAILED" not in str(report)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize("branch", [fv.Maxwell(1, 1e-18), fv.BergstromBoyce(20, 3, 5, 10, 0)])
def test_extreme_but_sound_laws_pass(branch):
    report = fv.check_material(fv.Material(fv.NeoHookean(1), [branch]))
    assert report, str(report)


def x(C):
    return ufl.tr(C) - 3


def flowing(rate):
    return [fv.NonlinearBranch(lambda C, G: ufl.inner(C - G, C - G), lambda C, G, Q: rate(Q))]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*no viscous stress")
@pytest.mark.parametrize(
    ("energy", "branches", "failure"),
    [
        (fv.MooneyRivlin(1, 1), [cases.branch("IPC", 1, 1, 1)], "relaxes to equilibrium"),
        (fv.NeoHookean(1), [cases.branch("MIPC", 1, 1, 1)], "viscous stress"),
        (lambda C: x(C) + ufl.sqrt(x(C)), [], "finite at rest"),
        (lambda C: x(C) + 0.1 * C[0, 0], [], "stress-free at rest"),
        (lambda C: x(C) ** 2 - 0.1 * x(C), [], "stable at rest"),
        (lambda C: x(C) ** 2, [], "stable at rest"),
        (fv.Gent(1, 0.05), [], "finite on random paths"),
        (lambda C: x(C) + ufl.conditional(x(C) > 0.02, 1, 0), [], "consistent tangent"),
        (lambda C: x(C) + abs(x(C) - 0.02) / 2, [], "consistent tangent"),
        (fv.NeoHookean(1), flowing(lambda Q: -Q), "non-negative dissipation"),
        (fv.NeoHookean(1), flowing(ufl.dev), "relaxes to equilibrium"),
    ],
)
def test_broken_laws_are_flagged(energy, branches, failure):
    report = fv.check_material(fv.Material(energy, branches))
    assert not report
    assert failure in report.failures, report
    assert f"FAILED  {failure}" in str(report)


def test_celsius_beside_a_shift_warns():
    shift = fv.wlf_shift(8.86, 101.6, 293.15)
    material = fv.Material(fv.NeoHookean(1), [fv.HolzapfelSimo(1, 0.1 * shift)])
    fv.dynamic_moduli(material, 1.0, temperature=250)
    with pytest.warns(UserWarning, match="not in °C"):
        fv.dynamic_moduli(material, 1.0, temperature=20)
