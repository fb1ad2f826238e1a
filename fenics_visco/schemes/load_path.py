"""The way through a quasi-static step, at once or by continuation in the load."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.constraints.rates import checked_increments
from fenics_visco.driver import Driver, Guess
from fenics_visco.driver.protocols import Guesses
from fenics_visco.model.equations.system import NONE, System
from fenics_visco.model.terms import Constraint
from fenics_visco.state import PRESSURE, Stage, between

#: A prediction is used as it is if it misses the constraints by less than this share of a node
#: spacing. Putting those in place then barely distorts their cells.
NEAR = 1e-2
#: The key under which a prediction may have the multipliers of contacts.
MULTIPLIERS = "multipliers"
#: The share of the forces that the tangent predictor may leave.
_PREDICTOR_TOLERANCE = 1e-4


class LoadPath:
    """The solutions of r(x; s) = (1 - s) r₀, where r₀ is the old state's residual at the new time.

    That is Newton's homotopy, followed by predictor-corrector continuation as in
    Allgower and Georg (1990). Prescribed motions and follower loads also rise with s. All methods
    are collective.

    Args:
        driver: The driver, which solves for the tangent predictor.
        system: The equations.
        stage: The stage at s = 1.
        predictions: Guesses for the blocks there, by their names, with the best first.
        loaded: Whether the old state bears the follower loads already.
        loads: Whether the loads are applied. If not, only the imposed motions are made.
    """

    def __init__(
        self,
        driver: Driver,
        system: System,
        stage: Stage,
        predictions: Mapping[str, Mapping[str, Array]],
        *,
        loaded: bool = True,
        loads: bool = True,
        is_steady: bool = False,
    ) -> None:
        self._driver = driver
        self.system = system
        self._model = system.model
        self._stage = stage if loads else replace(stage, load_factor=0.0)
        self._predictions = predictions
        self._loaded = loaded
        self._loads = loads
        #: The last equilibrium, and how far the generalised coordinates had gone there.
        self.blocks = system.model.unknowns.select(stage.old.values)
        self._reached: Sequence[Array] = ()
        self._multipliers = NONE
        self._lacks_expectation = bool(system.switches) and not is_steady
        if self._lacks_expectation:
            self._stage = replace(self._stage, expected=self.blocks)

    def whole_step(self) -> Guesses:
        """Prepare the system for s = 1, and give guesses from the predictions."""
        self.system.prepare(self._stage)
        return self._guesses(self._predictions)

    def load_factor(self, share: float) -> float:
        """How much of the follower loads acts at s = share."""
        return self._stage.load_factor * (1.0 if self._loaded else share)

    def restart(self) -> None:
        """Measure r₀, the residual of the last equilibrium at s = 0, and what s = 1 is to leave."""
        self.system.prepare(replace(self._stage, load_factor=float(self._loaded), progress=0.0))
        self.system.residual_at(self.blocks)
        self._first_residual = self.system.imbalance()
        self._last_residual = 0 * self._first_residual if self._loads else self._of_loads()

    def increment(self, share: float) -> Guesses:
        """Prepare the system for s = share, and give guesses from the last equilibrium."""
        stage = self._stage
        if share < 1:
            stage = replace(
                stage,
                prescribed=between(stage.old.displacement, stage.prescribed, share),
                load_factor=self.load_factor(share),
                progress=share,
            )
            self.system.prepare(stage, between(self._first_residual, self._last_residual, share))
        else:
            self.system.prepare(stage, None if self._loads else self._last_residual)
        return self._guesses({} if self.system.switches else {"the last equilibrium": self.blocks})

    def keep(self) -> None:
        """Take the system's solution as the last equilibrium, or raise if it is too far away."""
        blocks = self.system.trial.blocks
        self._reached = self._checked(blocks)
        self.blocks = dict(blocks)
        self._multipliers = self.system.multipliers

    def _guesses(self, predictions: Mapping[str, Mapping[str, Array]]) -> Guesses:
        """A prediction that nearly meets the constraints, and then the tangent predictor."""
        system = self.system
        mapping = system.mapping
        self._checked(self.blocks)

        def misfit(blocks: Mapping[str, Array]) -> float:
            """How far some blocks are from the constraints, in node spacings."""
            return mapping.misfit(blocks, system.stage) / self._model.length

        def guesses() -> Iterator[Guess]:
            near = next((name for name in predictions if misfit(predictions[name]) < NEAR), None)
            if near:
                blocks = predictions[near]
                yield Guess(near, np.append(mapping.vector(blocks), blocks.get(MULTIPLIERS, NONE)))
            is_fitting = misfit(self.blocks) == 0
            last = Guess(
                "the last equilibrium", np.append(mapping.vector(self.blocks), self._multipliers)
            )
            if system.switches:
                if not (near and is_fitting):
                    yield self._tangent_predictor()
                if is_fitting:
                    yield last
                return
            guess = last if is_fitting else self._tangent_predictor()
            yield from [guess] if near else guess.twice()

        return guesses

    def _tangent_predictor(self) -> Guess:
        """The linear step from the last equilibrium. The first tells contacts what to expect."""
        system, driver = self.system, self._driver
        guess = driver.tangent_predictor(
            system, self.blocks, _PREDICTOR_TOLERANCE, self._multipliers
        )
        if self._lacks_expectation and system.stage.progress == 1:
            self._lacks_expectation = False
            vector = guess.vector[: self._model.unknowns.size]
            self._stage = replace(self._stage, expected=system.mapping.blocks(vector, system.stage))
            system.prepare(self._stage, None if self._loads else self._last_residual)
        return guess

    def _checked(self, blocks: Mapping[str, Array]) -> list[Array]:
        """How far the generalised coordinates have gone. Raises if that is too far for one step."""
        return checked_increments(self._model.constraints, self.system.stage, blocks, self._reached)

    def _of_loads(self) -> Array:
        """r₀ without the rows that constrain the motion."""
        model = self._model
        residual = self._first_residual.copy()
        multipliers = [term.multipliers for term in model.terms if isinstance(term, Constraint)]
        for name in (PRESSURE, *multipliers):
            residual[model.unknowns.spans[name]] = 0
        return residual
