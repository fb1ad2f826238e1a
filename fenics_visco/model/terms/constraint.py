"""Terms that hold the displacement to some equations, by Lagrange multipliers."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import numpy.typing as npt
from scipy import sparse

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Derivatives
from fenics_visco.model.body import Body
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.model.terms.term import Residual, Term
from fenics_visco.model.trial import Stage, Trial, Weights
from fenics_visco.ranks import total
from fenics_visco.spaces.cells import bodies

#: A step is very short if a shear wave crosses less than this share of the body in it.
_SHORT = 1e-4


class Constraint(Term):
    """A few equations g(U, t) = 0, whose multipliers λ put the force -λ · ∂g/∂U on the body.

    A dynamic scheme imposes them at the end of each step, and their time derivatives at t = 0
    and at restarts. The work of the force counts as external work.

    Attributes:
        multipliers: The key of λ.
    """

    is_load = follows_motion = True

    def __init__(self, body: Body, name: str, size: int = 1) -> None:
        super().__init__(body, name)
        self.multipliers = self.add_unknown("multipliers", size)

    @abstractmethod
    def gap(self, trial: Trial, derivative: int) -> npt.ArrayLike:
        """The value of g, or its first or second time derivative along the trial's motion."""

    @abstractmethod
    def gradient(self, trial: Trial) -> Array:
        """∂g/∂U for this rank's coefficients, of shape (equation, coefficient, component)."""

    def curvature(self, trial: Trial) -> sparse.sparray | None:
        """λ · ∂²g/∂U² as a sparse slope, or None if g is linear in U."""
        return None

    def residual(self, trial: Trial) -> Residual:
        """The force at the stage, and the equations at the end of the step."""
        end = trial.at_end()
        forces = np.tensordot(trial[self.multipliers], self.gradient(trial), 1)
        with self.body.setup.time.at(end.stage.time, leaving=end.stage.derivative > 0):
            shares = enumerate(self._shares(trial.stage))
            gap = sum(share * np.ravel(self.gap(end, order)) for order, share in shares if share)
        return {DISPLACEMENT: forces, self.multipliers: np.asarray(gap)}

    def tangent(self, trial: Trial, weights: Weights) -> Derivatives:
        """The gradient in both places, and the curvature."""
        stage, end = trial.stage, trial.at_end()
        weight = np.dot(self._shares(stage), weights) * (stage.dt / stage.h if stage.h else 1)
        found: dict = {(DISPLACEMENT, self.multipliers): np.moveaxis(self.gradient(trial), 0, -1)}
        with self.body.setup.time.at(end.stage.time):
            found[self.multipliers, DISPLACEMENT] = weight * self.gradient(end)
        if (curvature := self.curvature(trial)) is not None:
            found[DISPLACEMENT, DISPLACEMENT] = weights.displacement * curvature
        return found

    def _shares(self, stage: Stage) -> Array:
        """The factors on g and on its two time derivatives, in the equation of a stage.

        In a very short step the round-off in g would act as a large acceleration. The equation is
        then mostly for the rate of g.
        """
        if stage.derivative or not stage.has_inertia:
            return np.eye(3)[stage.derivative]
        density, modulus = self.body.stiffness.means(stage.h)
        crossed = stage.dt * np.sqrt((modulus / density).min()) / self.body.points.size
        return np.array([(crossed / _SHORT) ** 2, stage.dt, 0] if crossed < _SHORT else [1, 0, 0])


def check_independent(body: Body, terms: Sequence[Term], trial: Trial) -> None:
    """Raise if the supports or other constraints leave a constraint nothing to hold. Collective."""
    if not (constraints := [term for term in terms if isinstance(term, Constraint)]):
        return
    rows: list[Array] = []
    pressures = [_free_part(body, forces) for forces in _forces_of_uniform_pressures(body)]
    pressures = [own for own in pressures if body.dot(own, own) > 1e-10]

    def dependent(vectors: list[Array]) -> bool:
        return np.linalg.eigvalsh([[body.dot(a, b) for a in vectors] for b in vectors])[0] < 1e-12

    for term in constraints:
        term.prepare(trial.stage)
        rows += [_free_part(body, row) for row in term.gradient(trial)]
        if dependent(rows):
            raise ValueError(
                f"{term.name} constrains a motion that the supports or other constraints "
                "determine already; remove one of them"
            )
        if dependent(rows + pressures):
            raise ValueError(
                f"{term.name} constrains the only free surface of an incompressible body, which "
                "cannot change its volume. Give the Material a bulk modulus, as with "
                "volumetric=SimoTaylor(kappa)"
            )


def _free_part(body: Body, forces: Array) -> Array:
    """Some forces over their norm, as far as they can move anything."""
    supports, forces = body.supports, forces / (np.sqrt(body.dot(forces, forces)) or 1)
    free = forces * ~supports.held
    if rollers := supports.rollers:
        rollers.remove_normal_forces(free)
        free[rollers.inexact] = 0
    for tie in body.ties:
        motions = tie.at_rest()[tie.motion.free] / tie.sizes[:, None]
        free.put(tie.entries, total(body.comm, motions @ forces.take(tie.entries)) @ motions)
    return free


def _forces_of_uniform_pressures(body: Body) -> Iterator[Array]:
    """The forces of a unit pressure at rest, in the incompressible cells of each piece."""
    points, (count, pieces) = body.points, bodies(body.space.mesh)
    stiff = ~body.regions.compressible[body.region_map.labels]
    for piece in range(count):
        inside = (stiff & (pieces == piece))[points.cells].repeat(len(points.reference))
        yield body.vector_field.integrate(points.divergence() * inside)[0]
