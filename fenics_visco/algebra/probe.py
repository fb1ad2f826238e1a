"""The value of an expression without compiling it, to learn what kind of law it is."""

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.algebra.lowering import Lowering, Nodes
from fenics_visco.arguments import Array


class _Numbers(Lowering):
    def _input(self, term: Expr) -> Nodes:
        place = self.inputs.setdefault(term, len(self.inputs))
        arbitrary = 1.1 + 0.07 * (place + np.arange(np.prod(term.ufl_shape)))
        values = getattr(term, "typical", getattr(term, "value", arbitrary))
        return self._each("add", np.reshape(values, term.ufl_shape).astype(float), 0)


def probe(expression: Expr) -> Array:
    """The value with the constants as they are now, and typical numbers for all that varies."""
    lower = _Numbers()
    nodes = lower.graph.bare(list(lower(expression).flat))
    return np.reshape([node.datum for node in nodes], expression.ufl_shape)
