import cases
import meshes
import numpy as np
import pytest

import fenics_visco as fv

LOWER, UPPER = (lambda x: x[2] < 0.5), (lambda x: x[2] > 0.5)


def test_materials_must_cover_the_body_once(tmp_path):
    space = fv.LagrangeSpace(fv.read_mesh(meshes.two_cubes(tmp_path / "a.msh")))
    a, b = cases.soft(), cases.soft(tau=1)
    for materials, error, words in [
        ({"soft": a}, ValueError, "cells have no material.* belong to the regions all, 2, 3"),
        (
            {"soft": a, "all": b},
            ValueError,
            "'soft' and 'all' have different materials but overlap",
        ),
        ({"hard": a}, ValueError, "no region named 'hard'; this space has soft, all, 1, 2, 3"),
        ({"left": a}, ValueError, "that is a boundary"),
        ({"all": a.energy}, TypeError, "material must be"),
        ({}, TypeError, "material must be"),
    ]:
        with pytest.raises(error, match=words):
            fv.Problem(space, materials)
    assert fv.Problem(space, {"soft": a, "all": a})._model.unknowns.total == space.unknowns


def test_interface_inside_smooth_splines_warns():
    with pytest.warns(UserWarning, match="too smooth for the strain to jump"):
        fv.Problem(
            cases.cube((1, 1, 2), pressure_degree=2), {LOWER: cases.soft(), UPPER: cases.soft(2)}
        )


def test_internal_variables_stand_at_their_own_points():
    elastic = fv.Material(fv.NeoHookean(1.0))
    conditions = [*cases.rollers(), fv.Displacement("x_max", lambda X, t: (0.2 * t, 0, 0), "x")]
    space = cases.cube((3, 2, 4))
    problem = cases.static(space, {UPPER: cases.soft(), LOWER: elastic}, conditions)
    Q = problem.internal_variables["Q_0"]
    problem.step(1.0)
    z = Q.function_space.tabulate_dof_coordinates()[:, 2]
    assert np.array_equal(Q.x.array[::6] > 0.01, z > 0.5)


@pytest.mark.parametrize("scheme", [fv.GeneralizedAlpha(0), fv.QuasiStatic()], ids=str)
def test_confined_body_of_two_materials(scheme):
    """Under gravity the pressure is hydrostatic, with a kink and a mean of zero."""
    materials = {
        LOWER: cases.soft(density=3.0),
        UPPER: fv.Material(fv.NeoHookean(50.0), density=1.0),
    }
    conditions = [fv.Fixed(cases.BOX_FACES), fv.BodyForce((0, 0, -1))]
    for solver in ("direct", "iterative"):
        problem = fv.Problem(
            cases.cube((2, 2, 2)), materials, conditions, scheme=scheme, solver=solver
        )
        problem.step(0.1)
        found = fv.evaluate(problem.pressure, [(0.3, 0.3, z) for z in (0, 0.5, 1)])
        assert found == pytest.approx([1.25, -0.25, -0.75], abs=1e-7)


def test_energy_in_J_is_not_taken_for_a_gibbs_energy():
    material = fv.Material(fv.NeoHookean(1.0), volumetric=lambda J: 5 * (J - 1) ** 2, density=1)
    with pytest.raises(ValueError, match="Legendre"):
        fv.Problem(cases.cube(), material)
