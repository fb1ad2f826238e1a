"""Whether a step has failed because it ends beyond a limit load."""

from fenics_visco.driver.examiner import Examiner
from fenics_visco.driver.protocols import ShortOfLoad, Step, Stepping
from fenics_visco.driver.scout import COARSEST, OF_LOAD, CriticalPoint, resolution
from fenics_visco.errors import SolverFailure
from fenics_visco.model.model import Model
from fenics_visco.solvers.failures import Stalled
from fenics_visco.state import State


class LimitSigns:
    """Reads the failure of the step that a scheme has last attempted. All methods are collective.

    Args:
        model: The model.
        scheme: The time scheme.
        examiner: Knows the loads and the stiffness.
        stabilise: Whether snaps are expected.
    """

    def __init__(
        self, model: Model, scheme: Stepping, examiner: Examiner, *, stabilise: bool
    ) -> None:
        self._model = model
        self._scheme = scheme
        self._examiner = examiner
        self._stabilise = stabilise

    def cannot_be_split(self, old: State, step: Step, failure: SolverFailure) -> bool:
        """Whether shorter steps could not locate a limit point in a failed one any better."""
        # Any jump then lies at the step's beginning, and has had its increments.
        if (
            isinstance(failure, ShortOfLoad)
            and self._examiner.loads.are_same(old.time, step.time)
            and self._examiner.is_sudden(old)
        ):
            return True
        if not self._is_short(step):
            return False
        planned = old.time, old.time + step.dt / step.share
        return self._examiner.loads.gradual_change(old.time, step.time, planned) <= OF_LOAD

    def suspects_limit(
        self, old: State, step: Step, failure: SolverFailure, *, is_near_limit: bool
    ) -> bool:
        """Whether a failed step is worth a scout, where it would otherwise be cut or given up."""
        if self._is_short(step):
            return True
        if not step.can_be_cut:
            has_gone_some_way = isinstance(failure, ShortOfLoad) and failure.share > 0
            if self._stabilise or has_gone_some_way or self._only_jumps(old, step):
                return True
        if self._scheme.system.may_slide:  # such a piece fails to converge as it slides or rolls
            return False
        if is_near_limit:
            return True
        # A limit at which a contact opens gives no warning, but stalls a shorter step too.
        may_open = bool(self._model.switching) and (step.share < 1 or self._stabilise)
        return may_open and isinstance(failure, Stalled)

    def limit_at(self, old: State, step: Step, failure: SolverFailure) -> CriticalPoint:
        """The limit point that a failed step shows at its beginning, or else that failure."""
        if not self._examiner.is_sudden(old):
            return CriticalPoint(old, step.dt)
        # A load that jumps is left to the increments of the last resort.
        if not (isinstance(failure, ShortOfLoad) and (failure.share or self._stabilise)):
            raise failure
        dt = min(step.dt, resolution(self._model, step))
        return CriticalPoint(old, dt, is_sudden=True, share=failure.share)

    def _only_jumps(self, old: State, step: Step) -> bool:
        """Whether the loads change in a step by a jump alone, as when a script sets a Constant."""
        span = old.time, step.time
        is_gradual = self._examiner.loads.gradual_change(*span, span)
        return not is_gradual and self._examiner.is_sudden(old)

    def _is_short(self, step: Step) -> bool:
        """Whether a step is short enough in time to locate a limit point."""
        is_last_cut = step.last_resort and step.share <= COARSEST
        return is_last_cut or step.dt <= resolution(self._model, step)
