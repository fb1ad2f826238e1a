"""The typical density and shear modulus of each region, by which equations are scaled."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.kernels.symbols import Symbol, number
from fenics_visco.materials import response
from fenics_visco.model.material.regions import Region, Regions

#: Simple shears, of which one stretches a fibre of any direction.
_SHEARS = [
    sign * np.outer(a, b) / (a @ a)
    for x, y in zip(np.eye(3), np.roll(np.eye(3), -1, axis=0), strict=True)
    for a, b in ((x, y), (x + y, x - y))
    for sign in (1, -1)
]
#: A time in which any viscous stress has relaxed.
_LONG_TIME = 1e30


class RegionStiffness:
    """The density and the shear modulus of each region, measured by a small shear from rest.

    All methods are collective.

    Args:
        regions: The regions.
        heated: Whether their materials depend on a temperature that changes.
    """

    def __init__(self, regions: Regions, *, heated: bool) -> None:
        self._regions = regions
        #: The density, the shear modulus and the stress at rest, at the points.
        self._values = regions.points.zeros(3)
        self._h = number()
        self._shear = Symbol(np.zeros((3, 3)), uniform=True)
        self._kernel = regions.kernel(
            lambda region: [
                (region.density, self._values[0]),
                (response.shear_modulus(region.material, self._h, self._shear), self._values[1]),
                (response.stress_at_rest(region.material), self._values[2]),
            ]
        )
        self._changeable = self._kernel.changeable or heated
        self._penalties = None
        if regions.penalty.given.any():
            self._penalties = regions.function(
                lambda region: ufl.as_ufl(region.material.volume_penalty)
            )
        self._last_means: tuple[float, Array] | None = None
        self._contrasts: Array | None = None
        # A viscosity would hide the fibres in a short time.
        self._contrast_time = _LONG_TIME if regions.has_viscosity else response.NO_TIME

    def means(self, h: float) -> Array:
        """Each region's mean density, and its mean shear modulus in a shear that takes a time h.

        It is the very array of the last call if they cannot have changed.
        """
        if self._changeable or self._last_means is None or self._last_means[0] != h:
            self._last_means = h, self._measure(h, _SHEARS[0])
        return self._last_means[1]

    def sudden_moduli(self) -> Array:
        """Each region's instantaneous shear modulus, without a viscosity that would be rigid."""
        regions = self._regions
        if not regions.has_viscosity:
            return self.means(response.NO_TIME)[1]
        shear = ufl.as_matrix(_SHEARS[0].tolist())

        def modulus(region: Region) -> Expr:
            """A region's secant modulus in a shear that takes no time, in UFL."""
            material = response.without_viscosity(region.material)
            return response.shear_modulus(material, number(response.NO_TIME), shear)

        moduli = regions.function(modulus)
        return regions.integrals(moduli()) / regions.volumes

    def contrasts(self) -> Array:
        """Each region's stiffest modulus, that of fibres or a penalty, over its shear modulus."""
        if self._contrasts is None or self._changeable:
            moduli = np.array([self._measure(self._contrast_time, shear)[1] for shear in _SHEARS])
            stiffest = moduli.max(axis=0)
            if self._penalties:
                stiffest += self._regions.integrals(self._penalties()) / self._regions.volumes
            self._contrasts = stiffest / np.where(moduli[0] > 0, moduli[0], np.inf)
        return self._contrasts

    def stresses_at_rest(self) -> Array:
        """At the points, the size of the stress in the undeformed state, over the shear modulus."""
        moduli = self._measure(self._contrast_time, _SHEARS[0])[1]
        counts = [span.stop - span.start for span in self._regions.points.spans]
        divisors = np.repeat(np.where(moduli > 0, moduli, np.inf), counts)
        return np.nan_to_num(self._values[2]) / divisors

    def _measure(self, h: float, shear: Array) -> Array:
        """Two rows: each region's mean density, and its mean modulus in a shear over a time h."""
        self._h.set(h)
        self._shear.set(shear)
        self._kernel()
        finite = np.nan_to_num(self._values[:2], posinf=0)
        return self._regions.integrals(finite) / self._regions.volumes
