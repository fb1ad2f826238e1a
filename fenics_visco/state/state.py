"""The values of all variables at one time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.state.events import Event
from fenics_visco.state.predictor import Predictor

DISPLACEMENT = "displacement"
VELOCITY = "velocity"
PRESSURE = "pressure"
TEMPERATURE = "temperature"
#: The key of the predictor for the solver's unknowns.
MOTION = "motion"


class MotionKeys(NamedTuple):
    """The keys of a U and a V that a scheme advances, and of that scheme's own U̇ and V̇."""

    displacement: str
    velocity: str
    displacement_rate: str
    velocity_rate: str


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """The body at one time. It never changes: a step makes a new one.

    Attributes:
        time: The time.
        dt: The length of the step that led here, or 0.
        values: The value of each declared variable, as a number or as this rank's read-only array.
        iterations: The Newton iterations of that step, with those of its failed attempts.
        predictors: What the earlier steps suggest as first guesses for the next.
        events: What has been reported on the way here.
    """

    time: float
    dt: float
    values: Mapping[str, Array]
    iterations: int = 0
    predictors: Mapping[str, Predictor] = field(default_factory=dict)
    events: tuple[Event, ...] = ()

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @property
    def displacement(self) -> Array:
        """This rank's coefficients of U."""
        return self.values[DISPLACEMENT]

    @property
    def velocity(self) -> Array:
        """This rank's coefficients of V."""
        return self.values[VELOCITY]

    @property
    def pressure(self) -> Array:
        """This rank's coefficients of P."""
        return self.values[PRESSURE]

    def number(self, name: str) -> float:
        """The value of a global scalar."""
        return float(self.values[name])

    def with_values(self, values: Mapping[str, Array | float]) -> Self:
        """A state with other values of some variables. Their arrays become read-only."""
        merged: dict = {**self.values, **values}
        if len(merged) > len(self.values):
            raise KeyError(f"{min(merged.keys() - self.values.keys())!r} has not been declared")
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        return type(self)(self.time, self.dt, merged, self.iterations, self.predictors, self.events)

    def at_time(self, time: float, dt: float) -> Self:
        """A state at the end of a step, whose values are still those of this one."""
        return type(self)(time, dt, self.values, 0, self.predictors, self.events)

    def with_predictor(self, name: str, predictor: Predictor) -> Self:
        """A state with another predictor for the motion or for the temperature."""
        return replace(self, predictors={**self.predictors, name: predictor})
