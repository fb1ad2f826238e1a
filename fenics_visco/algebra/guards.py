"""Roots that have a value and a slope at zero."""

from collections.abc import Iterable

import ufl
from ufl import classes
from ufl.core.expr import Expr


def with_flat_roots(expression: Expr, given: Iterable[Expr]) -> Expr:
    """The expression with zero for each root or fractional power of what is not positive.

    The terms that are `given` stay as they are.
    """
    done = {id(term): term for term in given}

    def guarded(term: Expr) -> Expr:
        if id(term) not in done and not term._ufl_is_terminal_:
            new = term._ufl_expr_reconstruct_(*map(guarded, term.ufl_operands))
            if isinstance(new, classes.Sqrt | classes.Power):
                base, *exponent = new.ufl_operands
                if not (exponent and _is_whole(exponent[0])):
                    new = ufl.conditional(ufl.le(base, 0), 0, new)
            done[id(term)] = new
        return done.get(id(term), term)

    return guarded(expression)


def _is_whole(exponent: Expr) -> bool:
    return isinstance(exponent, classes.ScalarValue) and float(exponent).is_integer()
