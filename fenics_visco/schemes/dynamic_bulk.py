"""The base of the dynamic schemes' bulk terms: inertia, the stage's known parts, and scaling."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.kernels.symbols import number
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.model.terms.bulk import Bulk
from fenics_visco.model.terms.term import Residual
from fenics_visco.schemes.volume_drift import VolumeDrift
from fenics_visco.state import PRESSURE, Stage, State, Trial

#: The keys of the scheme's own U̇, V̇, Ṗ and Θ̇.
U_RATE = "displacement_rate"
V_RATE = "velocity_rate"
P_RATE = "pressure_rate"
T_RATE = "temperature_rate"
#: The scaling and the factors are kept while the k that they were made for is within these
#: multiples of the present one,
_KEPT_STEPS = 0.8, 1.25
#: and no density or modulus has changed by more than this share.
_KEPT_MATERIALS = 0.25


class DynamicBulk(Bulk):
    """The balance of momentum and the volume constraint, at the stage of a dynamic step.

    The unknowns are P(n+α_f), and the y in U(n+α_f) = U* + k y. A scheme that keeps the volume has
    U* = U(n) and P* = P(n). In any other, y is U̇(n+α_m), and Ṗ(n+α_m) is (P - P*)/k.

    Args:
        model: The model.
        alpha: α_f.
        keeps_volume: Whether the constraint holds for the volume, and not only for its rate.
    """

    #: The round-off in the stress, over that of a plain law.
    _noise: ClassVar[float] = 1.0
    #: Whether a resumed run undoes the drift of volume that its checkpoint has.
    _restores_volume: ClassVar[bool] = True

    def __init__(self, model: Model, alpha: float, *, keeps_volume: bool) -> None:
        self.keeps_volume = keeps_volume
        self._known_U = FieldValues(model.vector_field, gradient=True)
        self._known_A = FieldValues(model.vector_field)
        self._known_P = FieldValues(model.pressure_field)
        self._alpha = number(alpha)
        self._k = number()
        self._h = number()
        self._A_weight = number()
        #: The k, densities and moduli that the scaling was chosen for.
        self._scaled_for = 0.0, np.zeros((2, len(model.regions)))
        self._drift_rate: Array | None = None
        super().__init__(model)
        self._drift = (
            VolumeDrift(model, self._known_U.F, self._known_P.value) if keeps_volume else None
        )

    @abstractmethod
    def response(self, region: Region, grad_y: Expr, P: Expr) -> tuple[Expr, Expr]:
        """The scheme's first Piola stress at the stage, and its form of the volume constraint."""

    def balance(self, region: Region, y: Expr, grad_y: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
        """The inertia ρ0 V̇, and the scheme's stress and volume constraint."""
        return region.density * self._acceleration(y), *self.response(region, grad_y, P)

    def with_reference_volume(self, state: State, *, resumed: bool) -> State:
        """The state with a note of the volume that the steps are to keep. Collective."""
        if not self._drift:
            return state
        self._set_known(state.displacement, state.pressure)
        if resumed:
            return self._drift.resumed(state, restore=self._restores_volume)
        return self._drift.started(state)

    def prepare(self, stage: Stage) -> None:
        """Evaluate the known parts at the points, and choose the scaling."""
        super().prepare(stage)
        old = stage.old
        k = stage.weights.displacement
        P = old.pressure
        if self._model.regions.any_compressible and not self.keeps_volume:
            P = P + (stage.h - k) * old[P_RATE]
        self._set_known(stage.known.displacement, P)
        self._known_A.set(stage.known.acceleration)
        self._k.set(k)
        self._h.set(stage.h)
        self._A_weight.set(stage.weights.acceleration)
        self._means = means = self._model.stiffness.means(stage.h)
        self._rescale(k, means)
        if self._drift:
            self._drift_rate = stage.h / stage.dt / k * self._drift.to_remove(old, means, k)

    def residual(self, trial: Trial) -> Residual:
        """The bulk's residual, with the drift of the volume that the step is to take back."""
        residual = super().residual(trial)
        if self._drift_rate is None:
            return residual
        return {**residual, PRESSURE: residual[PRESSURE] - self._drift_rate}

    def _advanced(self, old: State, new: State, dt: float) -> dict[str, Array]:
        """The internal variables at the end of a step, with the rates of strain there."""
        return super()._advanced(old, new, dt) | self._model.material_update.strain_rates(new)

    def _acceleration(self, y: Expr) -> Expr:
        """V̇(n+α_m), which is affine in the unknown y."""
        return self._known_A.value + self._A_weight * y

    def deformation(self, grad_y: Expr) -> Expr:
        """The deformation gradient at the stage, F = I + Grad U* + k Grad y."""
        return ufl.Identity(3) + self._known_U.gradient + self._k * grad_y

    def _set_known(self, displacement: Array, pressure: Array) -> None:
        """Evaluate U* at the points, and P* if any region is compressible."""
        self._known_U.set(displacement)
        if self._model.regions.any_compressible:
            self._known_P.set(pressure)

    def _rescale(self, k: float, means: Array) -> None:
        """Scale the equations anew if the step or the materials have changed much."""
        last_k, last_means = self._scaled_for
        shorter, longer = _KEPT_STEPS
        if shorter * k < last_k < longer * k and (
            means is last_means
            or (np.abs(means - last_means) <= _KEPT_MATERIALS * last_means).all()
        ):
            return
        density, modulus = means
        length = self._model.length
        self.scaling.set_regions(density * length / k + modulus * k / length, self._noise * modulus)
        self.scaling.expire()  # the tangent has changed, even if the scales have not
        self._scaled_for = k, means
