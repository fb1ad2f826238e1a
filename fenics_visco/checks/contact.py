"""The checks of what contacts have to say about a state or a step."""

from dataclasses import replace

from fenics_visco.contact.term import ContactTerm
from fenics_visco.contact.unnamed import UnnamedSurfaces
from fenics_visco.driver import Check, Rejection
from fenics_visco.model.model import Model
from fenics_visco.model.terms.switching import SwitchingTerm
from fenics_visco.state import Event, State

#: A surface that no contact names gives a warning from this share of a cell inside something,
_DEEP = 0.4
#: and is mentioned in a failure from this one.
_SHALLOW = 0.02


class ContactCheck(Check):
    """Reports each kind of doubt that one contact has."""

    def __init__(self, term: SwitchingTerm) -> None:
        self._term = term
        self.topic = f"contact with the {term.heat}"  # no other term has that key

    def review(self, old: State, new: State) -> Event | None:
        """An event if the contact has a doubt about the new state, with a topic for each kind."""
        if not (doubt := self._term.doubt(new)):
            return None
        kind, words = doubt
        event = self.event(new, f"at t = {new.time:.6g} {words}.")
        return replace(event, topic=f"{kind} of the {self.topic}")


class UnnamedCheck(Check):
    """Reports a part of the surface that lies in something, as no contact names it."""

    topic = "unnamed surface"

    def __init__(self, model: Model) -> None:
        self._surfaces = UnnamedSurfaces(model, _contacts(model))

    def review(self, old: State, new: State) -> Event | None:
        """An event for the first such part that lies deep."""
        words = self._surfaces.words(new, _DEEP)
        return self.event(new, f"at t = {new.time:.6g} {words}.") if words else None

    def hint(self, old: State) -> str | None:
        """Any such part. A corner whose side has nothing to lean on curls up until it stalls."""
        words = self._surfaces.words(old, _SHALLOW)
        return words and f"The cause may be that {words}"


class SweepCheck(Check):
    """Finds a step within which an obstacle sweeps through the body, unseen at both of its ends.

    Args:
        model: The model.
        shortest: The least length of a step. One that cannot be halved is only reported.
    """

    topic = "sweep"

    def __init__(self, model: Model, shortest: float) -> None:
        self._terms = _contacts(model)
        self._shortest = shortest

    def review(self, old: State, new: State) -> Rejection | Event | None:
        """A rejection or an event, if the straight path of a point dips deep into an obstacle."""
        for term in self._terms:
            if place := term.swept_place(old, new):
                words = f"the obstacle of {term.label} sweeps through the body at {place}"
                if new.dt / 2 >= self._shortest:
                    return Rejection(f"{words} within the step")
                cure = "What it has done within the step is missed. Take shorter steps"
                return self.event(new, f"at t = {new.time:.6g} {words}. {cure}.")
        return None


def _contacts(model: Model) -> list[ContactTerm]:
    """The contacts of a model."""
    return [term for term in model.switching if isinstance(term, ContactTerm)]
