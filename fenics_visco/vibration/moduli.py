"""The materials at the quadrature points, linearised about a state."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Complex
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.kernels.symbols import Symbol, number
from fenics_visco.materials import response
from fenics_visco.model.material.internal_variables import InternalVariables
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.ranks import from_all, largest, on_every_rank, total
from fenics_visco.state import State
from fenics_visco.vibration.relaxation import FrequencyBasis, Relaxation

#: A stress below this share of the moduli is round-off, and says nothing about relaxation.
_LEAST_STRESS = 1e-7


class PointModuli:
    """The complex moduli at the quadrature points, from the derivatives of each material's law.

    Arrays have the points on their last axis, and F and the stress are flattened. Making it is
    collective.

    Args:
        model: The model, with its time and temperature at those of the state.
        state: The state.
        band: The frequencies that it has to serve.
        swelling: For each region, the shear modulus of its `swelling_stress`, or zero for none.

    Attributes:
        F: The deformation gradient of the state.
        stress: Its first Piola stress.
        sudden: The slopes of that stress and of the volume constraint, by F and by the pressure,
            in a change that is too fast for anything to relax: (10, 10, point).
        viscous: The slopes of the stress by the rate of F, if it has any: (9, 9, point).
        relaxing: The moduli that the `basis` adds to those at a frequency, each (9, 9, point).
        basis: The factors on them.
        unrelaxed: The share of the stress that has yet to relax.
        prestress: The most that the stress is of the moduli at any point.
    """

    def __init__(self, model: Model, state: State, band: Array, swelling: Array) -> None:
        self._model = model
        self._swelling = [number(modulus) for modulus in swelling]
        points = model.points
        self._U = FieldValues(model.vector_field, gradient=True)
        self._P = FieldValues(model.pressure_field)
        self._old = InternalVariables(model.regions)
        self._U.set(state.displacement)
        self._P.set(state.pressure)
        self._old.bind(state)
        self.F = points.evaluate(self._U.F)
        self.stress = model.regions.function(self._stress)()

        self.sudden = points.zeros(10, 10)
        self.viscous = points.zeros(9, 9) if model.regions.has_viscosity else None
        relaxations: list[Relaxation] = []
        for region, span in zip(model.regions, points.spans, strict=True):
            self.sudden[..., span] = self._sudden_slopes(region)
            relaxations += self._relaxations(region)
            if self.viscous is not None and response.has_viscosity(region.material):
                self.viscous[..., span] = self._viscous_slopes(region)

        rates_by_rank = from_all(model.comm, [relaxation.rates for relaxation in relaxations])
        rates = np.concatenate([[], *chain.from_iterable(rates_by_rank)])
        self.basis = FrequencyBasis(np.unique(rates) + 0j, band)
        self.relaxing = [points.zeros(9, 9) for _ in self.basis.samples]
        unrelaxed = points.zeros(9)
        for relaxation in relaxations:
            unrelaxed[:, relaxation.span] += relaxation.unrelaxed.T
            for moduli, (omega, imaginary) in zip(self.relaxing, self.basis.samples, strict=True):
                sample = relaxation.moduli(omega).transpose(1, 2, 0)
                moduli[..., relaxation.span] += sample.imag if imaginary else sample.real

        def l2_norm(values: Array) -> Array:
            return np.sqrt(points.integrate((values * values).sum(axis=0)))

        unrelaxed_norm = l2_norm(unrelaxed)
        stress_norm = l2_norm(self.stress.reshape(9, -1))
        least_norm = l2_norm(_LEAST_STRESS * self.sudden[:9, :9].max(axis=0))
        self.unrelaxed = float(unrelaxed_norm / (stress_norm + least_norm))
        largest_moduli = np.abs(self.sudden[:9, :9]).max(axis=(0, 1))
        self.prestress = largest(model.comm, self.stress / largest_moduli)

    def stress_change(self, omega: float, dF: Complex, dP: Complex) -> Complex:
        """The amplitude of the stress for those of F and of the pressure."""
        flat = dF.reshape(9, -1)
        change = np.einsum("ijn,jn->in", self.sudden[:9], np.vstack([flat, dP]))
        for factor, moduli in zip(self.basis.coefficients(omega), self.relaxing, strict=True):
            change += factor * np.einsum("ijn,jn->in", moduli, flat)
        if self.viscous is not None:
            change += 1j * omega * np.einsum("ijn,jn->in", self.viscous, flat)
        return change.reshape(dF.shape)

    def _stress(self, region: Region) -> Expr:
        """A region's first Piola stress in the state itself."""
        return self._piola(region, self._U.F, self._P.value, self._old.of(region))

    def _piola(self, region: Region, F: Expr, P: Expr, variables: dict[str, Expr]) -> Expr:
        """The first Piola stress of a region's material, with any active stress."""
        stress = response.piola_stress(region.material, F, P, variables)
        active = self._model.active_stress
        return stress if active is None else stress + F * active

    def _sudden_slopes(self, region: Region) -> Array:
        """The slopes of the stress and of G_vol'(P) - J by F and P, while nothing relaxes."""
        material = region.material
        change, step, direction = _perturbation(10)
        F = self._U.F + _tensor(change)
        P = self._P.value + change[9]
        variables, _ = response.perturbed(material, F, self._U.F, self._old.of(region), {})
        stress = self._piola(region, F, P, variables)
        stress += response.swelling_stress(material, F, P, self._swelling[region.index])
        constraint = response.volume(material, P) - ufl.det(F)
        return self._slopes(region, [*_entries(stress), constraint], step, direction)

    def _viscous_slopes(self, region: Region) -> Array:
        """The slopes of the stress by the rate of F, for a material with a viscosity."""
        F = self._U.F
        change, step, direction = _perturbation(9)
        F_rate = _tensor(change)
        variables = self._old.of(region) | response.strain_rates(region.material, F, F_rate)
        stress = self._piola(region, F, self._P.value, variables)
        return self._slopes(region, _entries(stress), step, direction)

    def _relaxations(self, region: Region) -> Iterator[Relaxation]:
        """The linearised evolution of each part of a region's material that relaxes.

        For its variables x, that is δẋ = B δF - R δx, with C δx added to the stress.
        """
        F = self._U.F
        span = self._model.points.spans[region.index]
        for material, old, size in response.relaxing_parts(region.material, self._old.of(region)):
            change, step, direction = _perturbation(9 + size)
            shifts = {0: ufl.as_vector(change[9:])}
            rates = response.perturbed(material, F + _tensor(change), F, old, shifts)[1][0]
            variables, drifts = response.perturbed(material, F, F, old, shifts)
            stress = response.piola_stress(material, F, self._P.value, variables)
            slopes = self._slopes(region, [*_entries(stress), *rates], step, direction)
            slopes = slopes.transpose(2, 0, 1)
            drift = self._model.points.zeros(size)
            self._evaluate(region, drifts[0], drift)
            B = slopes[:, 9:, :9].copy()
            R = -slopes[:, 9:, 9:]
            C = slopes[:, :9, 9:].copy()
            with on_every_rank(self._model.comm):
                relaxation = Relaxation(span, B, R, C, drift[:, span].T)
            yield relaxation

    def _slopes(
        self, region: Region, values: Sequence[Expr], step: Expr, direction: Symbol
    ) -> Array:
        """The slopes of some values by each entry of a perturbation: (value, entry, point).

        They are the directional derivatives along each unit vector, at the region's points.
        """
        points = self._model.points
        (size,) = direction.ufl_shape
        slopes = points.zeros(size, len(values))
        units = [(direction, (k,)) for k in range(size)]
        self._evaluate(region, ufl.diff(ufl.as_vector(values), step), slopes, units)
        if total(points.comm, not np.isfinite(slopes).all()):
            place = points.first_place(~np.isfinite(slopes).all(axis=(0, 1)))
            raise ValueError(
                f"the material has no finite tangent at {place}, so it cannot vibrate about this "
                "state; see check_material"
            )
        return slopes.swapaxes(0, 1)[..., points.spans[region.index]]

    def _evaluate(self, region: Region, value: Expr, out: Array, units: Sequence = ()) -> None:
        """Write a value at one region's points into `out`, once for each of any unit directions."""
        outputs = [[(value, out)] if other is region else [] for other in self._model.regions]
        kernel = self._model.points.piecewise(outputs, directions=units)
        kernel()


def _perturbation(size: int) -> tuple[list[Expr], Expr, Symbol]:
    """The entries of step × direction, with that step and that direction.

    The step is zero, so a derivative by it is the directional derivative at the state.
    """
    step = ufl.variable(ufl.zero())
    direction = Symbol(np.zeros(size), uniform=True)
    return [step * direction[k] for k in range(size)], step, direction


def _tensor(entries: Sequence[Expr]) -> Expr:
    """The 3×3 tensor of the first nine entries, row by row."""
    return ufl.as_matrix([entries[k : k + 3] for k in (0, 3, 6)])


def _entries(tensor: Expr) -> list[Expr]:
    """The nine entries of a 3×3 tensor, row by row."""
    return [tensor[index] for index in np.ndindex(3, 3)]
