"""The term of the material itself: inertia, stress, and the constraint on the volume."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import Frozen
from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.point_tangent import Jets, PointTangent
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import response
from fenics_visco.model.equations.scaling import Scaling
from fenics_visco.model.material.internal_variables import InternalVariables
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.model.terms.term import Outcome, Residual, Term
from fenics_visco.state import DISPLACEMENT, PRESSURE, Stage, State, Trial, Weights


class Exchange(NamedTuple):
    """What the material dissipates in a step, in all and at each point, and any work on it."""

    dissipated: float = 0.0
    density: Array | float = 0.0
    work: float = 0.0


class Bulk(Term):
    """The mixed u-p form: ∫ W · inertia + Grad W : stress, and -∫ q constraint.

    Each scheme states those three in `balance`. They run as compiled sweeps over the cells. A
    subclass makes the symbols that its `balance` reads before it calls this constructor.

    Attributes:
        scaling: The units of the unknowns, which a subclass chooses in `prepare`. The kernels
            apply those of the pressure, so that the tangent is in the solver's units.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, "the material")
        self._model = model
        self.scaling = Scaling(model)
        self._old_variables = InternalVariables(model.regions)
        self._active_weight = number()
        self._swelling = [number() for _ in model.regions]
        self._damping = [number() for _ in model.regions] if model.switching else []
        self._equations = PointEquations(model.unknowns, self._weak_form)
        self._internal_forces = model.vector_field.zeros()
        self._squares = 0.0
        self._constraint = model.pressure_field.zeros()

    @abstractmethod
    def balance(self, region: Region, y: Expr, grad_y: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
        """The inertia per volume, the first Piola stress and the constraint, at one point."""

    def deformation(self, grad_y: Expr) -> Expr | None:
        """The deformation gradient at the stage, or None if the equations only project."""
        return None

    @contextmanager
    def resisting_swelling(self, stage: Stage) -> Iterator[None]:
        """Within the block, the tangent has the stiffness of a penalty on the local volume."""
        self._set_swelling(self._model.stiffness.means(stage.h)[1])
        try:
            yield
        finally:
            self._set_swelling([0.0] * len(self._swelling))

    def damp(self, share: float, stage: Stage) -> None:
        """Add ∫ γ Grad W : Grad δU to the tangent alone, with γ a share of the shear modulus."""
        moduli = self._model.stiffness.means(stage.h)[1] * stage.weights.displacement
        for symbol, modulus in zip(self._damping, moduli, strict=True):
            symbol.set(share * modulus)
        self._equations.tangent.expire()

    def prepare(self, stage: Stage) -> None:
        """Let the kernels see the internal variables at the beginning of the step."""
        self._old_variables.bind(stage.old)
        self._active_weight.set(stage.load_factor * stage.weights.displacement)

    def residual(self, trial: Trial) -> Residual:
        """The internal forces and the constraint on the volume, in one sweep over the cells."""
        unit = self.scaling.pressure
        self._squares = self._equations.residual(
            (trial[DISPLACEMENT], trial[PRESSURE] / unit), (self._internal_forces, self._constraint)
        )
        return {DISPLACEMENT: self._internal_forces, PRESSURE: self._constraint / unit}

    def tangent(self, trial: Trial, weights: Weights) -> PointTangent:
        """The tangent at the last residual. The branches' viscosity is in its part by U."""
        of_stage = trial.stage.weights
        if weights == of_stage:
            return self._equations.tangent
        # The value of y enters through the inertia alone, and its gradient through the rest.
        by_value = weights.acceleration / of_stage.acceleration if of_stage.acceleration else 0.0
        by_gradient = weights.displacement / of_stage.displacement if of_stage.displacement else 0.0
        return self._equations.partial_tangent(by_value, by_gradient)

    def finish(self, trial: Trial, new: State) -> Outcome:
        """Advance the internal variables to the end of the step, and measure the energies."""
        variables = self._advanced(trial.old, new, trial.stage.dt) if trial.stage.dt else {}
        new = new.with_values(variables)
        kinetic, stored, rate = self._model.material_update.energies(new)
        dissipated, density, work = self._exchange(trial, new, rate)
        variables |= self._model.material_update.accumulated(trial.old, density)
        return Outcome({**variables, "dissipation_rate": rate}, stored, kinetic, dissipated, work)

    def squared_forces(self, forces: Array) -> float:
        """The sum of the squared contributions to the internal forces, before they cancel."""
        return self._squares

    def _set_swelling(self, moduli: Iterable[float]) -> None:
        """Set the shear moduli by which the regions resist local swelling."""
        for symbol, modulus in zip(self._swelling, moduli, strict=True):
            symbol.set(modulus)
        self._equations.tangent.expire()

    def _advanced(self, old: State, new: State, dt: float) -> dict[str, Array]:
        """The internal variables at the end of a step, by key."""
        return self._model.material_update.advanced_variables(old, new, dt)

    def _exchange(self, trial: Trial, new: State, rate: float) -> Exchange:
        """A step's exchange of energy, by the trapezoidal rule for the rate of dissipation."""
        old = trial.old
        dt = trial.stage.dt
        update = self._model.material_update
        if not dt:
            return Exchange()
        if self._model.regions.has_viscosity:  # the square of a velocity that rings is no guide
            density = update.dissipation(old, new, dt)
            return Exchange(float(self._model.points.integrate(density)), density)
        by_updates, at_points = update.dissipated_by_updates(old, new)
        by_rates = dt * (old.number("dissipation_rate") + rate) / 2
        return Exchange(by_rates + by_updates, update.trapezoid(old, dt) + at_points)

    def _weak_form(self, index: int, jets: Jets) -> Jets:
        """A region's `balance` as a `WeakForm`, with the pressure in the solver's units."""
        (y, grad_y), (pressure,) = jets
        unit = self.scaling.symbols[index]
        region = self._model.regions[index]
        P = unit * pressure
        inertia, stress, constraint = self.balance(region, y, grad_y, P)
        if (F := self.deformation(grad_y)) is not None:
            stress += response.swelling_stress(region.material, F, P, self._swelling[index])
            if self._damping:
                stress += self._damping[index] * (grad_y - Frozen(grad_y))
        if (active := self._model.active_stress) is not None:
            # This is zero but has the active stress's slope. Its forces are a term of their own.
            stress += self._active_weight * (grad_y - Frozen(grad_y)) * active
        return (inertia, stress), (-unit * constraint,)
