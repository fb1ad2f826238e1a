"""The watch on constants and functions that a script changes between a step and its results."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.errors import InputWarning, warn
from fenics_visco.kernels.symbols import InternalConstant, number
from fenics_visco.materials import description
from fenics_visco.model.model import Model
from fenics_visco.ranks import total

#: The temperature at which laws are written out to find their inputs. Its value has no bearing.
_ANY_TEMPERATURE = 300.0


class ChangeWatch:
    """A watch on whether a user's inputs still have the values that led to the accepted state.

    A result that mixes a new modulus with the old pressure belongs to neither material.
    """

    def __init__(self, model: Model) -> None:
        self._comm = model.comm
        setup = model.setup
        named: list[tuple[str, Expr]] = []
        for region in model.regions:
            material = region.material_at(number(_ANY_TEMPERATURE))
            named += description.parameters(material)
            with suppress(Exception):  # a user's law need not work at the state that this tries
                named += description.responses(material)
        integrands = [integral.integrand() for form in setup.terms for integral in form.integrals()]
        unknowns = vars(setup.fields).values() if integrands else ()
        of_conditions = [value for _, value in setup.named_values]
        self._inputs = {
            "a material": _changeable((value for _, value in named), ()),
            "a condition": _changeable([*of_conditions, *integrands], unknowns),
        }
        self.remember()

    def remember(self) -> None:
        """Note that the present values have led to the accepted state."""
        self._values = {owner: _values(inputs) for owner, inputs in self._inputs.items()}

    def check(self, result: str, *, conditions: bool) -> None:
        """Warn if a material has changed since, or else a condition if those count. Collective."""
        owners = ["a material", "a condition"] if conditions else ["a material"]
        for owner in owners:
            if self._has_changed(owner):
                warn(
                    InputWarning,
                    f"a constant or a function of {owner} has been changed since the last step, "
                    f"but {result} is found for the state of that step. Take a step first.",
                    self._comm,
                )
                return

    def any_changed(self) -> bool:
        """Whether a material or a condition has changed since. Collective."""
        return any(map(self._has_changed, self._inputs))

    def _has_changed(self, owner: str) -> bool:
        """Whether any input of the materials, or of the conditions, differs on any rank."""
        now = _values(self._inputs[owner])
        return bool(total(self._comm, not np.array_equal(now, self._values[owner], equal_nan=True)))


def _changeable(
    expressions: Iterable[Expr], excluded: Iterable[object]
) -> list[fem.Constant | fem.Function]:
    """The user's constants and functions in some expressions, each once, but for the excluded."""
    excluded_ids = {id(terminal) for terminal in excluded}
    terminals = {}
    for expression in expressions:
        for terminal in extract_type(ufl.as_ufl(expression), (fem.Constant, fem.Function)):
            if id(terminal) not in excluded_ids and not isinstance(terminal, InternalConstant):
                terminals[id(terminal)] = terminal
    return list(terminals.values())


def _values(inputs: Iterable[fem.Constant | fem.Function]) -> Array:
    """A copy of this rank's values of some constants and functions, as one flat array."""
    arrays = (
        terminal.x.array if isinstance(terminal, fem.Function) else terminal.value.ravel()
        for terminal in inputs
    )
    return np.concatenate([[], *arrays])
