"""The value of an expression without compiling it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.algebra.graph import OPERATIONS, Node, in_order
from fenics_visco.algebra.lowering import Lowering
from fenics_visco.arguments import Array


class Formula:
    """An expression that NumPy evaluates, with its constants as they are at each call.

    Attributes:
        inputs: The constants, functions and other terms whose values it needs.
    """

    def __init__(self, expression: Expr) -> None:
        lower = Lowering()
        self._outputs = lower.graph.bare(list(lower(expression).flat))
        self._nodes, self.inputs = in_order(self._outputs), list(lower.inputs)

    def __call__(self, given: Mapping[Expr, Any] | None = None) -> list[Any]:
        """Each entry's value. A scalar input may be given another value, or an array of them."""
        inputs = [np.asarray((given or {}).get(x, getattr(x, "value", None))) for x in self.inputs]
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.op == "input":
                    values[node] = inputs[node.datum[0]][node.datum[1]]
                elif node.op == "number":
                    values[node] = node.datum
                else:
                    values[node] = OPERATIONS[node.op][0](*(values[x] for x in node.operands))
        return [values[node] for node in self._outputs]


def probe(expression: Expr, *, changed: bool = False) -> Array:
    """The value with typical numbers for all that varies, to learn what kind of law it is.

    Constants are as they are now or, if `changed`, as a user might set them later.
    """
    formula, given = Formula(expression), {}
    for place, term in enumerate(formula.inputs):
        count = np.arange(np.prod(term.ufl_shape)).reshape(term.ufl_shape)
        arbitrary = 1.1 + 0.07 * (place + count)
        value = getattr(term, "typical", getattr(term, "value", arbitrary))
        given[term] = np.where(value == 0, arbitrary, arbitrary * value) if changed else value
    return np.reshape(np.array(formula(given), dtype=float), expression.ufl_shape)
