"""What keeps the small errors of many steps from adding up in the volume."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.materials import heating, response


class VolumeDrift:
    """∫ q (J - G_vol'(P)) at the beginning of a step, less what the body is meant to keep of it.

    A step imposes the change of volume, which unlike the volume itself is free of cancellation
    however short the step is. It also takes back the drift that solver tolerances or new
    parameters have left. All of it is collective.

    Args:
        model: The model.
        F: The deformation gradient at the beginning of the step, for kernels to read.
        P: Likewise the pressure.
    """

    def __init__(self, model: Model, F: Expr, P: Expr) -> None:
        self._model, heat = model, model.heat

        def excess(region: Region) -> Expr:
            material = heating.at(region.law, heat.before, heat.before) if heat else region.material
            return model.points.weights * (ufl.det(F) - response.volume(material, P))

        self._excess = model.regions.function(excess)
        self._kept = self._first = self._shares = model.pressure.zeros()

    def start(self) -> None:
        """Let the incompressible regions keep the volume that they have at t = 0."""
        self.resume(restore=False)
        self._first = self._kept

    def resume(self, *, restore: bool) -> None:
        """Let them keep their present volume or, to `restore`, only as much excess as at t = 0."""
        self._kept = np.where(self._model.compressible, 0, self._measure())
        if restore:
            self._kept = self._kept.clip(np.minimum(self._first, 0), np.maximum(self._first, 0))

    def scale_for(self, density: Array, modulus: Array, k: float) -> None:
        """Choose the share of the drift that a step takes back, from each region's mean values.

        An incompressible body with mass cannot jump to another volume, so it is pulled there with
        a pressure of about its shear modulus times the drift.
        """
        model = self._model
        shares = modulus / (modulus + density * model.volume ** (2 / 3) / k**2)
        shares = shares[model.pressure_regions[: len(self._kept)], None]
        self._shares = np.where(model.compressible, 1.0, shares)

    def to_remove(self) -> Array:
        """That share of the present drift."""
        return self._shares * (self._measure() - self._kept)

    def _measure(self) -> Array:
        return self._model.pressure.integrate(self._excess()[None, None])[0]
