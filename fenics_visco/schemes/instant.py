"""The material at the end of a step: its internal variables and its energies."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from scipy import sparse
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import heating, response
from fenics_visco.ranks import total
from fenics_visco.solvers.failures import SolverFailure


class Instant:
    """Finds trial internal variables for a displacement, and checks and measures the result.

    Attributes:
        F: The deformation gradient of the last displacement, for kernels to read.
        P: Likewise the last pressure, where the material depends on it.
        volume_ratios: J and G_vol'(P) at the points, as last measured.
    """

    def __init__(self, model: Model) -> None:
        self._model, field, regions = model, model.velocity, model.regions
        self._U, self._V, self._P = field.jet(), model.points.zeros(1, 3), model.pressure.jet()
        H, V = field.gradient(self._U), field.value(self._V)
        self.F, self.P = F, P = ufl.Identity(3) + H, model.pressure.value(self._P)
        self._dt = dt = number()
        self._needs_pressure = model.heat or any(region.compressible for region in regions)
        self._enclosed_excess: Array | float | None = None

        def densities(region: Region) -> Expr:
            material, state = region.material, region.internal.pending
            return ufl.as_vector(
                [
                    region.density * ufl.dot(V, V) / 2,
                    response.stored_energy(material, F, P, state),
                    response.dissipation_rate(material, state),
                    ufl.det(F),
                    response.volume(material, P),
                    ufl.sqrt(ufl.inner(H, H)),
                    ufl.ln(ufl.det(F)),  # not finite where J ≤ 0
                ]
            )

        self._begin = regions.kernel(
            lambda r: r.internal.trial(response.initial_state(r.material, F))
        )
        self._advance = regions.kernel(
            lambda r: r.internal.trial(response.advance(r.material, F, r.internal.accepted, dt))
        )
        self._densities = regions.function(densities)
        self.volume_ratios = model.points.zeros(2)

    def begin(self, displacement: Array) -> None:
        """Go to this displacement, with the internal variables of a body that starts there."""
        self.place(displacement)
        self._begin()

    def advance(self, displacement: Array, dt: float) -> None:
        """Go to this displacement, a time dt after the accepted state."""
        self.place(displacement)
        self._dt.array[...] = dt
        self._advance()

    def place(self, displacement: Array) -> None:
        """Go to this displacement, and leave the trial internal variables as they are."""
        self._model.velocity.evaluate(displacement, self._U)

    def press(self, pressure: Array) -> None:
        """Go to this pressure."""
        if self._needs_pressure:
            self._model.pressure.evaluate(pressure, self._P)

    def measure(self, velocity: Array, pressure: Array) -> tuple[float, float, float]:
        """The kinetic and stored energies and the dissipation rate, if the state is admissible."""
        model, points = self._model, self._model.points
        model.velocity.evaluate(velocity, self._V)
        self.press(pressure)
        densities = self._densities()
        with np.errstate(all="ignore"):
            totals = points.integrate(densities).tolist()
        if not all(map(math.isfinite, totals)):
            place = points.first_place(~np.isfinite(densities).all(axis=0))
            raise SolverFailure(
                inversion(model, self.F) or f"the energy is not finite (NaN or infinity) at {place}"
            )
        self.volume_ratios = densities[3:5]
        if model.undetermined and model.undetermined.enclosures.shape[0]:
            self._check_enclosures(model.undetermined.enclosures, *densities[3:6])
        kinetic, potential, rate, *_ = totals
        return kinetic, potential, rate

    def require_due_volume(self) -> None:
        """Hold confined parts to G_vol'(P) from now on, not to the volume first measured."""
        self._enclosed_excess = 0.0

    def _check_enclosures(self, parts: sparse.csr_array, J: Array, due: Array, H: Array) -> None:
        """Raise if the supports change the volume of a part that they confine."""
        model, weights = self._model, self._model.points.weights.array
        moments = [
            model.pressure.integrate((weights * x)[None, None])[0] for x in (J - due, due, H)
        ]
        excess, volume, strain = total(model.comm, parts @ np.hstack(moments)).T
        if self._enclosed_excess is None:
            self._enclosed_excess = excess
        changes = (excess - self._enclosed_excess) / volume
        # The margin is for what the fit of the boundary data changes on a coarse mesh.
        for part in np.flatnonzero(np.abs(changes) > 1e-2 * strain / volume + 1e-10):
            inside = model.points.zeros(1, 1)
            model.pressure.evaluate(parts[[part]].toarray().T, inside)
            raise SolverFailure(
                "the supports confine the incompressible body on all sides, yet they or the heat "
                f"change its volume by {100 * changes[part]:.3g}%, in the part that has the point "
                f"{model.points.first_place(inside[0, 0] > 0.5)}",
                final=True,
            )

    def dissipated(self) -> float:
        """The energy dissipated in the last `advance`."""
        return float(self._model.points.integrate(self.dissipation()))

    def dissipation(self) -> Array:
        """The same per volume, at the points."""
        return self._dissipated() if self._model.internal.accepted else self._model.points.zeros()

    def entropy(self) -> Array:
        """At the points, the entropy per volume that is not the specific heat's."""
        heat = self._model.heat
        return self._entropy() if heat and heat.felt else self._model.points.zeros()

    @cached_property
    def _entropy(self) -> Callable[[], Array]:
        T = self._model.heat and self._model.heat.now
        return self._model.regions.function(
            lambda r: heating.entropy(r.law, self.F, self.P, r.internal.pending, T)
        )

    @cached_property
    def _dissipated(self) -> Callable[[], Array]:
        dt = self._dt
        return self._model.regions.function(
            lambda r: response.dissipated(r.material, r.internal.accepted, r.internal.pending, dt)
        )


def inversion(model: Model, F: Expr) -> str | None:
    """Words for where a deformation turns the body inside out, if it does. Collective."""
    place = model.points.first_place(model.points.evaluate(ufl.det(F)) <= 0)
    return place and f"the body turns inside out (J ≤ 0) at {place}"
