"""One part that can take every feature, and a few problems in which each pair of features meets.

The part is a block with a closed hole, on a fixed base. A second block stands just beside it.
"""

import random
from itertools import combinations, product

from mpi4py import MPI

import basix.ufl
import laws
import numpy as np
import ufl
from dolfinx import mesh
from sections import KINDS

import fenics_visco as fv

ROOM, GAP = 300.0, 0.01
SPACES = {
    "solid splines": ("splines", {}),
    "tetrahedra": ("tetrahedron", {}),
    "plane strain": ("triangle", KINDS["plane strain"]),
    "axisymmetric": ("splines", KINDS["axisymmetric"]),
    "twisting": ("quadrilateral", KINDS["twisting"]),
}
SCHEMES = {
    "static": fv.QuasiStatic(),
    "alpha": fv.GeneralizedAlpha(),
    "midpoint": fv.EnergyMomentum(),
}
#: From a relaxation time to the arguments of one material, or of two.
MATERIALS = {
    "Prony": lambda tau: [{"energy": fv.Yeoh(0.5, 0.1, 0), "branches": [fv.HolzapfelSimo(1, tau)]}],
    "filled": lambda tau: [
        {
            "energy": fv.NeoHookean(1.0),
            "branches": [fv.FrictionBranch(1, 0.05), fv.Maxwell(1, tau)],
            "softening": fv.Mullins(2, 0.1),
            "volume_penalty": 1.0,
        }
    ],
    "own damage": lambda tau: [{"energy": laws.damaged(), "branches": [fv.KelvinVoigt(tau / 9)]}],
    "fibres beside foam": lambda tau: [
        {"energy": fv.HolzapfelGasserOgden(1, 1, 1, [(0.6, 0.8, 0)]), "split": False},
        {
            "energy": fv.MooneyRivlin(0.6, 0.4),
            "branches": [fv.ModifiedIdenticalChain(0.5, 1, tau)],
            "volumetric": fv.SimoTaylor(5.0),
        },
    ],
}


def rise(t):
    return (1 - ufl.cos(ufl.pi * t)) / 2


def side(x_value, low, high):
    return lambda x: np.isclose(x[0], x_value) & (x[1] > low - 1e-9) & (x[1] < high + 1e-9)


def top(x):
    return np.isclose(x[1], 3)


def base(x):
    return np.isclose(x[1], 0)


def hole(x):
    within = (np.abs(x[0] - 3.5) < 0.6) & (np.abs(x[1] - 1.5) < 0.6)
    return within & ((np.abs(x[2] - 1.5) < 0.6) | (not x[2].any()))


LID = fv.obstacles.Plane(
    (0, 3 + GAP, 0), (0, -1, 0), displacement=lambda t: (0, -0.15 * rise(t), 0)
)
PUSH = fv.Displacement(side(1 - GAP, 1, 2), lambda X, t: (0.1 * rise(t), 0, 0))
#: What each condition adds.
CONDITIONS = {
    "obstacle": [fv.Contact(top, LID, friction=0.2)],
    "two bodies": [fv.Contact(side(2 - GAP, 1, 2), side(2, 0, 3), friction=0.2)],
    "rigid body": [
        fv.RigidBody(
            side(5, 1, 2), centre=(0, 1.5, 0), force=(0, lambda t: -0.1 * rise(t), 0), mass=0.01
        )
    ],
    "cavity": [fv.Cavity(hole, ambient=1.0, amount=lambda t: 1 + 0.1 * rise(t))],
    "roller": [fv.Roller(side(2, 0, 1))],
    "muscle": [fv.ActiveStress((0, 1, 0), lambda X, t: 0.05 * rise(t))],
    "pressure": [fv.Pressure(top, lambda X, t: 0.05 * rise(t))],
    "dashpot": [fv.Spring(top, 0.3, damping=0.1)],
}
FEATURES = {
    "space": list(SPACES),
    "scheme": list(SCHEMES),
    "material": list(MATERIALS),
    "solver": ["direct", "iterative"],
    "temperature": [None, "solved", "prescribed"],
    "steps": ["fixed", "adaptive"],
} | {name: [None, name] for name in CONDITIONS}
#: The pairs that do not go together, and the words that say so.
REFUSED = {
    ("midpoint", "solved"): "EnergyMomentum",
    ("midpoint", "prescribed"): "EnergyMomentum",
    ("twisting", "two bodies"): "twist",
}


def covering():
    """Choices of all features, in which each pair that is not refused meets at least once."""
    rng, chosen = random.Random(0), []

    def pairs(choice):
        return set(combinations(filter(None, choice), 2))

    missing = {x for a, b in combinations(FEATURES.values(), 2) for x in product(a, b) if all(x)}
    missing -= REFUSED.keys()
    while missing:
        drawn = ([*map(rng.choice, FEATURES.values())] for _ in range(1000))
        allowed = (own for own in drawn if not pairs(own) & REFUSED.keys())
        best = max(allowed, key=lambda own: len(pairs(own) & missing))
        chosen.append(tuple(filter(None, best)))
        missing -= pairs(best)
    return chosen


def space_of(name):
    cell, options = SPACES[name]
    dim = 2 if options else 3
    corners = [
        np.array([2, 0, 0][:dim]) + x for x in product(range(3), repeat=dim) if set(x) != {1}
    ]
    corners.append(np.array([1 - GAP, 1, 1][:dim]))
    if cell == "splines":
        box = fv.splines.box if dim == 3 else fv.splines.rectangle
        body = fv.splines.Body(
            [box(x, x + 1) for x in corners], pieces=[range(len(corners) - 1), [len(corners) - 1]]
        )
        return fv.SplineSpace(body, (4 - dim,) * dim, **options)
    n = 4 - dim
    create = mesh.create_unit_cube if dim == 3 else mesh.create_unit_square
    unit = create(MPI.COMM_SELF, *(n,) * dim, mesh.CellType[cell]).geometry
    x = np.concatenate([corner + unit.x[unit.dofmaps[0], :dim] for corner in corners])
    nodes, cells = np.unique(x.reshape(-1, dim).round(9), axis=0, return_inverse=True)
    cells, mine = cells.reshape(x.shape[:2]), slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    domain = ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,)))
    return fv.LagrangeSpace(
        mesh.create_mesh(MPI.COMM_WORLD, cells[mine], domain, nodes[mine]), **options
    )


def problem_with(features):
    def one(options, default):
        return next((own for own in features if own in options), default)

    temperature = one(FEATURES["temperature"], None)
    tau = 0.3 * (ROOM / fv.TEMPERATURE) ** 4 if temperature else 0.3
    thermal = fv.Thermal(1.0, 0.1, ROOM) if temperature == "solved" else None
    given = MATERIALS[one(MATERIALS, "Prony")](tau)
    material, *foam = (fv.Material(**own, density=0.01, thermal=thermal) for own in given)
    if foam:
        material = {lambda x: x[1] < 2: material, lambda x: x[1] > 2: foam[0]}
    conditions = [fv.Fixed(base), PUSH, *(x for own in features for x in CONDITIONS.get(own, []))]
    return fv.Problem(
        space_of(one(SPACES, "axisymmetric")),
        material,
        conditions,
        scheme=SCHEMES[one(SCHEMES, "static")],
        solver=one(FEATURES["solver"], "auto"),
        prescribed_temperature=(lambda X, t: ROOM + 20 * t)
        if temperature == "prescribed"
        else None,
    )
