"""Energies that can be added."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ufl.core.expr import Expr

from fenics_visco.arguments import is_number
from fenics_visco.materials.parameters import Law
from fenics_visco.materials.tensors import Energy


@dataclass(frozen=True)
class Hyperelastic(Law, ABC):
    """A built-in energy. ``+`` joins it to another, or to any function of C."""

    @abstractmethod
    def __call__(self, C: Expr) -> Expr:
        """The energy per reference volume."""

    def __add__(self, other: Any) -> "Hyperelastic":
        if is_number(other) and other == 0:  # the start of sum()
            return self
        if isinstance(other, Expr | type) or not callable(other):
            raise TypeError(f"only another function of C can be added to an energy, not {other!r}")
        return _Sum((self, other))

    __radd__ = __add__


@dataclass(frozen=True, repr=False)
class _Sum(Hyperelastic):
    terms: tuple[Energy, Energy]

    def __call__(self, C: Expr) -> Expr:
        return self.terms[0](C) + self.terms[1](C)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))
