"""When the stability of a run's states has to be measured."""

import math
from enum import Enum, auto
from operator import truediv
from typing import NamedTuple

from fenics_visco.buckling.softest import Mode, Starts, softest_mode
from fenics_visco.buckling.strain_norm import Deformed, StrainNorm
from fenics_visco.model.equations.system import System
from fenics_visco.model.model import Model
from fenics_visco.solvers.newton import Newton
from fenics_visco.state import DISPLACEMENT, PRESSURE, State

#: The steepest that a stiffness falls with the distance, unless there is a lever. A uniaxial strain
#: ε takes 1.5 ε from that of a strut, over a distance of 2.2 ε.
_STEEPEST = 0.7
#: A lever, such as a follower pressure on a thin wall, can make that this many times as steep.
_BY_LEVER = 3.0
#: Fibres that are this many times as stiff as their matrix act as a lever.
_STIFF_FIBRES = 5.0
#: A stiffness that has been seen to fall is expected to fall this many times as fast.
_CAUTION = 1.4
#: Between measurements the strain may grow by this share, unless the stiffness is falling.
_GROWTH = 0.25
#: Where the stiffness depends on the step, a measurement holds for one this many times as long.
_LONGER = 2.0
#: Inertia adds at least this share of ρ ℓ² / (μ k²) to any mode, by Korn's inequality on a cell.
_OF_INERTIA = 0.5
#: A round body that may roll is neutral. Its mesh can take this share of its strain off that.
_ROLLING = 0.2
#: From this strain on it is so flat that it rolls like a belt, and the share is that one.
_FLATTENED, _ROLLING_FLAT = 0.1, 0.1


class Nearness(Enum):
    """How near a state is to the last one that was measured."""

    #: All states between the two are stable.
    SAFE = auto()
    #: They would be, if the stiffness changes as it has so far.
    LIKELY = auto()
    FAR = auto()


class _Reference(NamedTuple):
    """The last state whose stiffness is known.

    Attributes:
        state: The state.
        stiffness: The stiffness of its softest mode.
        slope: How fast that has fallen since the state before, by the `StrainNorm.distance`.
        strain: Its distance from rest.
        step: The length of the step whose tangent was measured.
        steepest: The steepest slope that is to be expected.
    """

    state: State
    stiffness: float
    slope: float
    strain: float
    step: float
    steepest: float = _STEEPEST

    @property
    def safe_distance(self) -> float:
        """The distance within which no state is unstable."""
        return max(self.stiffness, 0) / max(_CAUTION * self.slope, self.steepest)

    @property
    def likely_distance(self) -> float:
        """The distance within which an unstable state would come as a surprise."""
        to_zero = self.stiffness / (_CAUTION * self.slope) if self.slope > 0 else math.inf
        return max(self.safe_distance, min(_GROWTH * self.strain, to_zero))


class StabilityWatch:
    """Measures the softest mode of a run's states, as seldom as it can.

    By Weyl's inequality a stiffness changes no more than the tangent does, and the tangent changes
    about as the strain. So one measurement vouches for all states nearby. All methods are
    collective.

    Attributes:
        norm: The norm that stiffnesses and distances are in.
    """

    def __init__(self, model: Model, newton: Newton) -> None:
        self._model = model
        self._newton = newton
        self.norm = StrainNorm(model)
        self._starts = Starts(model)
        #: The last measurement that was kept, and the one before it.
        self._reference: _Reference | None = None
        self._earlier: _Reference | None = None
        # Those hold their points on tangents, so a pressure on them would seem to buckle the body.
        self._has_curved_rollers = model.supports.has_curved_rollers

    @property
    def last_stable(self) -> State | None:
        """The last state that has been found stable, if that is the last that was kept."""
        reference = self._reference
        return reference.state if reference and reference.stiffness > 0 else None

    def forget(self) -> None:
        """Drop the last measurement, as the run goes on from somewhere else."""
        self._reference = self._earlier = None

    def is_held_by_inertia(self, system: System) -> bool:
        """Whether a step is so short that inertia outweighs any loss of stiffness."""
        return self._inertia(system) > 1

    def strain(self, system: System, old: State, new: State) -> float:
        """The distance between the ends of a system's step."""
        self.norm.set_moduli(self._model.stiffness.means(system.stage.h)[1])
        return self.norm.distance(old, new)

    def nearness(self, system: System, state: Deformed) -> Nearness:
        """How near a system's solution is to the last state that was measured."""
        reference = self._valid_reference(system)
        distance = self.norm.distance(reference.state, state)
        if distance <= reference.safe_distance:
            return Nearness.SAFE
        return Nearness.LIKELY if distance < reference.likely_distance else Nearness.FAR

    def expects_loss(self, old: State, new: State) -> bool:
        """Whether the stiffness would have vanished within a step, had it gone on falling."""
        reference = self._reference
        if not (reference and self.time_left(old.time, new.time, at_limit=True) < new.dt):
            return False
        return reference.slope * self.norm.distance(reference.state, new) > reference.stiffness

    def time_left(self, time: float, end: float, *, at_limit: bool) -> float:
        """How long after a time the stiffness is expected to vanish, which may be never.

        It falls linearly towards a bifurcation, and as a square root towards a limit point. Nothing
        is expected if the loads turn before the `end`.
        """
        if not (pair := self._falling()):
            return math.inf
        earlier, last = (reference.state for reference in pair)
        before, now = (reference.stiffness ** (1 + at_limit) for reference in pair)
        left = last.time - time + now / (before - now) * (last.time - earlier.time)
        if left <= 0 or self._model.setup.time.turns(earlier.time, last.time, end):
            return math.inf
        return float(left)

    def vouches(self, state: Deformed, mode: Mode, other: Deformed) -> bool:
        """Whether all states between a measured one and another are stable."""
        return self.norm.distance(other, state) < mode.stiffness

    def measure(self, system: System) -> Mode:
        """The softest mode at a system's solution."""
        self.norm.set_moduli(self._model.stiffness.means(system.stage.h)[1])
        if self._has_curved_rollers:
            return Mode(0.0, 0 * system.trial.displacement)
        strain = self.norm.distance(None, system.trial)
        mode = softest_mode(system, self._newton, self.norm, strain, self._starts)
        if mode.is_stable or not system.is_loose:
            return mode
        if system.moves_loose_piece(mode.shape):
            share = _ROLLING
        else:
            share = _ROLLING_FLAT * (strain > _FLATTENED)
        return mode._replace(stiffness=0.0) if -mode.stiffness < share * strain else mode

    def keep(self, system: System, state: State, mode: Mode) -> None:
        """Take a state with its softest mode as the one that vouches for others."""
        strain = self.norm.distance(None, state)
        slope = 0.0
        if (last := self._reference) and mode.is_stable:
            distance = self.norm.distance(last.state, state)
            slope = (last.stiffness - mode.stiffness) / distance if distance else 0.0
        elif mode.is_stable and strain and self._has_lever():
            slope = mode.stiffness / strain / _CAUTION  # so the next comes at twice the strain
        self._earlier = last
        steepest = _STEEPEST * (_BY_LEVER if self._has_lever() else 1)
        self._reference = _Reference(
            state, mode.stiffness, slope, strain, system.stage.dt, steepest
        )

    def _has_lever(self) -> bool:
        """Whether a stiffness can fall far faster than the strain rises."""
        model = self._model
        has_others = model.constraints.free_blocks or model.setup.terms
        if has_others or model.active_stress is not None:
            return True
        return bool(model.stiffness.contrasts().max() > _STIFF_FIBRES)

    def _falling(self) -> tuple[_Reference, _Reference] | None:
        """The last two measurements, if they are stable and the later one is softer."""
        earlier, last = self._earlier, self._reference
        if earlier and last and earlier.stiffness > last.stiffness > 0:
            return earlier, last
        return None

    def _valid_reference(self, system: System) -> _Reference:
        """The last measurement if it holds for a system's step, or else what inertia ensures."""
        stage = system.stage
        reference = self._reference
        self.norm.set_moduli(self._model.stiffness.means(stage.h)[1])
        depends_on_step = self._model.regions.has_rate or stage.has_inertia
        if reference and not (depends_on_step and stage.dt > _LONGER * reference.step):
            return reference
        old = stage.old
        at_rest = old.with_values({name: 0 * old[name] for name in (DISPLACEMENT, PRESSURE)})
        return _Reference(at_rest, self._inertia(system), 0.0, 0.0, stage.dt)

    def _inertia(self, system: System) -> float:
        """A lower bound on what inertia adds to the stiffness of any mode."""
        model = self._model
        weights = system.stage.weights
        if not weights.acceleration:
            return 0.0
        densities, moduli = model.stiffness.means(system.stage.h).tolist()
        slowness = 1 / (max(map(truediv, moduli, densities)) or math.inf)
        return (
            _OF_INERTIA * slowness * model.length**2 * weights.acceleration / weights.displacement
        )
