"""Bifurcations: their report in a run, and the modes of `stability`."""

import cases
import numpy as np
import pytest
import unstable_parts as parts

import fenics_visco as fv

#: Each part, the t at which it becomes unstable, and the end of its run. The film's strain is the
#: root of the determinant for a layer on a half-space. The tube's pressure is where it may bulge.
CRITICAL = {
    "stocky column": (lambda **o: parts.column(5, **o), parts.critical_strain(5), 0.051),
    "slender column": (lambda **o: parts.column(10, **o), parts.critical_strain(10), 0.0128),
    "triangles": (lambda **o: parts.column(5, splines=False, **o), parts.critical_strain(5), 0.051),
    "film": (parts.film, 0.023642, 0.06),
    "tube": (parts.tube, 0.1945, 0.2),
}


@pytest.mark.two_ranks
@pytest.mark.long(sample=1)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("name", CRITICAL)
def test_ten_steps_locate_the_critical_load_and_go_straight_on(name, solver):
    make, critical, end = CRITICAL[name]
    problem = make(solver=solver)
    with pytest.warns(fv.StabilityWarning, match="can buckle") as caught:
        history = cases.run(problem, end, end / 10)
    (event,) = history.events
    print(name, solver, f"{event.time / critical:.4f}")
    assert (event.kind, len(caught), len(history["time"])) == ("unstable", 1, 11)
    assert event.time == pytest.approx(critical, rel=0.005)
    assert not fv.stability(problem).stable


@pytest.mark.long(sample=2)
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("multiple", [1.5, 2.9, 3.8, 4.65, 9.2])
def test_one_step_past_several_critical_loads_locates_the_first(multiple, solver):
    critical = parts.critical_strain(10)
    with pytest.warns(fv.StabilityWarning, match="can buckle"):
        history = cases.run(parts.column(10, solver=solver), *[multiple * critical] * 2)
    assert history.events[0].time == pytest.approx(critical, rel=0.005)


@pytest.mark.two_ranks
@pytest.mark.long
def test_stiffness_falls_through_zero_at_the_critical_strain_in_half_a_cosine():
    problem, critical = parts.column(5), parts.critical_strain(5)
    times, stiffnesses = critical * np.array([0.9, 0.98]), []
    for time in times:
        cases.run(problem, time, time)
        before = problem.displacement.x.array.copy()
        found = fv.stability(problem, 2)
        assert found.stable and found.stiffnesses[0] < found.stiffnesses[1]
        assert (problem.displacement.x.array == before).all()
        stiffnesses.append(found.stiffnesses[0])
    assert np.polyfit(stiffnesses, times, 1)[1] == pytest.approx(critical, rel=2e-3)
    x = np.linspace(0, 5, 11)
    sway = fv.evaluate(found.shapes[0], np.c_[x, 0 * x])[:, 1]
    assert sway / sway[-1] == pytest.approx((1 - np.cos(np.pi * x / 5)) / 2, abs=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("dt", [0.25, 0.75])
def test_bearing_that_is_free_to_sway(dt):
    """Kelly's formula leaves out the shortening, so the mesh's own load is that of `modes`."""
    width, layer, shear, bulk = 60.0, 5.0, 0.8, 2000.0
    levels = np.r_[0, np.cumsum([layer, 3.0] * 8)][:-1]
    plates = [fv.splines.rectangle((-width, levels[k]), (width, levels[k + 1])) for k in range(15)]
    body = fv.splines.Body(
        plates,
        faces={"base": [(0, "y_min")], "top": [(14, "y_max")]},
        regions={"rubber": list(range(0, 15, 2)), "steel": list(range(1, 15, 2))},
    )
    space = fv.SplineSpace(body, [(16, 2 - k % 2) for k in range(15)], kind="plane_strain")
    rubber = {"volumetric": fv.QuadraticVolumetric(bulk), "volume_penalty": 8.0}
    materials = {
        "rubber": parts.neo_hookean(shear, density=1.1e-9, **rubber),
        "steel": parts.neo_hookean(80e3, density=7.8e-9, volumetric=fv.QuadraticVolumetric(160e3)),
    }
    ratio = np.sqrt(12 * shear * (width / layer) ** 2 / bulk)
    bending = bulk * 2 * width**3 / 3 * (1 - 3 * (ratio / np.tanh(ratio) - 1) / ratio**2)
    kelly = np.pi * np.sqrt(shear * 2 * width * bending) / (8 * layer)
    force = (0, lambda t: -kelly * t, 0)
    top = fv.RigidBody("top", centre=(0, levels[-1]), rotation=(0, 0, 0), force=force)
    problem = parts.static(space, materials, [fv.Fixed("base"), top])
    with pytest.warns(fv.StabilityWarning), cases.quiet_about_cells():
        history = cases.run(problem, 1.5, dt)
    (event,) = [event for event in history.events if event.kind == "unstable"]
    assert 1 < event.time < 1.2
    problem = parts.static(space, materials, [fv.Fixed("base"), top])
    with cases.quiet_about_cells():
        cases.run(problem, 0.98 * event.time, dt)
    assert fv.modes(problem, 1).stable


@pytest.mark.long
@pytest.mark.parametrize("penalty", [None, 2.0])
def test_modes_of_local_swelling_are_no_buckling(penalty):
    """A stocky block is stable up to Biot's strain, but its elements would swell before that."""
    block = fv.splines.rectangle((0, 0), (1, 2))
    space = fv.SplineSpace(block, (4, 8), kind="plane_strain", pressure_degree=2)
    conditions = [
        fv.Fixed("y_min", "y"),
        fv.Fixed(lambda x: np.hypot(x[0], x[1]) < 1e-9, "x"),
        fv.Displacement("y_max", lambda X, t: (0, -2 * t, 0), "y"),
    ]
    problem = parts.static(space, parts.neo_hookean(density=1, volume_penalty=penalty), conditions)
    assert not cases.run(problem, 0.9 * parts.critical_strain(2), 0.05).events
    assert fv.stability(problem).stable
    assert fv.modes(problem, 2).stable


@pytest.mark.long
def test_column_that_would_buckle_by_creep_is_unstable_only_on_demand():
    material = fv.Material(fv.NeoHookean(1.0), [fv.HolzapfelSimo(3.0, 1e3)])
    space = fv.SplineSpace(fv.splines.rectangle((0, 0), (1, 20)), (1, 12), kind="plane_strain")
    euler = np.pi**2 * (4 / 12) / 40**2
    load = fv.Traction("y_max", lambda X, t: (0, -2 * euler * t, 0))
    problem = parts.static(space, material, [fv.Fixed("y_min"), load])
    assert not cases.run(problem, 1, 0.25).events
    assert not fv.stability(problem).stable
