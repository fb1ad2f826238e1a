"""The check for an impact that the steps do not resolve, so that energy is made or lost."""

from fenics_visco.driver import Check
from fenics_visco.model.model import Model
from fenics_visco.state import Event, State

#: A surplus is reported once it exceeds this share of the body's energy.
_MADE = 0.05
#: A loss is reported if it exceeds this one when the body has left the contact.
_LOST = 0.25
#: An energy below this, for a unit volume, is round-off in any units.
_NO_ENERGY = 1e-20


class ImpactCheck(Check):
    """Reports a surplus or a loss in the balance of energy since a contact first closed."""

    topic = "impact"

    def __init__(self, model: Model) -> None:
        self._model = model
        #: The surplus up to the accepted and the last reviewed state, or None before any touch.
        self._surplus: float | None = None
        self._reviewed: float | None = None

    def review(self, old: State, new: State) -> Event | None:
        """An event if, since the first touch, the energy has strayed far from the work done."""
        model = self._model
        closed = sum(term.force_in(new) for term in model.switching) > 0
        self._reviewed = self._surplus
        if self._surplus is None and not closed:
            return None
        work = new.number("external_work") - old.number("external_work")
        surplus = (self._surplus or 0.0) + _energy(new) - _energy(old) - work
        self._reviewed = surplus
        size = max(abs(_energy(new)), abs(new.number("external_work")), new.number("kinetic"))
        least = _NO_ENERGY * model.volume
        if surplus > _MADE * size > least:
            return self.event(
                new,
                f"at t = {new.time:.6g} the scheme has made {surplus / size:.0%} of the body's "
                "energy since its contact closed, as when a flat face lands within one step. "
                "Shorten dt, or give scheme=EnergyMomentum().",
            )
        had = max(size, abs(_energy(new) - surplus))
        has_left = not closed and any(term.force_in(old) > 0 for term in model.switching)
        if has_left and -surplus > _LOST * had > least:
            return self.event(
                new,
                f"at t = {new.time:.6g} the scheme has lost {-surplus / had:.0%} of the body's "
                "energy since its contact closed, so the rebound is too low. Shorten dt, or lower "
                "the tolerance.",
            )
        return None

    def accept(self) -> None:
        """Keep the surplus up to the step that was last reviewed."""
        self._surplus = self._reviewed


def _energy(state: State) -> float:
    """The sum of the kinetic, the stored and the dissipated energy in a state."""
    return sum(state.number(name) for name in ("kinetic", "potential", "dissipated"))
