"""At zero frequency, the amplitudes are the slopes between two neighbouring equilibria."""

import cases
import contact_cases
import numpy as np
import pytest
import sections
from dolfinx import fem
from vibration_cases import force_on, sweep

import fenics_visco as fv

pytestmark = pytest.mark.two_ranks
RUBBER = fv.Material(fv.MooneyRivlin(0.7, 0.3), volume_penalty=1.0)


def compare(space, conditions, excitation, record, *, rel=1e-5, step=1e-4, material=RUBBER):
    """The conditions are a function of a number, whose slope is the excitation."""
    s = fem.Constant(space.mesh, 0.0)
    problem = cases.static(space, material, conditions(s))
    problem.step(1)
    found, ends = sweep(problem, 0, excitation, **record), []
    for s.value in (step, -step):
        ends.append(cases.run(problem, problem.time + 1, 1, record=record))
    for name in record:
        columns = [own for own in found if own.startswith(name)]
        slopes = np.array([(ends[0][own][-1] - ends[1][own][-1]) / (2 * step) for own in columns])
        assert np.abs(slopes).max() > 1e-5, name
        amplitudes = [found[own][0] for own in columns]
        assert np.abs(amplitudes - slopes).max() < rel * np.abs(slopes).max(), (amplitudes, slopes)


def motion_of(where):
    return lambda p: np.concatenate(fv.rigid_motion(p, where))


TOP = {"centre": (0.4, 0.5, 1.3)}


@pytest.mark.long
@pytest.mark.parametrize("driven", ["moment", "rotation", "displacement"])
def test_rigid_body_that_is_turned_and_loaded(driven):
    def conditions(s):
        given = {name: s * (name == driven) for name in ("moment", "rotation", "displacement")}
        body = fv.RigidBody(
            "z_max",
            displacement=(None, None, 0.15 + given["displacement"]),
            rotation=(None, None, 0.6 + given["rotation"]),
            force=(0.05, 0, 0),
            moment=(0.03 + given["moment"], 0.01, 0),
            **TOP,
        )
        return [fv.Fixed("z_min"), body]

    amplitude = {driven: (1, 0, 0) if driven == "moment" else (None, None, 1)}
    record = {
        "motion": motion_of("z_max"),
        "force": force_on("z_max") if driven != "moment" else lambda p: fv.reaction(p, "z_max")[2],
        "torque": lambda p: fv.moment(p, "z_min", (0.1, 0.2, 0.3)),
    }
    compare(cases.cube((2, 1, 2)), conditions, [fv.RigidBody("z_max", **TOP, **amplitude)], record)


@pytest.mark.long
def test_rigid_body_that_turns_freely():
    def conditions(s):
        body = fv.RigidBody("z_max", force=(0.1, s, 0.3), moment=(0.02, 0, 0.08), **TOP)
        return [fv.Fixed("z_min"), body]

    record = {"tip": lambda p: fv.evaluate(p.displacement, (1, 1, 1))}
    compare(cases.cube(), conditions, [fv.RigidBody("z_max", force=(0, 1, 0), **TOP)], record)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["pressure", "volume", "gas", "outside"])
def test_hollow_sphere_on_an_oblique_roller(kind):
    patch = sections.sector((1, 1), (1.3, 1.3), 1.0)
    space = fv.SplineSpace(
        patch, (4, 2), kind="axisymmetric" if kind == "pressure" else "plane_strain"
    )

    def load(value, preload):
        return {
            "pressure": [fv.Pressure("v_min", 0.1 * preload + value)],
            "volume": [fv.Cavity("v_min", volume=1.5 * preload + value)],
            "gas": [fv.Cavity("v_min", ambient=0.2, amount=2 * preload + value)],
            "outside": [fv.Cavity("v_min", ambient=0.2, amount=2)] * preload
            + [fv.Pressure("v_max", value)],
        }[kind]

    walls = fv.Roller("u_max" if kind == "pressure" else ("u_min", "u_max"))
    record = {"u": lambda p: fv.evaluate(p.displacement, (0, -1.3)), "wall": force_on("u_max")}
    if kind != "pressure":
        record["cavity"] = lambda p: fv.cavity_state(p, "v_min")
    compare(space, lambda s: [walls, *load(s, 1)], load(1, 0), record)


@pytest.mark.long
def test_two_materials_with_a_plane_of_symmetry():
    space = cases.cube((2, 1, 4), pressure_degree=1)
    steel = fv.Material(fv.NeoHookean(1e5), volumetric=fv.SimoTaylor(2e5))
    materials = {(lambda x: x[2] < 0.75): RUBBER, (lambda x: x[2] > 0.75): steel}

    def conditions(s):
        return [
            fv.Fixed("z_min"),
            fv.Fixed("x_min", "x"),
            fv.Displacement("z_max", (0, s, s - 0.1)),
        ]

    record = {"top": force_on("z_max"), "wall": force_on("x_min")}
    compare(space, conditions, [fv.Displacement("z_max", (0, 1, 1))], record, material=materials)


@pytest.mark.long
def test_confined_incompressible_body():
    def conditions(s):
        shear = fv.Displacement(tuple(cases.BOX_FACES), lambda X, t: ((0.3 + s) * X[2] ** 2, 0, 0))
        return [shear]

    shear = fv.Displacement(tuple(cases.BOX_FACES), lambda X, t: (X[2] ** 2, 0, 0))
    record = {"p": lambda p: fv.evaluate(p.pressure, (0.1, 0.2, 0.9))}
    compare(cases.cube((2, 2, 2)), conditions, [shear], record)


@pytest.mark.long
@pytest.mark.parametrize("rides", [False, True])
def test_indenter_without_friction(rides):
    space = sections.rectangle("splines", (2, 1), (16, 6), kind="axisymmetric")
    contacts = []

    def conditions(s, depth=0.2):
        if not rides:
            ball = fv.obstacles.Sphere((0, 3), 2, displacement=(0, s - depth, 0))
            contacts.append(fv.Contact("y_max", ball))
            return [contacts[-1]]
        if not contacts:
            contacts.append(fv.Contact("y_max", fv.obstacles.Sphere((0, 3), 2)))
        body = fv.RigidBody(contacts[0].against, centre=(0, 3), force=(0, s - 5 * depth, 0))
        return [body, contacts[0]][: 1 + bool(depth)]

    record = {
        "base": lambda p: fv.reaction(p, "y_min")[1],
        "force": lambda p: fv.contact_force(p, contacts[0 if rides else -1])[1],
        "u": lambda p: fv.evaluate(p.displacement, (2, 1)),
    }
    excitation = conditions(1, 0)
    compare(
        space,
        lambda s: [fv.Fixed("y_min"), *conditions(s)],
        excitation,
        record,
        rel=2e-3,
        step=2e-4,
    )


@pytest.mark.long
@pytest.mark.parametrize("friction", [0, 5])
def test_closed_contact_is_a_roller_or_a_bond(friction):
    space = sections.rectangle("splines", (2, 1), (8, 4), kind="plane_strain")
    material = fv.Material(fv.NeoHookean(1), [fv.Maxwell(1, 1)], density=1)
    floor = fv.Contact("y_min", fv.obstacles.Plane((0, 0), (0, 1)), friction=friction)
    held, found = fv.Fixed("y_min", "xy" if friction else "y"), []
    for support in (floor, held):
        problem = cases.static(space, material, [support, fv.Displacement("y_max", (0, -0.01, 0))])
        cases.run(problem, None, [1e3, 1e6])
        shake = [fv.Displacement("y_max", (1, 1, 0))]
        found.append(sweep(problem, [0.1, 1, 3], shake, top=force_on("y_max")))
    for name in ("top_x", "top_y"):
        assert found[0][name] == pytest.approx(found[1][name], rel=0.01)


@pytest.mark.long
def test_two_blocks_in_contact_vibrate_as_one():
    problem, contact = contact_cases.patch_test("quadrilateral", (5, 4))
    cases.run(problem, 0.1, 0.1)
    (top,) = (own for own in problem.conditions if isinstance(own, fv.Displacement))
    shake = [fv.Displacement(top.where, (0, 1, 0), "y")]
    found = sweep(
        problem, 0, shake, top=force_on(top.where), between=lambda p: fv.contact_force(p, contact)
    )
    slope = (1 + 3 / 0.9**4) / 2
    assert found["top_y"] == pytest.approx([slope], rel=2e-3)
    assert abs(found["between_y"]) == pytest.approx([slope], rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("fluid", [{"volume": 1.2}, {"ambient": 0.3, "amount": 1.5}])
@pytest.mark.parametrize("solid", [False, True])
def test_a_shaken_base_carries_the_cavity_that_it_closes(fluid, solid):
    space = sections.rectangle("splines", (1.5, 2), (1, 2), (1, 0), kind="axisymmetric")
    base, lid, wall, axis = "y_min", "y_max", "x_min", (0, 1, 0)
    if solid:
        space = fv.SplineSpace(fv.splines.tube(1, 1.5, 2), (4, 1, 2))
        base, lid, wall, axis = "z_min", "z_max", "inner", (0, 0, 1)
    conditions = [
        fv.Fixed(base),
        fv.RigidBody(lid, centre=2 * np.array(axis)),
        fv.Cavity(wall, **fluid),
    ]
    record = {"lid": motion_of(lid), "cavity": lambda p: fv.cavity_state(p, wall)}
    found = sweep(
        cases.static(space, RUBBER, conditions), 0, [fv.Displacement(base, axis)], **record
    )
    values = np.ravel([*found.values()])[1:]
    assert values == pytest.approx([*axis, 0, 0, 0, 0, 0], abs=1e-7)


@pytest.mark.long
def test_only_the_named_one_of_two_like_obstacles_is_shaken():
    def roller(where, height):
        return fv.Contact(where, fv.obstacles.Sphere((0, 0), 2, displacement=(0, height, 0)))

    space = sections.rectangle("splines", (2, 1), (8, 4), kind="axisymmetric")
    conditions = [fv.Fixed("x_max"), roller("y_max", 2.9), roller("y_min", -1.9)]
    problem = cases.static(space, RUBBER, conditions)
    ends = {"u": lambda p: fv.evaluate(p.displacement, (0, 1))[1]}
    ends["v"] = lambda p: fv.evaluate(p.displacement, (0, 0))[1]
    found = sweep(problem, 0, [roller("y_max", 1)], **ends)
    assert [found["u"][0], found["v"][0]] == pytest.approx([1, 0], abs=0.05)
    with pytest.raises(ValueError, match="the surface and the obstacle of one"):
        sweep(problem, 0, [roller("x_max", 1)], **ends)
