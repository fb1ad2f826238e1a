"""A part of the boundary, or an obstacle, that moves as a rigid body."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, finite_array, finite_number, is_number
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.conditions.setup import Condition, RigidPart, Setup, Support
from fenics_visco.conditions.values import Value
from fenics_visco.spaces.space import Space, Where, members, name_of

_MOTIONS, _LOADS = ("displacement", "rotation"), ("force", "moment")


@dataclass(frozen=True)
class RigidBody(Condition):
    """A rigid body that is bonded to a part of the boundary, such as a plate, a shaft or a mass.

    Each of its six freedoms is driven, loaded or free. An entry of the four vectors below is a
    number, a ``fem.Constant`` or ``t →`` UFL. `rigid_motion` reads where it is.

    Args:
        where: The boundary, one of the `obstacles`, or a tuple of several that share the body. An
            obstacle moves and turns with it, and passes on the forces of its contacts.
        centre: Its centre of mass, where the force acts and about which it turns.
        displacement: That of the centre. An entry that is None is free.
        rotation: A rotation vector in radians, of any length. An entry that is None is free.
        force: A dead force, along the directions that are free.
        moment: Likewise a moment, which keeps its direction in space.
        mass: Its mass, which also feels a `BodyForce`.
        inertia: Its moment of inertia about the centre: a number, one for each axis, or a tensor.

    Example:
        ```python
        RigidBody("z_max", centre=(0, 0, 1), rotation=(0, 0, 0), force=(0, 0, -0.1), mass=2.0)
        ```
    """

    where: Where | Obstacle | tuple[Where | Obstacle, ...]
    _: KW_ONLY
    centre: npt.ArrayLike
    displacement: Value = (None, None, None)
    rotation: Value = (None, None, None)
    force: Value = (0, 0, 0)
    moment: Value = (0, 0, 0)
    mass: float = 0
    inertia: npt.ArrayLike = 0

    def __post_init__(self) -> None:
        if finite_array("centre of RigidBody", self.centre).shape not in ((2,), (3,)):
            raise ValueError(f"centre of RigidBody must be a point, not {self.centre!r}")
        if finite_number("mass of RigidBody", self.mass) < 0:
            raise ValueError(f"mass of RigidBody must not be negative, but is {self.mass}")
        self._inertia_tensor()
        pairs = zip(self._entries(_MOTIONS), self._entries(_LOADS), strict=True)
        for (name, motion), (load_name, load) in pairs:
            if motion is not None and not _may_be_zero(load):
                raise ValueError(
                    f"the {name} is prescribed, so the {load_name} would do nothing; "
                    "make the one None, or the other 0"
                )

    def _add_to(self, setup: Setup) -> None:
        space, (faces, obstacles) = setup.space, faces_and_obstacles(self.where)
        name = (
            f"the RigidBody on {'the ' + obstacles[0]._name if faces is None else name_of(faces)}"
        )
        if any(own.displacement is not None for own in obstacles):
            raise ValueError(
                "an obstacle on a RigidBody moves with that, and takes no displacement"
            )
        if any(own in part.obstacles for own in obstacles for part in setup.rigid_bodies):
            raise ValueError("an obstacle can ride on only one RigidBody")
        possible = np.isin(range(6), space.kinematics.rigid_motions)
        motions, loads = self._entries(_MOTIONS), self._entries(_LOADS)
        for k in np.flatnonzero(~possible):
            (entry, motion), (load_entry, load) = motions[k], loads[k]
            if not (_may_be_zero(load) and (motion is None or _is_zero(motion))):
                raise ValueError(
                    f"the {entry} and the {load_entry} must be 0 in a two-dimensional body of "
                    f"this kind ({space.kinematics.name})"
                )
            motions[k] = entry, 0
        driven = [None if x is None else setup.function_of_time(n, x) for n, x in motions]
        applied = ufl.as_vector([setup.function_of_time(*load) for load in loads])
        can_move = np.array([not _is_zero(value) for _, value in motions])

        # The mass is given to the centre and to three directors.
        inertia, mass = self._inertia_tensor(), np.zeros((4, 4))
        mass[0, 0], mass[1:, 1:] = self.mass, np.trace(inertia) / 2 * np.eye(3) - inertia
        if can_move[3:].sum() > 1 and np.linalg.eigvalsh(mass)[0] < -1e-6 * np.trace(inertia):
            raise ValueError(
                "inertia of RigidBody is that of no body: each principal moment must be at most "
                "the sum of the other two"
            )
        centre = self._centre(space)
        facets = np.empty(0, np.int32) if faces is None else space.facets_to_hold(faces)
        setup.supports.append(Support(facets, "xyz", None, name, rigid=True))
        setup.rigid_bodies.append(
            RigidPart(name, facets, centre, driven, applied, mass, possible, can_move, obstacles)
        )

    def _entries(self, names: tuple[str, str]) -> list[tuple[str, Value]]:
        """The six entries of two vectors, each with what to call it."""
        entries = []
        for name in names:
            vector = getattr(self, name)
            if not (hasattr(vector, "__len__") and len(vector) == 3):
                raise ValueError(
                    f"{name} of RigidBody must have three entries, as in (0, 0, lambda t: t), "
                    f"not {vector!r}"
                )
            entries += [(f"{x} of {name} of RigidBody", vector[k]) for k, x in enumerate("xyz")]
        return entries

    def _inertia_tensor(self) -> Array:
        given = finite_array("inertia of RigidBody", self.inertia)
        if given.shape not in ((), (3,), (3, 3)):
            raise ValueError("inertia of RigidBody must be a number, three numbers or a 3×3 tensor")
        tensor = given if given.ndim == 2 else given * np.eye(3)
        noise = 1e-6 * np.abs(tensor).max()
        if np.abs(tensor - tensor.T).max() > noise or np.linalg.eigvalsh(tensor)[0] < -noise:
            raise ValueError("inertia of RigidBody must be symmetric, and not negative")
        return (tensor + tensor.T) / 2

    def _centre(self, space: Space) -> Array:
        centre = np.array(self.centre, dtype=float)
        if len(centre) < space.dimension:
            raise ValueError("centre of RigidBody needs three coordinates in a solid")
        centre = centre @ np.eye(len(centre), 3)
        if space.kinematics.has_axis and centre[::2].any():
            raise ValueError("centre of RigidBody must lie on the axis of an axisymmetric body")
        if space.dimension == 2 and centre[2]:
            raise ValueError("centre of RigidBody must lie in the plane z = 0 of the mesh")
        return centre


def faces_and_obstacles(where: Any) -> tuple[Where | None, list[Obstacle]]:
    """The parts of the boundary that a rigid body has, if any, and its obstacles."""
    parts: list[Any] = members(where)
    if not (obstacles := [own for own in parts if isinstance(own, Obstacle)]):
        return where, []
    faces = tuple(own for own in parts if not isinstance(own, Obstacle))
    return faces or None, obstacles


def _is_zero(value: Value) -> bool:
    return is_number(value) and value == 0


def _may_be_zero(load: Value) -> bool:
    """Whether a load is zero, or UFL that `RigidLoads` checks in each step."""
    return _is_zero(load) or isinstance(load, Expr)
