"""Bodies as NURBS volumes, and spline bases on them. Nothing here knows DOLFINx."""

from fenics_visco.splines.body import Body
from fenics_visco.splines.patch import Patch
from fenics_visco.splines.shapes import box, tube

__all__ = ["Body", "Patch", "box", "tube"]
