"""The tangent predictor: a linear step from an earlier equilibrium."""

import math
from collections.abc import Mapping

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.equations.system import NONE, System


class Linearised:
    """r(x₀) + Tᵀ K (g(z) - x₀), about blocks x₀ that do not yet meet the stage's constraints.

    Its solution spreads the prescribed motion through the body. Moving the constrained coefficients
    alone can turn the cells beside them inside out. Making one is collective.

    Args:
        system: The equations.
        blocks: x₀.
        multipliers: Any that go with it, if they are not the old ones.
        tangent: K, if it is not the system's at x₀. The unknowns are then the change from x₀, so
            that a solver's tolerance applies to the step's forces and not to all in the body.
    """

    def __init__(
        self,
        system: System,
        blocks: Mapping[str, Array],
        multipliers: Array = NONE,
        tangent: Tangent | None = None,
    ) -> None:
        self._system = system
        self._origin = system.mapping.vector(blocks)
        self._shift = self._origin * ~system.model.unknowns.held if tangent else 0.0
        system.residual_at(blocks, multipliers, is_first=True)
        self.force_scale = 0.0 if tangent else system.force_scale
        self._residual = system.condensed_residual()
        self.round_off = system.round_off
        self.tangent_key = system.tangent_key
        self._tangent = tangent
        if self.tangent().condensed:  # whose stiffness is no measure of the forces
            forces = self._forces(
                0 * self._origin if tangent else self._origin, self.tangent().softened()
            )
            forces += system.condensed_residual(softened=True)
            self.force_scale = max(self.force_scale, math.sqrt(system.model.dot(forces, forces)))

    def tangent(self) -> Tangent:
        """K, reduced by the constraints."""
        return self._tangent or self._system.tangent()

    def is_neutral(self) -> bool:
        """Whether to stop at a neutral equilibrium: never, as linear equations solve exactly."""
        return False

    def change_for(self, z: Array) -> Array:
        """The change g(z) - x₀ of all unknowns, in the solver's units. Collective."""
        system = self._system
        mapping = system.mapping
        z = z + self._shift
        # Generalised coordinates take their prescribed step, and go on from there along T.
        of_coordinates = np.where(system.model.coordinates, z - self._origin, 0)
        change = mapping.vector(mapping.blocks(z - of_coordinates, system.stage)) - self._origin
        if reduction := self.tangent().reduction:
            change += reduction.expand(of_coordinates)
        return change

    def residual(self, z: Array) -> Array:
        """The linearised residual at z, with zeros in the held rows. Collective."""
        return self._residual + self._forces(z, self.tangent())

    def _forces(self, z: Array, tangent: Tangent) -> Array:
        """Tᵀ K (g(z) - x₀)."""
        system = self._system
        forces = np.empty_like(z)
        tangent.product(self.change_for(z), forces)
        return system.mapping.contracted(forces / system.scaling.rows, system.trial)


class TangentEquations:
    """K z + f for some forces f, where K is the tangent at a system's last residual."""

    round_off = 0.0

    def __init__(self, system: System, forces: Array, force_scale: float) -> None:
        self.force_scale = force_scale
        self._forces = forces
        self.tangent_key = system.tangent_key
        self.tangent = system.tangent

    def is_neutral(self) -> bool:
        """Whether to stop at a neutral equilibrium: never, as linear equations solve exactly."""
        return False

    def residual(self, z: Array) -> Array:
        """The residual at z. Collective."""
        product = np.empty_like(z)
        self.tangent().apply(z, product)
        return product + self._forces
