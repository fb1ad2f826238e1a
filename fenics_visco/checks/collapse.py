"""The check for cells that collapse between their quadrature points, and its cure."""

import math
from dataclasses import replace

from fenics_visco.arguments import Array, format_point
from fenics_visco.checks.cell_volumes import CellVolumes, WorstPoint
from fenics_visco.driver import Check, Driver, Rejection, Step
from fenics_visco.driver.protocols import NeedsCure, ShortOfLoad, Snap, Stepping
from fenics_visco.errors import SolverFailure
from fenics_visco.materials.branches import NO_TIME
from fenics_visco.model.material.volume_penalty import VOLUME_PENALTY
from fenics_visco.model.model import Model
from fenics_visco.ranks import total
from fenics_visco.solvers.divergence import SPARING
from fenics_visco.state import MOTION, Event, State

#: J is far from the value that is due if it is this many times larger or smaller.
_FAR = 2.5
#: From this factor on, cells are taken to be why a step is stuck.
_SUSPECT = 1.5
#: From this one on they are, if Newton's method has also met a mode of local swelling.
_UNEVEN = 1.2
#: The solve with a penalty ends once its residual has fallen to this share.
_ROUGHLY = SPARING._replace(reduction=0.15)
#: Forces that move by less than this share are good enough for most uses.
_HARMLESS = 0.02
_TOPIC = "collapse"


class _Crushed(Rejection):
    """A step crushes the corner of a cell, and the automatic penalty is still unused."""

    def __init__(self, point: WorstPoint) -> None:
        super().__init__(f"a cell is {point.trouble}", point.place)
        self.point = point


class CollapseCheck(Check):
    """Reports when J is far from G_vol'(P), and switches the automatic penalty on if it must."""

    topic = "local volume"  # which no event has, as the check goes on after its report

    def __init__(self, model: Model, driver: Driver, scheme: Stepping) -> None:
        self._model = model
        self._driver = driver
        self._scheme = scheme
        self._penalty = model.regions.penalty
        self._volumes = CellVolumes(model)

    def review(self, old: State, new: State) -> Rejection | Event | None:
        """An event for the first cell that is far off, or a rejection for one turned inside out."""
        is_reported = any(event.topic == _TOPIC for event in new.events)
        # A penalty cannot change the displacement that a dynamic run is given to start with.
        can_be_cured = self._penalty.is_in_reserve(new) and new.displacement is not old.displacement
        if (is_reported and not can_be_cured) or not (point := self._volumes.worst(new, _FAR)):
            return None
        curable = can_be_cured and self._volumes.worst(new, _FAR, self._penalty.automatic)
        # A snap through a collapsing cell may land where no real part would.
        has_snapped = Snap.RELEASED in new.values and new.number(Snap.RELEASED) > 0
        has_snapped |= self._driver.newton.has_damped and new.dt > 0
        if curable and (curable.J <= 0 or has_snapped):
            return _Crushed(curable)
        if is_reported:
            return None
        message = (
            f"at t = {new.time:.6g} {_words(point)}. The elements keep the volume only on average, "
            f"so stresses there are wrong. {self._advice(old, new)} This is reported only once."
        )
        return Event("collapse", new.time, point.place, message, _TOPIC)

    def has_cure(self, old: State) -> bool:
        """Whether the automatic penalty is in reserve, and some cell of a state is suspect."""
        if not self._penalty.is_in_reserve(old):
            return False
        return bool(self._volumes.worst(old, _UNEVEN, self._penalty.automatic))

    def cure(self, old: State, failure: SolverFailure, *, is_stuck: bool) -> State | None:
        """The old state with the automatic penalty, if collapsing cells have made its step fail."""
        if not self._penalty.is_in_reserve(old):
            return None
        if isinstance(failure, _Crushed):
            point, effect = failure.point, ""
        elif (is_stuck or isinstance(failure, ShortOfLoad)) and (
            found := self._suspect(old, failure)
        ):
            point, effect = found, ", and the step fails"
        else:
            return None
        cured = self._penalty.raised(old, self._moduli(old))
        moduli = " or ".join(dict.fromkeys(f"{x:.3g}" for x in cured[VOLUME_PENALTY] if x))
        message = (
            f"after t = {old.time:.6g} {_words(point)}{effect}. The run goes on with a "
            f"volume_penalty of {moduli}, twice the shear modulus, which makes the forces jump a "
            "little. Give the Material that penalty from the start, or volume_penalty=0 for none."
        )
        event = Event("collapse", old.time, point.place, message, VOLUME_PENALTY)
        return replace(cured, events=(*cured.events, event))

    def _suspect(self, old: State, failure: SolverFailure) -> WorstPoint | None:
        """The worst point of the last equilibrium before a failure, if it may be the cause."""
        if isinstance(failure, Rejection):
            return None
        if isinstance(failure, ShortOfLoad):
            old = old.with_values({name: values.copy() for name, values in failure.reached.items()})
        far = _UNEVEN if isinstance(failure, NeedsCure) else _SUSPECT
        return self._volumes.worst(old, far, self._penalty.automatic)

    def _moduli(self, state: State) -> Array:
        """The regions' shear moduli in a step as long as that to a state."""
        return self._model.stiffness.means(state.dt or NO_TIME)[1]

    def _advice(self, old: State, new: State) -> str:
        """What to do about a collapsing cell, with how much it matters if that can be measured."""
        share = self._change_by_penalty(old, new)
        cure = "Give the Material a volume_penalty of a few times its shear modulus"
        if share is None:
            return f"Forces may be too. {cure}, round the edge, or lower the load."
        effect = f"One solve with a penalty moves the forces by {share:.1%}"
        if share < _HARMLESS:
            return f"{effect}, so they can be used. {cure} if this place matters."
        return f"{effect}. {cure}, round the edge, or lower the load."

    def _change_by_penalty(self, old: State, new: State) -> float | None:
        """The share by which more penalty changes a step's forces, if it can be tried.

        That is the change in the work of all supports and loads on the displacement, or in the
        force of a contact. Where the loads are given, it is the change in their travel.
        """
        if new.displacement is old.displacement:
            return None
        if new.time > old.time and total(self._model.comm, new.velocity.any()):
            step = Step(new.time - old.time, new.time, guess=new.predictors[MOTION].latest)
        else:  # no plain step leads there, so the loads are held for no time
            old, step = new, Step(NO_TIME, new.time + max(NO_TIME, 1e3 * math.ulp(new.time)))
        driver = self._driver
        old = self._penalty.raised(old, self._moduli(new), everywhere=True)
        try:
            with driver.log.within("trying a penalty"), driver.newton.with_effort(_ROUGHLY):
                penalised = driver.attempt(self._scheme, old, step)
        except SolverFailure:
            return None
        finally:
            self._penalty.bind(new)
        pairs = zip(self._forces(new), self._forces(penalised), strict=True)
        shares = [abs(after / before - 1) for before, after in pairs if before and after]
        return max(shares, default=0.0) or None

    def _forces(self, state: State) -> list[float]:
        """The work of a state's forces on its displacement, and the force of all its contacts."""
        model = self._model
        work = model.dot(state["external_forces"], state.displacement)
        # Forces that do next to no work, as beside an obstacle that moves, are no measure.
        work *= abs(work) > _HARMLESS * abs(state.number("potential"))
        return [work, sum(term.force_in(state) for term in model.switching)]


def _words(point: WorstPoint) -> str:
    """What is wrong at a point."""
    return (
        f"a cell is {point.trouble} at {format_point(point.place)}: J is {point.J:.3g} where "
        f"{point.due:.3g} is due"
    )
