"""A problem's present state at the quadrature points."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.problem import Problem
from fenics_visco.schemes.scheme import Solution

T = TypeVar("T")


class Present:
    """U, V, P and F as UFL terms, and what has been compiled or factorised to use them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        vector, scalar = model.velocity, model.pressure
        self._jets = U, V, P = vector.jet(), model.points.zeros(1, 3), scalar.jet()
        self.U, self.V, self.P = vector.value(U), vector.value(V), scalar.value(P)
        self.F = ufl.Identity(3) + vector.gradient(U)
        self._solution: Solution | None = None
        self._kept: dict[Hashable, Any] = {}

    def keep(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returned the first time that this key was asked for."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def values(self, key: Hashable, expression: Callable[[Region], Expr]) -> Array:
        """Each region's expression at its points, valid until the same key is asked for again."""
        return self.keep(key, lambda: self.model.regions.function(expression))()

    def _follow(self, solution: Solution) -> None:
        if (heat := self.model.heat) and heat.new is not heat.old:
            heat.accept(heat.old)  # an attempt may have left its own
        if solution is not self._solution:
            self.model.velocity.evaluate(solution.displacement, self._jets[0])
            self.model.velocity.evaluate(solution.velocity, self._jets[1])
            self.model.pressure.evaluate(solution.pressure, self._jets[2])
            self._solution = solution


_PRESENT: WeakKeyDictionary[Problem, Present] = WeakKeyDictionary()


def present(problem: Problem) -> Present:
    """The problem's state at the points, brought up to date. Collective."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if problem not in _PRESENT:
        _PRESENT[problem] = Present(problem._model)
    _PRESENT[problem]._follow(problem._solution)
    return _PRESENT[problem]
