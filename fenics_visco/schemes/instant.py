"""The material at the end of a step: its internal variables and its energies."""

import math

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import response
from fenics_visco.solvers.failures import SolverFailure


class Instant:
    """Finds trial internal variables for a displacement, and checks and measures the result.

    Attributes:
        F: The deformation gradient of the last displacement, for kernels to read.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        field, points, material, internal = (
            model.velocity,
            model.points,
            model.material,
            model.internal,
        )
        self._U, self._V = field.jet(), points.zeros(1, 3)
        H, V = field.gradient(self._U), field.value(self._V)
        self.F = F = ufl.Identity(3) + H
        self._dt = number()
        if material.branches:
            self._begin = points.kernel(*internal.trial(response.initial_state(material, F)))
            new = response.advance(material, F, internal.accepted, self._dt)
            self._advance = points.kernel(*internal.trial(new))
        densities = [
            material.density * ufl.dot(V, V) / 2,
            response.stored_energy(material, F, internal.pending),
            response.dissipation_rate(material, internal.pending),
            ufl.det(F),
            ufl.sqrt(ufl.inner(H, H)),
            ufl.ln(ufl.det(F)),  # not finite where J ≤ 0
        ]
        self._densities = points.zeros(len(densities))
        self._measure = points.kernel((ufl.as_vector(densities), self._densities))
        self._volume = model.volume

    def deform(self, displacement: Array, dt: float) -> None:
        """Go to this displacement, a time dt after the accepted state, or at the start if 0."""
        self._model.velocity.evaluate(displacement, self._U)
        self._dt.array[...] = dt
        if self._model.material.branches:
            self._advance() if dt else self._begin()

    def measure(self, velocity: Array) -> tuple[float, float, float]:
        """The kinetic and stored energies and the dissipation rate, if the state is admissible."""
        model, points = self._model, self._model.points
        model.velocity.evaluate(velocity, self._V)
        self._measure()
        with np.errstate(all="ignore"):
            totals = points.integrate(self._densities).tolist()
        if not all(map(math.isfinite, totals)):
            place = points.first_place(~np.isfinite(self._densities).all(axis=0))
            raise SolverFailure(
                inversion(model, self.F) or f"the energy is not finite (NaN or infinity) at {place}"
            )
        kinetic, potential, rate, volume, strain, _ = totals
        if not self._dt.array:
            self._volume = volume
        # The margin is for what the fit of the boundary data changes on a coarse mesh.
        if model.confined and abs(volume - self._volume) > 1e-2 * strain + 1e-10 * volume:
            raise SolverFailure(
                "the supports confine the incompressible body on all sides, yet change its volume "
                f"by {100 * (volume / self._volume - 1):.3g}%"
            )
        return kinetic, potential, rate


def inversion(model: Model, F: Expr) -> str | None:
    """Words for where a deformation turns the body inside out, if it does. Collective."""
    place = model.points.first_place(model.points.evaluate(ufl.det(F)) <= 0)
    return place and f"the body turns inside out (J ≤ 0) at {place}"
