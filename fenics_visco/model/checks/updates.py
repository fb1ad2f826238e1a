"""The watch for steps that are too long for a law that is updated from step to step."""

import numpy as np

from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.model.model import Model
from fenics_visco.model.state import State

#: A warning follows if a law's stored energy is off by this share of the most that it has had.
_LARGEST_ERROR = 0.03


class UpdateWatch:
    """Warns, once, if two half steps would leave such a law with another energy than one step."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._active = model.regions.has_updates
        self._sizes = np.zeros(1)

    def check(self, old: State, new: State) -> None:
        """Look at a step, or at the sudden loading with which a run starts. Collective."""
        if not self._active or new.displacement is old.displacement:
            return
        errors, sizes = self._model.material_update.update_errors(old, new)[:, 0].T
        self._sizes = np.maximum(self._sizes, sizes) if len(sizes) else sizes
        share = (errors / np.where(self._sizes > 0, self._sizes, np.inf)).max(initial=0)
        if share > _LARGEST_ERROR:
            self._active = False
            step, cure = f"the step to t = {new.time:.6g}", "Shorten dt, or give a tolerance"
            if not new.dt:
                step, cure = "the loading at t = 0", "Let the loads rise from zero, in some steps"
            warn(
                AccuracyWarning,
                f"{step} is too large for a FrictionBranch, or for an InternalVariable with an "
                f"update: in two halves, that law would store {share:.0%} more or less energy. "
                f"{cure}. This is reported only once.",
                self._model.comm,
            )
