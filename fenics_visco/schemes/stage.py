"""The equations within a step of a dynamic scheme."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.schemes.mixed import MixedSystem
from fenics_visco.schemes.volume_drift import VolumeDrift
from fenics_visco.solvers.newton import Newton


class Known(NamedTuple):
    """The coefficients of U*, V* and P*, and the relation V(n+α_f) = ratio (x - slip)."""

    U: Array
    V: Array
    P: Array
    slip: Array
    ratio: float = 1.0


class Stage(ABC):
    """The equations for P(n+α_f), and for the x in U(n+α_f) = U* + k x.

    The acceleration V̇(n+α_m) is ratio (x - V*)/k. A stage that keeps the volume has U* = U(n) and
    P* = P(n). In any other, x is U̇(n+α_m) and Ṗ(n+α_m) is (P - P*)/k.

    Args:
        model: The model.
        solver: The solver, whose factors go out of date with the scale of the equations.
        alpha: α_f.
        keeps_volume: Whether the constraint holds for the volume, and not only for its rate.

    Attributes:
        F: The deformation gradient in which to look for the cause of a failure.
    """

    #: The round-off in the stress, over that of a plain law.
    _noise: ClassVar[float] = 1.0
    #: Whether a resumed run undoes the drift of volume that its checkpoint has.
    _restores_volume: ClassVar[bool] = True
    F: Expr

    def __init__(self, model: Model, solver: Newton, alpha: float, *, keeps_volume: bool) -> None:
        self._model, self._solver, self.keeps_volume = model, solver, keeps_volume
        self._jets = U, V, P = model.velocity.jet(), model.points.zeros(1, 3), model.pressure.jet()
        self._H, self._V = model.velocity.gradient(U), model.velocity.value(V)
        self._P = model.pressure.value(P)
        self._alpha, self._ratio, self._k, self._h = number(alpha), number(), number(), number()
        self._scaled_for, self._means = 0.0, np.zeros((2, len(model.regions)))
        self._moduli = [number(1.0) for _ in model.regions]
        self._compressible = any(region.compressible for region in model.regions)

        def law(region: Region, x: Expr, grad_x: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
            inertia = region.density * self._ratio / self._k * (x - self._V)
            return inertia, *self._response(region, grad_x, P)

        self.system = MixedSystem(model, law)
        self._drift = None
        if keeps_volume:
            self._drift = VolumeDrift(model, ufl.Identity(3) + self._H, self._P)

    @abstractmethod
    def _response(self, region: Region, grad_x: Expr, P: Expr) -> tuple[Expr, Expr]:
        """The first Piola stress and the constraint."""

    def accounts(self, x: Array) -> tuple[float, float] | None:
        """The step's dissipation and external work, if the scheme has a measure of its own."""
        return None

    def begin(self, displacement: Array, pressure: Array, *, resumed: bool) -> None:
        """Take note of the volume with which the steps begin. Collective."""
        if self._drift:
            self._place(displacement, pressure)
            self._drift.resume(restore=self._restores_volume) if resumed else self._drift.start()

    def prepare(self, known: Known, k: float, h: float) -> None:
        """Set what is known, k, and the time h from the step's beginning to the stage."""
        model, self._known, ratio = self._model, known, known.ratio
        self._place(known.U, known.P)
        model.velocity.evaluate(known.V, self._jets[1])
        self._k.array[...], self._h.array[...], self._ratio.array[...] = k, h, ratio
        self._rescale(k, h)
        if self._drift:
            self.system.drift = float(self._alpha.array) / k * self._drift.to_remove()
        if model.live:
            motion = [known.U, -ratio * known.slip, -ratio / k * known.V]
            self.system.follow(motion, (k, ratio, ratio / k))

    def _place(self, displacement: Array, pressure: Array) -> None:
        self._model.velocity.evaluate(displacement, self._jets[0])
        if self._compressible:
            self._model.pressure.evaluate(pressure, self._jets[2])

    def _rescale(self, k: float, h: float) -> None:
        """Scale the equations anew if the step or the materials have changed much."""
        model, same_step = self._model, 0.8 * k < self._scaled_for < 1.25 * k
        if same_step and not model.regions.changeable:
            return
        density, modulus = means = model.regions.mean_moduli(h)
        if same_step and np.allclose(means, self._means, rtol=0.25, atol=0):
            return
        scales = density * model.length / k + modulus * k / model.length
        self.system.rescale(scales, self._noise * modulus)
        for symbol, value in zip(self._moduli, np.maximum(modulus, 1e-100), strict=True):
            symbol.array[...] = value
        if self._drift:
            self._drift.scale_for(density, modulus, k)
        self._scaled_for, self._means = k, means
        self._solver.forget_tangent()
