"""The motion of rigid bodies, and the state of cavities."""

from collections.abc import Sequence

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.conditions.rigid_body import faces_and_obstacles
from fenics_visco.problem import Problem, view_of
from fenics_visco.ranks import total
from fenics_visco.spaces.facets import owned_facets
from fenics_visco.spaces.space import Where, name_of


def rigid_motion(problem: Problem, where: Where | Obstacle) -> tuple[Array, Array]:
    """The displacement of a `RigidBody`'s centre, and its rotation vector. Collective.

    The rotation is in radians, and goes on past a whole turn. If only one entry is prescribed,
    its part beyond ±π is a turn about the body's own axis, which comes before the rest.

    Args:
        problem: The problem, at its present time.
        where: The body's boundary, a part of that, or an obstacle that rides on it.
    """
    view = view_of(problem)
    bodies = [tie.motion for tie in view.model.ties]
    faces, obstacles = faces_and_obstacles(where)
    if faces is not None:
        body = bodies[_find(problem, faces, [own.part.facets for own in bodies], "RigidBody")]
    elif carriers := [own for own in bodies if obstacles[0] in own.part.obstacles]:
        (body,) = carriers
    else:
        raise ValueError("this obstacle rides on no RigidBody of this problem")
    displacement, rotation = np.array(view.state[body.coordinates]).reshape(2, 3)
    return displacement, rotation


def cavity_state(problem: Problem, where: Where) -> tuple[float, float]:
    """The volume of a `Cavity`, and its pressure above that around the body. Collective.

    The volume is that of the part which is modelled, such as an eighth of a sphere.

    Args:
        problem: The problem, at its present time.
        where: The cavity's surface, or a part of that.
    """
    view = view_of(problem)
    cavities = view.model.cavities
    cavity = cavities[_find(problem, where, [own.part.facets for own in cavities], "Cavity")]
    return cavity.enclosure.volume(view.state.displacement), cavity.pressure(view.state)


def _find(problem: Problem, where: Where, parts: Sequence[Indices], kind: str) -> int:
    """Which of some parts has all facets of a boundary."""
    space = problem.space
    facets = space.off_axis(owned_facets(space.mesh, space.facets(where)))
    for k, part in enumerate(parts):
        if not total(space.comm, len(np.setdiff1d(facets, part))):
            return k
    raise ValueError(f"no {kind} of this problem has all of {name_of(where)}")
