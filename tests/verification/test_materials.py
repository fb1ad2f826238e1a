"""Published solutions for users' laws, and Newton's method with each built-in one."""

import cases
import laws
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_visco as fv

PUBLISHED = np.array([0.107886, 0.208418, 0.060105, -0.035726])


@pytest.mark.release
def test_two_potential_law_at_a_point_and_in_a_mesh():
    time, material = np.linspace(0, 80, 161), laws.two_potential()
    stretch = 3 - np.abs(time - 40) / 20
    point = fv.homogeneous_test(material, "uniaxial", time, stretch)["cauchy_stress"]
    pull = fv.Displacement("x_max", lambda X, t: (2 - abs(t - 40) / 20, 0, 0), "x")
    problem = cases.static(cases.cube((2, 1, 1)), material, [*cases.rollers(), pull])
    history = cases.run(problem, 80, 0.5, record={"f": lambda p: fv.reaction(p, "x_max")})
    published, scipy, mesh = errors = [
        np.abs(difference).max() / PUBLISHED.max()
        for difference in (
            point[40::40] - PUBLISHED,
            (point - laws.two_potential_by_scipy(time, stretch))[40::40],
            history["f_x"] * stretch - point,
        )
    ]
    print("against the publication, SciPy and the mesh", errors)
    assert published < 5e-3
    assert scipy < 1e-4
    assert mesh < 4e-9
    assert np.abs(cases.balance(history)).max() < 1e-3 * history["dissipated"][-1]


@pytest.mark.long
def test_cardiac_beam(release):
    """Problem 1 of Land et al. (2015)."""
    box = fv.splines.box((0, 0, 0), (10, 1, 1))
    space = fv.SplineSpace(box, (30, 3, 3) if release else (10, 2, 2), pressure_degree=2)
    muscle = fv.Material(fv.Guccione(C=2, bf=8, bt=2, bfs=4, fibre=(1, 0, 0)), split=False)
    problem = cases.static(space, muscle, [fv.Fixed("x_min"), fv.Pressure("z_min", 0.004)])
    z = 1 + fv.evaluate(problem.displacement, (10, 0.5, 1))[2]
    print(f"z = {z:.4f} with the {problem.linear_solver} solver")
    assert z == pytest.approx(4.17, abs=0.003 if release else 0.01)


@pytest.mark.long
def test_cardiac_beam_is_too_soft_with_the_split_energy():
    space = fv.SplineSpace(fv.splines.box((0, 0, 0), (10, 1, 1)), (10, 2, 2), pressure_degree=2)
    muscle = fv.Material(fv.Guccione(C=2, bf=8, bt=2, bfs=4, fibre=(1, 0, 0)))
    problem = cases.static(space, muscle, [fv.Fixed("x_min"), fv.Pressure("z_min", 0.004)])
    assert 1 + fv.evaluate(problem.displacement, (10, 0.5, 1))[2] == pytest.approx(4.211, abs=5e-3)


def ventricle():
    """A quarter of the wall between two ellipsoids, from the apex to the base at z = 5."""
    arc, points, weights = np.array([1, 1 + 1j, 1j]), np.empty((3, 3, 2, 3)), np.ones((3, 3, 2))
    for k, (radius, length) in enumerate([(7, 17), (10, 20)]):
        half = np.arccos(-5 / length) / 2
        for j, weight in enumerate([1, np.cos(half), 1]):
            ring = radius * np.sin(j * half) / weight * arc
            points[:, j, k] = np.c_[ring.real, ring.imag, 3 * [-length * np.cos(j * half) / weight]]
            weights[:, j, k] = weight * np.array([1, np.sqrt(0.5), 1])
    return fv.splines.Patch((2, 2, 1), [*2 * [(0, 0, 0, 1, 1, 1)], (0, 0, 1, 1)], points, weights)


@pytest.mark.long
def test_ventricle_is_inflated_with_a_volume_penalty(release):
    """Problem 2 of Land et al. (2015), against an axisymmetric computation."""
    cells, degree = ((4, 12, 2), 2) if release else ((3, 8, 2), 1)
    space = fv.SplineSpace(ventricle(), cells, pressure_degree=degree)
    muscle = fv.Material(fv.Guccione(10, 1, 1, 1, (1, 0, 0)), split=False, volume_penalty=100)
    supports = [fv.Fixed("v_max"), fv.Fixed("u_min", "y"), fv.Fixed("u_max", "x")]
    problem = cases.static(space, muscle, [*supports, fv.Pressure("w_min", lambda X, t: 10 * t)])
    cases.run(problem, 1, 0.1)
    apex = [z + fv.evaluate(problem.displacement, (0, 0, z))[2] for z in (-17, -20)]
    print(f"inner and outer apex at {apex[0]:.3f} and {apex[1]:.3f} mm")
    assert apex == pytest.approx([-26.62, -28.29], abs=0.01 if release else 0.05)


@pytest.mark.long
def test_fibre_fields():
    """Fibres of any length along x give the stress of a point test."""
    space = cases.cube((2, 1, 1))
    fibres = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 1, (3,))))
    fibres.interpolate(lambda x: np.array([1 + x[1], 0 * x[0], 0 * x[0]]))
    second = ufl.as_vector([-2 - ufl.SpatialCoordinate(space.mesh)[0], 0, 0])
    tissue = fv.Material(fv.HolzapfelGasserOgden(1, 2, 0.7, [fibres, second]), split=False)
    pull = fv.Displacement("x_max", (0.3, 0, 0), "x")
    force = fv.reaction(cases.static(space, tissue, [*cases.rollers(), pull]), "x_max")[0]
    assert force == pytest.approx(1.3 - 1.3**-2 + 8 * 1.3 * 0.69 * np.exp(0.7 * 0.69**2))
    fibres.x.array[:] = 0
    with pytest.raises(ValueError, match="length of fibres"):
        cases.static(space, tissue, cases.rollers())
    with pytest.raises(ValueError, match="varies over a mesh"):
        fv.homogeneous_test(tissue, "uniaxial", None, [1.1])


NEWTON = {"snes_lag_jacobian": 1, "snes_rtol": 1e-13, "snes_linesearch_type": "basic"}


@pytest.mark.release(sample=3)
@pytest.mark.parametrize("name", [*laws.ENERGIES, *laws.BRANCHES, "two potentials"])
def test_newton_is_quadratic(name):
    energy = laws.ENERGIES.get(name, fv.NeoHookean(1))
    material = fv.Material(energy, [laws.BRANCHES.get(name, fv.HolzapfelSimo(2, 1))])
    material, size = (laws.two_potential(), 0.02) if name == "two potentials" else (material, 1)
    for dt in np.geomspace(1e-4, 1e4, 5):
        space = cases.cube()
        load = fem.Constant(space.mesh, size * np.array([0.03, 0.01, 0.1]))
        conditions = [fv.Fixed("z_min"), fv.Traction("z_max", load)]
        problem = cases.static(space, material, conditions, petsc_options=NEWTON)
        norms = []
        problem.solver.setMonitor(lambda snes, k, norm, norms=norms: norms.append((k, norm)))
        load.value = 2.5 * load.value
        problem.step(dt)
        # Any later solves check the path.
        norms = np.array([norm for index, (k, norm) in enumerate(norms) if k == index])
        norms /= norms[0]
        a, b, c = np.log(norms[norms > 1e-12][-3:])
        print(f"dt = {dt:g}: {len(norms) - 1} iterations, order {(c - b) / (b - a):.2f}")
        assert len(norms) <= 7
        assert (c - b) / (b - a) > 1.7


@pytest.mark.release
def test_mixed_branches_in_dynamics_keep_the_balance_and_resume(tmp_path):
    def start():
        branches = [fv.Maxwell(0.5, 0.2), fv.HolzapfelSimo(0.3, 0.5), fv.Maxwell(0.4, 2.0)]
        material = fv.Material(fv.NeoHookean(1), branches, density=1.0)
        shear = {"initial_velocity": lambda X: (0.4 * X[2] ** 2, 0, 0)}
        return fv.Problem(cases.cube(), material, [fv.Fixed("z_min")], **shear)

    coarse, fine = (np.ptp(cases.balance(cases.run(start(), 1, dt))) for dt in (0.01, 0.005))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
    first, second = start(), start()
    cases.run(first, 0.5, 0.05)
    fv.save_checkpoint(first, tmp_path / "half.npz")
    fv.load_checkpoint(second, tmp_path / "half.npz")
    ends = [cases.run(problem, 1, 0.05)["potential"][-1] for problem in (first, second)]
    assert ends[0] == pytest.approx(ends[1], rel=1e-7)
    Gamma = fv.evaluate(fv.recover(first, "Gamma_0"), (0.5, 0.5, 0.5))
    assert np.linalg.det(Gamma) == pytest.approx(1, abs=1e-3)
    assert Gamma[0, 2] > 0.05


@pytest.mark.parametrize("dt", [0.008, 1e4])
def test_relaxation_dissipates_what_the_branch_stored(dt):
    material = fv.Material(fv.NeoHookean(1), [fv.Maxwell(2, 0.1)])
    pull = fv.Displacement("x_max", (1, 0, 0), "x")
    history = cases.run(
        cases.static(cases.cube(), material, [*cases.rollers(), pull]), 100 * dt, dt
    )
    assert history["dissipated"][-1] == pytest.approx(2.0, rel=0.01)


def test_unloaded_body_with_stiff_fibres_stays_at_rest():
    tissue = fv.Material(fv.HolzapfelGasserOgden(1e4, 1e7, 5, (1, 0, 0)), split=False)
    problem = cases.static(cases.cube((2, 2, 2)), tissue, [fv.Fixed("z_min")])
    assert np.abs(problem.displacement.x.array).max() < 1e-9
