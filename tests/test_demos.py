"""Each demo, briefly, as a user runs it."""

import re

import cases
import meshes
import numpy as np
import pytest

#: The warnings that a demo gives on purpose, and explains. All others run without any.
EXPECTED = {
    "unstable_chain_model": "IdenticalChain does not relax",
    "cylindrical_support": "a cell is",
    "keypad": "reaches a limit load and snaps",
    "wrinkling_film": "becomes unstable and buckles",
}


def demo(name, flags, folder, **options):
    script = cases.ROOT / "demos" / f"{name}.py"
    done = cases.run_python(script, *flags.split(), "--output", folder, **options)
    warned = re.findall(r"\w+Warning: .*", done.stderr)
    assert [line for line in warned if not re.search(EXPECTED.get(name, "^$"), line)] == []
    return done


def last_row(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)[-1]


@pytest.mark.long
def test_beam_bending_on_two_ranks_with_a_petsc_flag(tmp_path):
    flags = "--model HS --end 0.25 -snes_rtol 1e-8 --cells 1 1 6 --pressure-degree 1 --rho-inf 1"
    out = demo("beam_bending", flags, tmp_path, ranks=2).stdout
    assert out.count("tip x = 1.16200") == 1
    assert last_row(tmp_path)["kinetic"] == pytest.approx(23966.581, abs=1)
    assert (tmp_path / "energies.png").exists()


@pytest.mark.long
def test_misspelt_flag_is_refused(tmp_path):
    assert "--ned" in demo("beam_bending", "--ned 1", tmp_path, check=False).stderr


@pytest.mark.release
def test_unstable_chain_model(tmp_path):
    out = demo("unstable_chain_model", "--dt 0.001 --end 3", tmp_path).stdout
    time = float(re.search(r"^IPC: the energy is negative from t = (\S+)", out, re.M)[1])
    assert time == pytest.approx(2.585, abs=0.002)
    assert "MIPC: the energy is positive" in out


@pytest.mark.long
def test_beam_torsion(tmp_path):
    demo("beam_torsion", "--model HS --end 0.01", tmp_path)
    table = np.genfromtxt(
        cases.ROOT / "tests" / "reference_histories.csv", delimiter=",", names=True, dtype=None
    )
    expected = table[table["case"] == "torsion_HS"][1]
    assert last_row(tmp_path / "HS")["kinetic"] == pytest.approx(expected["kinetic"], rel=1e-4)


@pytest.mark.long
def test_cylindrical_support(tmp_path):
    out = demo(
        "cylindrical_support",
        "--model HS --omega 5 --cells 8 1 1 --pressure-degree 1 --cycles 2",
        tmp_path,
    ).stdout
    area, dissipated = map(float, re.findall(r"(\S+) mJ", out))
    assert area == pytest.approx(dissipated, rel=0.01)
    assert (tmp_path / "loops.png").exists()


def peak_forces(flags, folder):
    out = demo("cylindrical_support", flags, folder).stdout
    return [float(force) for force in re.findall(r"peak force (\S+) N", out)]


@pytest.mark.release
def test_manuals_peak_forces_of_the_support(tmp_path):
    """These are the package's own results. The closed form is checked at a small amplitude."""
    expected = [358.9, 386.7, 401.5, 144.0, 146.5, 148.0]
    assert peak_forces("", tmp_path) == pytest.approx(expected, abs=0.1)
    finer = peak_forces(f"--model HS --omega 20 --dt {np.pi / 1000}", tmp_path)
    assert finer == pytest.approx([401.5], rel=3e-3)


@pytest.mark.release(sample=1)
@pytest.mark.parametrize(
    ("cells", "degree", "force"),
    [("12 2 2", 1, 430.7), ("12 3 2", 2, 416.5), ("16 4 3", 2, 413.1), ("24 6 5", 2, 410.4)],
)
def test_manuals_peak_force_under_refinement(cells, degree, force, tmp_path):
    flags = f"--model HS --omega 10 --cycles 1 --dt {np.pi / 200}"
    found = peak_forces(f"{flags} --cells {cells} --pressure-degree {degree}", tmp_path)
    assert found == pytest.approx([force], abs=0.1)


@pytest.mark.release
def test_rubber_mount_on_two_ranks_and_resumed_on_one(tmp_path):
    meshes.need_gmsh()
    flags = "--size 9 --cycles 2"
    out = demo("rubber_mount", flags, tmp_path, ranks=2).stdout
    area, dissipated = map(float, re.findall(r"(\S+) mJ", out))
    assert area == pytest.approx(dissipated, rel=0.02)
    assert last_row(tmp_path)["top_z"] == pytest.approx(-2.5)
    assert demo("rubber_mount", flags + " --resume", tmp_path).stdout == out


@pytest.mark.release
def test_bonded_mount_on_two_ranks(tmp_path):
    out = demo("bonded_mount", "--cells 3", tmp_path, ranks=2).stdout
    area, dissipated = map(float, re.findall(r"(\S+) mJ", out))
    assert area == pytest.approx(dissipated, rel=0.02)
    assert (tmp_path / "revolved.png").exists()


@pytest.mark.long
def test_balloon(tmp_path):
    peak, error = map(float, re.findall(r"(\S+) kPa", demo("balloon", "", tmp_path).stdout))
    assert error < 1e-4 * peak


@pytest.mark.release
def test_bushing_stiffness_on_two_ranks(tmp_path):
    out = demo("bushing_stiffness", "--cells 8 2 2", tmp_path, ranks=2).stdout
    torsional, _, closed_form = map(float, re.findall(r"(\S+) N m per", out))
    assert torsional == pytest.approx(closed_form, rel=2e-3)


@pytest.mark.release
def test_tube_creep_twice(tmp_path):
    for _ in range(2):
        out = demo("tube_creep", "--cells 8 2 1 --tolerance 1e-2", tmp_path).stdout
    at_once, crept, closed_form, recovered = map(float, re.findall(r"\d\.\d{4}", out))
    assert 1.1 < at_once < 1.2
    assert (crept, recovered) == pytest.approx((closed_form, 1), rel=2e-3)
    assert last_row(tmp_path / "earlier_1")["time"] == 1200


@pytest.mark.long
def test_custom_material(tmp_path):
    out = demo("custom_material", "--cells 4 2 2", tmp_path).stdout
    ours, published = np.array(re.findall(r"(\S+) MPa, published (\S+)", out), dtype=float).T
    assert np.abs(ours - published).max() < 5e-3 * published.max()
    assert "FAILED" not in out
    assert (tmp_path / "loop.png").exists()


@pytest.mark.long
def test_fit_material_says_that_its_data_are_synthetic(tmp_path):
    out = demo("fit_material", "", tmp_path).stdout
    assert "synthetic data" in out
    assert float(re.search(r"c10 = (\S+)", out)[1]) == pytest.approx(0.2, rel=0.05)
    assert (tmp_path / "fit.png").exists()
    exec(out[out.index("import fenics_visco") :], built := {})
    assert sorted(own.tau for own in built["material"].branches) == pytest.approx([1, 30], rel=0.1)


@pytest.mark.long
def test_tumbling_block(tmp_path):
    out = demo("tumbling_block", "--end 1.5", tmp_path).stdout
    mid_point, conserving = map(float, re.findall(r"energy changed by (\S+)", out))
    assert mid_point > 0.01
    assert conserving < 1e-7


@pytest.mark.release
def test_self_heating_on_two_ranks(tmp_path):
    out = demo("self_heating", "--cells 8 1 1 --cycles 4", tmp_path, ranks=2).stdout
    early, late = np.array(re.findall(r"force (\S+) N, (\S+) K", out), dtype=float)
    assert late[0] < early[0]
    assert late[1] > early[1] > 0


@pytest.mark.release
def test_o_ring_on_two_ranks(tmp_path):
    meshes.need_gmsh()
    out = demo("o_ring", "--size 0.35", tmp_path, ranks=2).stdout
    squeezed, relaxed = map(float, re.findall(r"(\S+) N", out))
    assert relaxed / squeezed == pytest.approx(2 / 2.8, rel=0.02)  # the ratio of the moduli
    assert (tmp_path / "groove.png").exists()


@pytest.mark.release
def test_hollow_bumper(tmp_path):
    out = demo("hollow_bumper", "", tmp_path).stdout
    plate, fold = map(float, re.findall(r"(\S+) N", out))
    assert plate / 10 < fold < plate


def restitution_of_the_ball():
    """By Hertz' theory for a viscoelastic ball, in Popov and Hess' reduction to one dimension.

    The ball is a row of independent springs and dashpots with the profile x²/R, which only push.
    """
    radius, mu, branch, tau, dt = 0.02, 2e5, 2e5, 5e-4, 1e-6
    mass, first = 1100 * 4 / 3 * np.pi * radius**3, np.sqrt(2 * 9.81 * 0.1)
    x, width = np.linspace(-radius, radius, 2001, retstep=True)
    depth, speed, flow = 0.0, first, np.zeros(len(x))
    while depth >= 0:
        depth += dt * speed
        squeezed = np.maximum(depth - x**2 / radius, branch * flow / (mu + branch))
        force = 4 * width * ((mu + branch) * squeezed - branch * flow).sum()
        flow += dt * (squeezed - flow) / tau
        speed += dt * (9.81 - force / mass)
    return -speed / first


@pytest.mark.long
def test_bouncing_ball(tmp_path):
    out = demo("bouncing_ball", "--cells 4 --bounces 1", tmp_path).stdout
    # The theory has no waves, and holds for small strains. This ball flattens by a seventh of R.
    restitution = float(re.search(r"restitution: (\S+)", out)[1])
    assert restitution == pytest.approx(restitution_of_the_ball(), abs=0.04)
    assert float(re.search(r"closes to (\S+)", out)[1]) < 1e-8


@pytest.mark.release
def test_engine_mount_on_two_ranks(tmp_path):
    out = demo("engine_mount", "--cells 4 --masses 30", tmp_path, ranks=2).stdout
    peak, hertz = map(float, re.search(r"transmissibility (\S+) at (\S+) Hz", out).groups())
    _, natural, eta = map(float, re.search(r"^ +0 (.*)", out, re.M)[1].split())
    assert hertz == pytest.approx(natural, rel=0.02)
    assert peak == pytest.approx(1 / eta, rel=0.1)


@pytest.mark.release
def test_composite_cell_is_a_little_stiffer_than_the_bound_of_hashin_and_shtrikman(tmp_path):
    meshes.need_gmsh()
    out = demo("composite_cell", "--size 0.25", tmp_path, ranks=2).stdout
    gain, bound = map(float, re.search(r"(\S+) times; the lower bound is (\S+)", out).groups())
    assert bound < gain < 1.05 * bound


@pytest.mark.long
def test_filled_rubber(tmp_path):
    out = demo("filled_rubber", "--cells 2", tmp_path).stdout
    first, second = map(float, re.findall(r"(\S+) mJ", out))
    assert first > 1.2 * second > 0
    assert float(re.search(r"falls from (\S+)", out)[1]) == pytest.approx(3.05, abs=0.05)


@pytest.mark.release
def test_ventricle_of_lands_third_problem_on_two_ranks(tmp_path):
    out = demo("ventricle", "", tmp_path, ranks=2).stdout
    print(out)
    assert [*map(float, re.findall(r"(\S+) mm", out))] == pytest.approx([-12.34, -15.47], abs=0.05)


@pytest.mark.long
def test_keypad(tmp_path):
    done = demo("keypad", "", tmp_path)
    peak, valley, landing = map(float, re.findall(r"(\S+) N\b", done.stdout))
    assert (peak, valley) == pytest.approx((0.608, -0.058), abs=0.004)
    snaps = re.findall(r"RigidBody is -(\S+), the body reaches", done.stderr)
    assert [*map(float, snaps)] == pytest.approx([peak, landing], abs=0.002)


@pytest.mark.release
def test_wrinkling_film_on_two_ranks(tmp_path):
    out = demo("wrinkling_film", "", tmp_path, ranks=2).stdout
    strains, amplitudes = np.array(re.findall(r"(\S+); plate theory has (\S+)", out), float)
    assert strains[0] == pytest.approx(0.023642, rel=0.01)
    assert amplitudes[0] == pytest.approx(amplitudes[1], rel=0.02)
