from mpi4py import MPI

import cases
import numpy as np
import parts
import pytest
import ufl
from dolfinx.mesh import CellType, create_box

import fenics_visco as fv
from fenics_visco.solvers.multigrid import Multigrid

NEARLY_INCOMPRESSIBLE = fv.Material(fv.NeoHookean(1.0), volumetric=fv.QuadraticVolumetric(2000))


def counted_run(problem, end, dt):
    """The Krylov iterations of each linear solve."""
    assert isinstance(problem._newton.linear, Multigrid)
    counts = []

    def note(_, count, norm):
        counts[len(counts) - (count > 0) :] = [count]

    problem.solver.getKSP().setMonitor(note)
    with cases.quiet_about_cells():
        cases.run(problem, end, dt)
    return np.array(counts)


@pytest.mark.long
def test_mount_takes_the_same_iterations_on_finer_meshes(tmp_path, release):
    means = []
    for size in (5, 2.5) if release else (5, 3.5):
        problem = parts.mount(tmp_path / "mount.msh", size, NEARLY_INCOMPRESSIBLE)
        means.append(counted_run(problem, 2, 0.1).mean())
    print(f"iterations a solve: {means}")
    assert means[1] < 1.3 * means[0] < 17
    if release:  # as NGSolve has it, on the mesh of Gmsh 5
        force = fv.reaction(problem, cases.plane("z", 24))
        assert force[[0, 2]] == pytest.approx([133.831, -877.524], abs=1e-3)


@pytest.mark.long
def test_incompressible_mount_under_a_large_shear(tmp_path, release):
    rubber = cases.elastic(volume_penalty=0)
    problem = parts.mount(tmp_path / "mount.msh", 2.5 if release else 5, rubber, shear=12)
    counts = counted_run(problem, 2, 0.1)
    print(f"at most {counts.max()} iterations")
    assert counts.max() < (60 if release else 40)  # the finer mesh has collapsing cells


@pytest.mark.release(sample=1)
@pytest.mark.parametrize(
    ("part", "most", "factorises"),
    [
        (parts.coil_spring, 40, False),
        (parts.bushing, 45, False),
        (parts.fibre_tube, 100, True),
    ],
    ids=["coil spring", "bushing", "fibre tube"],
)
def test_hard_parts(part, most, factorises, tmp_path):
    problem = part(tmp_path / "part.msh", solver="iterative", petsc_options={"ksp_rtol": 1e-6})
    counts = counted_run(problem, 0.2, 0.1)
    print(f"{counts} iterations for six digits")
    assert counts.max() < most
    assert (problem._newton.linear.factors is not None) == factorises


@pytest.mark.release(sample=1)
@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("cell", "degree", "modulus"),
    [
        (CellType.tetrahedron, 1, 1e-30),
        (CellType.hexahedron, 1, 1e30),
        (CellType.tetrahedron, 2, 1.0),
    ],
)
def test_same_answer_as_the_direct_solver_in_any_units(cell, degree, modulus):
    mesh = create_box(MPI.COMM_WORLD, [(0, 0, 0), (1, 1, 3)], (2, 2, 6), cell)
    space, middle = fv.LagrangeSpace(mesh, pressure_degree=degree), cases.plane("x", 0)
    stiff = fv.Material(fv.NeoHookean(1e3 * modulus), volumetric=fv.SimoTaylor(2e3 * modulus))
    materials = {lambda x: x[2] < 2: fv.Material(fv.NeoHookean(modulus)), lambda x: x[2] > 2: stiff}
    conditions = [
        fv.Fixed(cases.plane("z", 0)),
        fv.Fixed(cases.plane("y", 0), "y"),
        fv.Pressure(middle, lambda X, t: ufl.as_ufl(0.01 * modulus) * t),
    ]
    direct, iterative = (
        cases.static(space, materials, conditions, solver=s) for s in ("direct", "iterative")
    )
    cases.run(direct, 1, 0.5)
    assert counted_run(iterative, 1, 0.5).max() < 40
    expected = fv.evaluate(direct.displacement, (1, 1, 3))
    assert expected[0] > 0.1
    assert fv.evaluate(iterative.displacement, (1, 1, 3)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.two_ranks
@pytest.mark.parametrize(("trial", "expected"), [(20, "gamg"), (1, "cholesky")])
def test_coarse_level_takes_aggregation_only_if_that_converges(trial, expected, monkeypatch):
    monkeypatch.setattr("fenics_visco.solvers.coarse._FEW", 0)
    monkeypatch.setattr("fenics_visco.solvers.coarse._TRIAL", trial)
    space = fv.LagrangeSpace(create_box(MPI.COMM_WORLD, [(0, 0, 0), (1, 1, 1)], (6, 6, 6)))
    conditions = [fv.Fixed(cases.plane(axis, 0), axis) for axis in "xyz"]
    conditions.append(fv.Displacement(cases.plane("z", 1), lambda X, t: (0, 0, 0.5 * t), "z"))
    options = {"coarse_pc_gamg_coarse_eq_limit": 200} if expected == "gamg" else {}
    soft, stiff = (fv.Material(fv.NeoHookean(mu)) for mu in (1e-9, 3e-9))
    halves = {lambda x: x[0] < 0.5: soft, lambda x: x[0] > 0.5: stiff}
    problem = cases.static(space, halves, conditions, petsc_options=options)
    assert counted_run(problem, 1, 0.5).max() < 30
    assert problem._newton.linear.coarse.ksp.getPC().getType() == expected
    force = fv.reaction(problem, cases.plane("z", 1))[2]
    assert force == pytest.approx(2e-9 * (1.5 - 1.5**-2), rel=1e-7, abs=0)


@pytest.mark.two_ranks
@pytest.mark.parametrize("way", ["coarse factors", "aggregation", "whole factors"])
def test_rank_without_a_cell(way, monkeypatch):
    monkeypatch.setattr("fenics_visco.solvers.coarse._FEW", 1e9 * (way != "aggregation"))
    monkeypatch.setattr(Multigrid, "patience", 70 * (way != "whole factors"))
    mesh = create_box(MPI.COMM_WORLD, [(0, 0, 0), (1, 1, 1)], (1, 1, 1), CellType.hexahedron)
    conditions = [fv.Fixed(cases.plane(axis, 0), axis) for axis in "xyz"]
    conditions.append(fv.Displacement(cases.plane("z", 1), lambda X, t: (0, 0, t), "z"))
    problem = cases.static(fv.LagrangeSpace(mesh), cases.elastic(), conditions, solver="iterative")
    counted_run(problem, 1, 0.5)
    assert fv.reaction(problem, cases.plane("z", 1))[2] == pytest.approx(2 - 2**-2)
