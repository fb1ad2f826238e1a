"""Changes to a user's expression that leave the terms which it was given as they are."""

from collections.abc import Callable, Iterable

import ufl
from ufl import classes
from ufl.core.expr import Expr


def rewritten(expression: Expr, rule: Callable[[Expr], Expr], given: Iterable[Expr] = ()) -> Expr:
    """The expression with the rule applied to each of its terms, from the inside out."""
    done = {id(term): term for term in given}

    def visit(term: Expr) -> Expr:
        if id(term) not in done:
            operands = [*map(visit, term.ufl_operands)]
            same = all(a is b for a, b in zip(operands, term.ufl_operands, strict=True))
            done[id(term)] = rule(term if same else term._ufl_expr_reconstruct_(*operands))
        return done[id(term)]

    return visit(expression)


def replaced(expression: Expr, old: Expr, new: Expr) -> Expr:
    """The expression with another term in place of one."""
    return rewritten(expression, lambda term: new if term is old else term)


def flat_root(term: Expr) -> Expr:
    """The rule by which a root or a fractional power of what is not positive is zero."""
    if not isinstance(term, classes.Sqrt | classes.Power):
        return term
    base, exponent = (*term.ufl_operands, ufl.as_ufl(0.5))[:2]
    fractional = ufl.gt(abs(ufl.sin(ufl.pi * exponent)), 1e-12)
    return ufl.conditional(ufl.And(fractional, ufl.le(base, 0)), 0, term)
