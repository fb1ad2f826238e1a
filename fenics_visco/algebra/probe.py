"""The value of an expression without compiling it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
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
        self._nodes = in_order(self._outputs)
        self.inputs = list(lower.inputs)

    @property
    def is_uniform(self) -> bool:
        """Whether it needs only constants, and so is the same everywhere."""
        return all(isinstance(term, ufl.Constant) for term in self.inputs)

    def __call__(self, given: Mapping[Expr, Any] | None = None) -> list[Any]:
        """Each entry's value. A scalar input may be given another value, or an array of them."""
        given = given or {}
        inputs = [np.asarray(given.get(term, getattr(term, "value", None))) for term in self.inputs]
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.op == "input":
                    place, index = node.datum
                    values[node] = inputs[place][index]
                elif node.op == "number":
                    values[node] = node.datum
                else:
                    evaluate, _ = OPERATIONS[node.op]
                    values[node] = evaluate(*(values[operand] for operand in node.operands))
        return [values[node] for node in self._outputs]

    def typical(self, *, changed: bool = False) -> Array:
        """Each entry's value with typical numbers for the inputs. See `probe`."""
        given = {}
        for place, term in enumerate(self.inputs):
            count = np.arange(np.prod(term.ufl_shape)).reshape(term.ufl_shape)
            # Numbers near 1 that differ between inputs and entries, so that few cancel by chance.
            arbitrary = 1.1 + 0.07 * (place + count)
            value = getattr(term, "typical", getattr(term, "value", arbitrary))
            given[term] = np.where(value == 0, arbitrary, arbitrary * value) if changed else value
        return np.array(self(given), dtype=float)


def probe(expression: Expr, *, changed: bool = False) -> Array:
    """An expression's value with typical numbers for its inputs, to learn what kind of law it is.

    Constants are as they are now or, if `changed`, as a user might set them later.
    """
    return Formula(expression).typical(changed=changed).reshape(expression.ufl_shape)
