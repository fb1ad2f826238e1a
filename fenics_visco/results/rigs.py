"""The motion of rigid bodies, and the state of cavities."""

from collections.abc import Sequence

import numpy as np

from fenics_visco.arguments import Array, Indices
from fenics_visco.conditions.obstacle import Obstacle
from fenics_visco.conditions.rigid_body import faces_and_obstacles
from fenics_visco.problem import Problem
from fenics_visco.ranks import total
from fenics_visco.results.oscillation import Oscillation, preload_of, values_of
from fenics_visco.spaces.facets import owned_facets
from fenics_visco.spaces.space import Where, name_of


def rigid_motion(problem: Problem | Oscillation, where: Where | Obstacle) -> tuple[Array, Array]:
    """The displacement of a `RigidBody`'s centre, and its rotation vector. Collective.

    The rotation is in radians, and goes on past a whole turn. If only one entry is prescribed,
    its part beyond ±π is a turn about the body's own axis, which comes before the rest.

    Args:
        problem: The problem, at its present time.
        where: The body's boundary, a part of that, or an obstacle that rides on it.
    """
    view = preload_of(problem).view
    bodies = [tie.motion for tie in view.model.ties]
    faces, obstacles = faces_and_obstacles(where)
    if faces is not None:
        body = bodies[_find(problem, faces, [own.part.facets for own in bodies], "RigidBody")]
    elif carriers := [own for own in bodies if obstacles[0] in own.part.obstacles]:
        (body,) = carriers
    else:
        raise ValueError("this obstacle rides on no RigidBody of this problem")
    displacement, rotation = np.array(values_of(problem)[body.coordinates]).reshape(2, 3)
    return displacement, rotation


def cavity_state(problem: Problem | Oscillation, where: Where) -> tuple[float, float]:
    """The volume of a `Cavity`, and its pressure above that around the body. Collective.

    The volume is that of the part which is modelled, such as an eighth of a sphere.

    Args:
        problem: The problem, at its present time.
        where: The cavity's surface, or a part of that.
    """
    view, state, _ = preload_of(problem)
    cavities = view.model.cavities
    cavity = cavities[_find(problem, where, [own.part.facets for own in cavities], "Cavity")]
    if isinstance(problem, Oscillation):
        (key,) = cavity.unknowns
        return problem.values[f"volume for {key}"].item(), problem.values[key].item(0)
    return cavity.enclosure.volume(state.displacement), cavity.pressure(state)


def _find(problem: Problem | Oscillation, where: Where, parts: Sequence[Indices], kind: str) -> int:
    """Which of some parts has all facets of a boundary."""
    space = problem.space
    facets = space.off_axis(owned_facets(space.mesh, space.facets(where)))
    for k, part in enumerate(parts):
        if total(space.comm, len(facets)) and not total(
            space.comm, len(np.setdiff1d(facets, part))
        ):
            return k
    raise ValueError(f"no {kind} of this problem has all of {name_of(where)}")
