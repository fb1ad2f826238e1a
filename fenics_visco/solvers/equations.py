"""What Newton's method needs of the equations that it solves."""

from collections.abc import Hashable
from typing import Protocol

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent


class Equations(Protocol):
    """Nonlinear equations r(z) = 0, in units that make all rows alike."""

    #: The size of the terms in the last residual, before they cancel.
    force_scale: float
    #: The residual that round-off alone leaves.
    round_off: float

    @property
    def tangent_key(self) -> Hashable:
        """A key that changes whenever factors of an earlier tangent are of no use."""

    def residual(self, z: Array) -> Array:
        """The residual, with zeros in the held rows."""

    def tangent(self) -> Tangent:
        """The derivative of the last residual."""

    def is_neutral(self) -> bool:
        """Whether the last residual will do, should Newton's method get no further."""
