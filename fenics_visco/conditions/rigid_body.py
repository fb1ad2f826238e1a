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

#: The arguments that prescribe the six coordinates.
_MOTIONS = "displacement", "rotation"
#: The arguments that load them, in the same order.
_LOADS = "force", "moment"
#: An inertia tensor may miss being symmetric, or that of a body, by this share of its size, as a
#: user copies it with few digits.
_INERTIA_TOLERANCE = 1e-6


@dataclass(frozen=True)
class RigidBody(Condition):
    """A rigid body that is bonded to a part of the boundary, such as a plate, a shaft or a mass.

    Each of its six freedoms is driven, loaded or free. An entry of the four vectors below is a
    number, a ``fem.Constant`` or ``t →`` UFL. `rigid_motion` reads where it is.

    Args:
        where: The boundary, one of the `obstacles`, or a tuple of several that share the body. An
            attached obstacle moves and turns with it, and passes on the forces of its contacts.
        centre: Its centre of mass, where the force acts and about which it turns.
        displacement: The displacement of the centre. An entry that is None is free.
        rotation: A rotation vector in radians, of any length. An entry that is None is free.
        force: A dead force, along the directions that are free.
        moment: A moment about the axes that are free, which keeps its direction in space.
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
        self._inertia_tensor()  # for its checks
        pairs = zip(self._entries(_MOTIONS), self._entries(_LOADS), strict=True)
        for (name, motion), (load_name, load) in pairs:
            if motion is not None and not _may_be_zero(load):
                raise ValueError(
                    f"the {name} is prescribed, so the {load_name} would do nothing; "
                    "make the one None, or the other 0"
                )

    def _add_to(self, setup: Setup) -> None:
        """Enter the rigid body, and a support that ties the facets of its faces to it."""
        space = setup.space
        faces, obstacles = faces_and_obstacles(self.where)
        place = f"the {obstacles[0]._name}" if faces is None else name_of(faces)
        name = f"the RigidBody on {place}"
        _check_attachable(obstacles, setup.rigid_bodies)

        # The coordinates that a two-dimensional body lacks are held at zero.
        possible = np.isin(range(6), space.kinematics.rigid_motions)
        motions = self._entries(_MOTIONS)
        loads = self._entries(_LOADS)
        for k in np.flatnonzero(~possible):
            entry, motion = motions[k]
            load_entry, load = loads[k]
            if not (_may_be_zero(load) and (motion is None or _is_zero(motion))):
                raise ValueError(
                    f"the {entry} and the {load_entry} must be 0 in a two-dimensional body of "
                    f"this kind ({space.kinematics.name})"
                )
            motions[k] = entry, 0
        driven = [
            None if motion is None else setup.function_of_time(entry, motion)
            for entry, motion in motions
        ]
        applied = ufl.as_vector([setup.function_of_time(entry, load) for entry, load in loads])
        can_move = np.array([not _is_zero(motion) for _, motion in motions])

        mass = self._mass_matrix(turning_axes=int(can_move[3:].sum()))
        centre = self._centre(space)
        facets = np.empty(0, np.int32) if faces is None else space.facets_to_hold(faces)
        setup.supports.append(Support(facets, "xyz", None, name, rigid=True))
        setup.rigid_bodies.append(
            RigidPart(name, facets, centre, driven, applied, mass, possible, can_move, obstacles)
        )

    def _mass_matrix(self, turning_axes: int) -> Array:
        """The constant 4×4 mass matrix of the centre and three directors.

        As in Betsch and Steinmann (2001), the centre has the mass, and the directors have Euler's
        tensor ½ tr(J) I - J of the inertia J. If the body can turn about several axes, a negative
        eigenvalue of that tensor is refused.
        """
        inertia = self._inertia_tensor()
        mass = np.zeros((4, 4))
        mass[0, 0] = self.mass
        mass[1:, 1:] = np.trace(inertia) / 2 * np.eye(3) - inertia
        noise = _INERTIA_TOLERANCE * np.trace(inertia)
        if turning_axes > 1 and np.linalg.eigvalsh(mass)[0] < -noise:
            raise ValueError(
                "inertia of RigidBody is that of no body: each principal moment must be at most "
                "the sum of the other two"
            )
        return mass

    def _entries(self, names: tuple[str, str]) -> list[tuple[str, Value]]:
        """The six entries of the two vectors with these names, each after its name for messages."""
        entries = []
        for name in names:
            vector = getattr(self, name)
            if not (hasattr(vector, "__len__") and len(vector) == 3):
                raise ValueError(
                    f"{name} of RigidBody must have three entries, as in (0, 0, lambda t: t), "
                    f"not {vector!r}"
                )
            for k, axis in enumerate("xyz"):
                entries.append((f"{axis} component of the {name} of RigidBody", vector[k]))
        return entries

    def _inertia_tensor(self) -> Array:
        """The inertia as a 3×3 tensor. Raises unless it is symmetric and positive semidefinite."""
        given = finite_array("inertia of RigidBody", self.inertia)
        if given.shape not in ((), (3,), (3, 3)):
            raise ValueError("inertia of RigidBody must be a number, three numbers or a 3×3 tensor")
        tensor = given if given.ndim == 2 else given * np.eye(3)
        noise = _INERTIA_TOLERANCE * np.abs(tensor).max()
        if np.abs(tensor - tensor.T).max() > noise or np.linalg.eigvalsh(tensor)[0] < -noise:
            raise ValueError("inertia of RigidBody must be symmetric, and not negative")
        return (tensor + tensor.T) / 2

    def _centre(self, space: Space) -> Array:
        """The centre with three coordinates. Raises if it is off a section's plane or its axis."""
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
    """The parts of the boundary that a rigid body has, if any, and the obstacles attached to it."""
    parts: list[Any] = members(where)
    obstacles = [part for part in parts if isinstance(part, Obstacle)]
    if not obstacles:
        return where, []
    faces = tuple(part for part in parts if not isinstance(part, Obstacle))
    return faces or None, obstacles


def _check_attachable(obstacles: list[Obstacle], other_bodies: list[RigidPart]) -> None:
    """Raise if an obstacle has a prescribed displacement, or is attached to another rigid body."""
    if any(obstacle.displacement is not None for obstacle in obstacles):
        raise ValueError("an obstacle on a RigidBody moves with that, and takes no displacement")
    if any(obstacle in body.obstacles for obstacle in obstacles for body in other_bodies):
        raise ValueError("an obstacle can ride on only one RigidBody")


def _is_zero(value: Value) -> bool:
    """Whether a value is the plain number 0, and so can never change."""
    return is_number(value) and value == 0


def _may_be_zero(load: Value) -> bool:
    """Whether a load is zero, or UFL that `RigidLoads` checks in each step."""
    return _is_zero(load) or isinstance(load, Expr)
