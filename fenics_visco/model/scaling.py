"""The units in which a solver sees the unknowns and their equations."""

import math

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Entries
from fenics_visco.kernels.symbols import number
from fenics_visco.model.global_units import GlobalSizes, global_units
from fenics_visco.model.model import Model
from fenics_visco.model.state import DISPLACEMENT, PRESSURE
from fenics_visco.model.trial import Stage

_ROUND_OFF = 16 * math.ulp(1.0)


class Scaling:
    """Gives every unknown the units of the vector field y, and every equation those of a force.

    So the solver's norms and pivots depend neither on the user's units nor on a contrast between
    materials. All of it is collective.

    Attributes:
        region_scales: For each region, the pressure that the solver sees as 1.
        symbols: The same scales as terms for kernels.
        pressure: The scale of each owned coefficient of the pressure.
        columns: What the solver's vector is multiplied by to give the unknowns.
        rows: What the equations are multiplied by to give the solver's residual.
        revision: How often these have changed. Factors from before a change are useless.
    """

    def __init__(self, model: Model) -> None:
        self._model, unknowns = model, model.unknowns
        self.symbols, self.revision = [number() for _ in model.regions], 0
        self.columns, self.rows = np.ones((2, unknowns.size))
        self._own_regions = model.pressure_regions[: model.pressure_field.basis.owned]
        #: The factors on the columns and on the rows of the global unknowns.
        self._global = np.ones((2, sum(unknowns.global_sizes.values())))
        self._rigid = np.zeros(self._global.shape[1], dtype=bool)
        for tie in model.ties:
            if key := tie.motion.key:  # its unit moves the face by a unit of y
                own = unknowns.first_global[key] + np.arange(len(tie.sizes))
                self._rigid[own], self._global[:, own] = True, 1 / tie.sizes
        self._spread_global()
        self._global_noise, self.region_scales = 0.0, np.empty(0)
        self.set_regions(np.ones(len(model.regions)), np.zeros(len(model.regions)))

    def set_regions(self, scales: Array, moduli: Array) -> None:
        """Set, for each region, the stress that goes with a unit of y and with a unit strain.

        The first is the unit of its pressure. The second bounds the round-off in its law.
        """
        model, span = self._model, self._model.unknowns.spans[PRESSURE]
        for symbol, scale in zip(self.symbols, scales, strict=True):
            symbol.set(scale)
        if not np.array_equal(scales, self.region_scales):
            self.revision += 1
        self.region_scales, self.pressure = scales, scales[self._own_regions, None]
        self.columns[span] = self.rows[span] = self.pressure[:, 0]
        moduli = moduli * model.stiffness.contrasts()
        means = np.sqrt(np.square([scales, moduli]) @ model.regions.volumes / model.volume)
        self._mean_scale, self._mean_modulus = means.tolist()

    @property
    def stiffness(self) -> float:
        """The force that typically goes with a unit of y at one coefficient."""
        model = self._model
        return self._mean_scale * model.unit_stress_force / math.sqrt(model.unknowns.total)

    def expire(self) -> None:
        """Make the solver drop the factors that it has."""
        self.revision += 1

    def fit_global_blocks(self, sizes: GlobalSizes, stage: Stage) -> None:
        """Choose units in which the global blocks' derivatives are as large as the bulk's."""
        model, stiffness = self._model, self.stiffness
        unit_strain = self._mean_modulus * model.unit_stress_force / stiffness or 1.0
        factors = np.where(self._rigid, self._global, global_units(sizes, stiffness, unit_strain))
        if not np.allclose(factors, self._global, rtol=0.25, atol=0):
            self._global, self.revision = factors, self.revision + 1
            self._spread_global()
        # Those equations see U, whose round-off is large in units of y when the step is short.
        U = stage.old.displacement
        reach = math.sqrt(model.dot(U, U)) + model.length
        self._global_noise = reach * float((self._global[1] * sizes.by_displacement).max())

    def scaled(self, entries: Entries) -> Entries:
        """A term's slopes in the solver's units."""
        row_block, column_block, rows, columns, values = entries
        for side, block, numbers in ((1, row_block, rows), (0, column_block, columns)):
            if block == PRESSURE:
                values = values * self.region_scales[self._model.all_pressure_regions[numbers]]
            elif block != DISPLACEMENT:
                values = (
                    values * self._global[side, self._model.unknowns.first_global[block] + numbers]
                )
        return entries._replace(values=values)

    def round_off(self, forces: float, y_size: float) -> float:
        """The residual that round-off alone leaves, given the size of the forces and of y."""
        stress = self._mean_modulus + self._mean_scale * y_size
        return _ROUND_OFF * (forces + stress * self._model.unit_stress_force + self._global_noise)

    def _spread_global(self) -> None:
        if self._model.comm.rank == 0 and (count := self._global.shape[1]):
            self.columns[-count:], self.rows[-count:] = self._global
