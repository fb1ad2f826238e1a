"""The equations within a step of a dynamic scheme."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.schemes.mixed import MixedSystem
from fenics_visco.solvers.newton import Newton


class Known(NamedTuple):
    """The coefficients of U*, V* and P*, and by how much x exceeds V on moving supports."""

    U: Array
    V: Array
    P: Array
    slip: Array


class Stage(ABC):
    """The equations for x = U̇(n+α_m) and P(n+α_f).

    U(n+α_f) = U* + k x, V̇(n+α_m) = (x - V*)/k and Ṗ(n+α_m) = (P - P*)/k, where U*, V* and P* are
    known. The constraint is on x, which is also V(n+α_f) except on moving supports.

    Attributes:
        F: The deformation gradient in which to look for the cause of a failure.
    """

    #: The round-off in the stress, over that of a plain law.
    _noise: ClassVar[float] = 1.0
    F: Expr

    def __init__(self, model: Model, solver: Newton) -> None:
        self._model, self._solver = model, solver
        self._jets = U, V, P = model.velocity.jet(), model.points.zeros(1, 3), model.pressure.jet()
        self._H, self._V = model.velocity.gradient(U), model.velocity.value(V)
        self._P = model.pressure.value(P)
        self._k, self._h, self._scaled_for = number(), number(), 0.0
        self._moduli = [number(1.0) for _ in model.regions]
        self._compressible = any(region.compressible for region in model.regions)

        def law(region: Region, x: Expr, grad_x: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
            return region.density * (x - self._V) / self._k, *self._response(region, grad_x, P)

        self.system = MixedSystem(model, law)

    @abstractmethod
    def _response(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr]:
        """The first Piola stress and the constraint."""

    def accounts(self, x: Array) -> tuple[float, float] | None:
        """The step's dissipation and external work, if the scheme has a measure of its own."""
        return None

    def prepare(self, known: Known, k: float, h: float) -> None:
        """Set what is known, k, and the time h from the step's beginning to the stage."""
        model, self._known = self._model, known
        model.velocity.evaluate(known.U, self._jets[0])
        model.velocity.evaluate(known.V, self._jets[1])
        if self._compressible:
            model.pressure.evaluate(known.P, self._jets[2])
        self._k.array[...], self._h.array[...] = k, h
        if not 0.8 * k < self._scaled_for < 1.25 * k:
            density, modulus = model.regions.mean_moduli(h)
            scales = density * model.length / k + modulus * k / model.length
            self.system.rescale(scales, self._noise * modulus)
            for symbol, value in zip(self._moduli, np.maximum(modulus, 1e-100), strict=True):
                symbol.array[...] = value
            self._scaled_for = k
            self._solver.forget_tangent()
        if model.live:
            self.system.follow([known.U, -known.slip, -known.V / k], (k, 1, 1 / k))
