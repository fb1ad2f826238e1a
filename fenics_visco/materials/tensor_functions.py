"""The logarithm and the powers of a tensor, without its eigenvalues.

Eigenvalues have no derivative where they coincide. These functions are rational in the invariants
instead, so every derivative of theirs is smooth. With the deviator D of A over its mean eigenvalue,
D³ = J2 D + J3 I, and so any function of A is a I + b D + c D².
"""

from typing import TypeAlias

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import is_number
from fenics_visco.materials.parameters import Parameter, check_parameter

#: The a, b and c of such a sum.
_Sum: TypeAlias = tuple[Expr, Expr, Expr]

# ln x = ∫ 1/(1 + t) - 1/(x + t) dt, by the trapezoidal rule in a variable that shortens both tails.
_U = np.arange(-16.2, 7.3, 0.6)
_TAILS = np.exp(_U - 4), np.exp(-13 - _U)
_POLES = np.exp(_U + _TAILS[0] - _TAILS[1])
_WEIGHTS = 0.6 * _POLES * (1 + _TAILS[0] + _TAILS[1])
#: The exponential is a Taylor series of this degree, for an argument that is halved so often.
_DEGREE, _HALVINGS = 8, 6


def tensor_log(A: Expr) -> Expr:
    """The logarithm of a 3×3 tensor in UFL, whose derivatives hold where eigenvalues coincide.

    It is accurate to 1e-8 while no eigenvalue is below 1e-4 of their mean.

    Args:
        A: A tensor with positive eigenvalues, such as C, or C Γ⁻¹, which is not symmetric.

    Example:
        Hencky's energy, μ ln U : ln U:

        ```python
        def hencky(C):
            return mu / 4 * ufl.tr(tensor_log(C) * tensor_log(C))
        ```
    """
    basis = _Basis(A)
    a, b, c = basis.logarithm()
    return basis.tensor((a + ufl.ln(basis.mean), b, c))


def tensor_power(A: Expr, exponent: Parameter) -> Expr:
    """A power of a 3×3 tensor in UFL, whose derivatives hold where eigenvalues coincide.

    Args:
        A: A tensor with positive eigenvalues, as for `tensor_log`.
        exponent: Any number or scalar parameter. ``tensor_power(C, 0.5)`` is the stretch U.
    """
    basis = _Basis(A)
    check_parameter("exponent of tensor_power", exponent, positive=False)
    if is_number(exponent) and exponent in range(-8, 9):
        factor, power = A if exponent > 0 else ufl.inv(A), ufl.Identity(3)
        for _ in range(abs(int(exponent))):
            power = power * factor
        return power
    a, b, c = (exponent / 2**_HALVINGS * part for part in basis.logarithm())
    # The exponential less the identity, which does not cancel near rest.
    change: _Sum = (ufl.zero(),) * 3
    for k in range(_DEGREE, 0, -1):
        change = basis.product((a / k, b / k, c / k), (1 + change[0], change[1], change[2]))
    for _ in range(_HALVINGS):
        change = basis.product(change, (2 + change[0], change[1], change[2]))
    return ufl.exp(exponent * ufl.ln(basis.mean)) * (ufl.Identity(3) + basis.tensor(change))


class _Basis:
    """I, D and D²."""

    def __init__(self, A: Expr) -> None:
        if not (isinstance(A, Expr) and A.ufl_shape == (3, 3)):
            raise TypeError(f"a function of a tensor needs a 3×3 tensor in UFL, not {A!r:.80}")
        self.mean = ufl.tr(A) / 3
        self._D = ufl.dev(A) / self.mean
        self._square = self._D * self._D
        self._J2, self._J3 = ufl.tr(self._square) / 2, ufl.det(self._D)

    def tensor(self, parts: _Sum) -> Expr:
        return parts[0] * ufl.Identity(3) + parts[1] * self._D + parts[2] * self._square

    def product(self, x: _Sum, y: _Sum) -> _Sum:
        cubic, quartic = x[1] * y[2] + x[2] * y[1], x[2] * y[2]
        return (
            x[0] * y[0] + self._J3 * cubic,
            x[0] * y[1] + x[1] * y[0] + self._J2 * cubic + self._J3 * quartic,
            x[0] * y[2] + x[1] * y[1] + x[2] * y[0] + self._J2 * quartic,
        )

    def logarithm(self) -> _Sum:
        """The logarithm of I + D, from the inverses of s I + D."""
        shifts = (1 + _POLES).tolist()
        terms = [
            w / (s**3 - s * self._J2 + self._J3)
            for w, s in zip(_WEIGHTS.tolist(), shifts, strict=True)
        ]
        low, high = (sum(x * s**k for x, s in zip(terms, shifts, strict=True)) for k in (-1, 1))
        # It is not finite unless all eigenvalues are positive.
        positive = ufl.And(ufl.lt(self._J2, 3), ufl.gt(1 - self._J2 + self._J3, 0))
        guard = ufl.sqrt(ufl.conditional(positive, 1, -1))
        return self._J3 * low, guard * high, -sum(terms)
