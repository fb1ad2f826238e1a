"""Whether the two ends of a step lie on one stable path."""

import math

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.driver.protocols import Prediction
from fenics_visco.model.model import Model
from fenics_visco.ranks import largest
from fenics_visco.state import State

#: A step may be so many times as long as the last one suggests, and as its own tangent does.
_BY_SECANT, _BY_TANGENT = 1.7, 2.5
#: A step is nearly linear if its length is within this factor of the predicted one.
_LINEAR = 2.0
#: The last step suggests nothing about one that takes over this many times as long.
_FARTHEST = 3.0
#: A tangent that points this many times as far as the last step may be near a limit.
_SOFTER = 4.0
#: So much of a step may lie off the predicted direction.
_ASIDE = 0.6
#: A miss below this share of the displacement is no jump. It is what a kink in the path leaves.
_SLIGHT_MISS = 0.03
#: A displacement below this share of a node spacing is round-off.
_ROUND_OFF = 1e-7
#: A quasi-static step may miss its balance by this share of the stored energy, whatever its shape.
_SLIGHT_ENERGY = 0.01
#: The factor by which the area under a path may differ from any that bends only one way.
_AREA_SLACK = 1.3
#: A dynamic step may make this share of the body's energy.
_MADE = 0.5
#: An impact makes some whatever the branch, which `ImpactCheck` reports.
_MADE_WITH_CONTACT = 1.0
#: Two results of a step agree if they differ by less than this share of its motion.
_NEAR = 0.2
#: A time in which any viscous stress has relaxed.
_LONG_TIME = 1e30


class Continuity:
    """The tests of a step for a jump to another branch. All methods are collective.

    They compare the step with its predictor, as the step controls of Allgower and Georg (1990) do,
    and with its balance of energy. A step that fails them may still be right.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        # With heat, the stored energy also changes with the temperature.
        self._has_balance = not (model.temperature and model.temperature.given.affects_materials)
        _, moduli = model.stiffness.means(_LONG_TIME)
        self._least_modulus = float(moduli.min())
        self._least_energy = _ROUND_OFF**2 * float(moduli @ model.regions.volumes)

    def is_smooth(self, old: State, new: State, *, by_area: bool) -> bool:
        """Whether a step goes on as the last one did. Then it needs no `Prediction`.

        With `by_area`, the work of a quasi-static step is tested too.
        """
        change = new.displacement - old.displacement
        secant = new.dt * old.velocity * (new.dt <= _FARTHEST * old.dt)
        if not self._explains(secant, change, new.displacement, _BY_SECANT):
            return False
        return not (by_area and self.is_s_shaped(old, new, None))

    def doubt(
        self, old: State, new: State, prediction: Prediction, *, by_area: bool, by_motion: bool
    ) -> str | None:
        """Why a step that is not smooth may have jumped, if it may."""
        if by_motion and not self.follows(prediction, old.displacement, new.displacement):
            return "it ends far from where its tangent points"
        if by_motion and self._is_speeding_up(old, new, prediction):
            return "its tangent is far softer than the last step was"
        if by_area and self.is_s_shaped(old, new, prediction):
            return "the energy that it stores does not fit the work done"
        return None

    def is_nearly_linear(self, old: State, new: State, prediction: Prediction) -> bool:
        """Whether a step has about the length and the energy that its tangent expects."""
        if self.is_s_shaped(old, new, None):
            return False
        change = self._size(new.displacement - old.displacement)
        is_as_long = change / _LINEAR <= self._size(prediction.change) <= _LINEAR * change
        return is_as_long or self.is_slight(old, new)

    def is_slight(self, old: State, new: State) -> bool:
        """Whether a step moves the body too little to be a jump."""
        change = new.displacement - old.displacement
        return self._size(change) <= _SLIGHT_MISS * self._size(new.displacement)

    def is_at_rest(self, state: State) -> bool:
        """Whether a state has neither a displacement nor a pressure, but for round-off."""
        has_moved = self._size(state.displacement) > _ROUND_OFF * self._model.length
        return not has_moved and self._size(state.pressure) <= _ROUND_OFF * self._least_modulus

    def follows(self, prediction: Prediction, old: Array, new: Array) -> bool:
        """Whether a step between two displacements has gone about where its tangent points."""
        return self._explains(prediction.change, new - old, new, _BY_TANGENT)

    def makes_energy(self, old: State, new: State) -> bool:
        """Whether a dynamic step gains much more energy than the work that it is given."""
        share = _MADE_WITH_CONTACT if self._model.switching else _MADE
        return self._has_balance and _surplus(old, new) > share * self._energy_scale(old, new)

    def agree(self, old: State, first: State, second: State) -> bool:
        """Whether two results of one step are on the same branch, with about the same energy."""
        gap = self._size(first.displacement - second.displacement)
        step = self._size(second.displacement - old.displacement)
        if gap > _NEAR * step + _ROUND_OFF * self._model.length:
            return False
        return abs(_energy(first) - _energy(second)) <= _MADE * self._energy_scale(old, second)

    def _explains(self, predicted: Array, change: Array, end: Array, longest: float) -> bool:
        """Whether a change is about a multiple of the predicted one, up to the `longest`."""
        dot = self._model.dot
        multiple = dot(predicted, change) / (dot(predicted, predicted) or 1)
        miss = self._size(change - np.clip(multiple, 0, longest) * predicted)
        if miss <= _SLIGHT_MISS * self._size(end) + _ROUND_OFF * self._model.length:
            return True
        return multiple <= longest and miss <= _ASIDE * self._size(change)

    def _is_speeding_up(self, old: State, new: State, prediction: Prediction) -> bool:
        """Whether the tangent points the way of the last step but much further, as near a limit."""
        secant = new.dt * old.velocity
        if self._model.setup.time.turns(old.time - old.dt, old.time, new.time):
            return False
        size = self._size(secant)
        is_far = self._size(prediction.change) > _SOFTER * size
        has_moved = size > _SLIGHT_MISS * self._size(old.displacement)
        return is_far and has_moved and self._model.dot(secant, prediction.change) > 0

    def is_s_shaped(self, old: State, new: State, prediction: Prediction | None) -> bool:
        """Whether the force must have bent both ways over the displacement, or have jumped.

        A curve that bends one way lies between its chord and its first tangent. That bounds the
        area under it, which is the energy stored. With no prediction the bound is the chord.
        """
        if not self._has_balance:
            return False
        model = self._model
        change = new.displacement - old.displacement
        before, after = (model.dot(state["external_forces"], change) for state in (old, new))
        work = (before + after) / 2
        # A relaxation does not follow that curve, and nor does the work of a moving obstacle.
        unsure = new.number("dissipated") - old.number("dissipated")
        if not model.switching or any(term.is_driven(old, new) for term in model.switching):
            by_terms = new.number("external_work") - old.number("external_work") - work
            work += by_terms
            unsure += abs(by_terms)
        surplus = _energy(new) - _energy(old) - work
        excess = abs(surplus) - unsure - _SLIGHT_ENERGY * abs(new.number("potential"))
        if excess <= self._least_energy:
            return False
        chord = (after - before) / 2
        area = chord + math.copysign(excess, surplus)
        if not area * chord > 0:
            return True
        if not prediction:
            return abs(math.log(area / chord)) > math.log(_AREA_SLACK)
        if not prediction.work:
            return False
        # A curve that softens lies above its chord, and one that stiffens below.
        expected, actual = (model.dot(move, move) for move in (prediction.change, change))
        softens = abs(chord) * expected < abs(prediction.work) * actual
        is_on_its_side = softens == (area / chord > 1)
        bend = abs(math.log(abs(chord / prediction.work))) if is_on_its_side else 0.0
        return abs(math.log(area / chord)) > bend + math.log(_AREA_SLACK)

    def _energy_scale(self, old: State, new: State) -> float:
        """The energy that a step starts with, and the work that it is given."""
        work = new.number("external_work") - old.number("external_work")
        had = old.number("kinetic") + abs(old.number("potential"))
        return had + abs(work) + self._least_energy / _MADE

    def _size(self, displacement: Array) -> float:
        """The largest coefficient, so that a jump of a small part counts in full."""
        return largest(self._model.comm, displacement)


def _energy(state: State) -> float:
    """The sum of the kinetic, the stored and the dissipated energy in a state."""
    return state.number("kinetic") + state.number("potential") + state.number("dissipated")


def _surplus(old: State, new: State) -> float:
    """The energy that a step gains beyond the work that it is given."""
    return _energy(new) - _energy(old) - new.number("external_work") + old.number("external_work")
