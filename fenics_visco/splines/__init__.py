"""Bodies as NURBS volumes or surfaces, and spline bases on them. Nothing here knows DOLFINx."""

from fenics_visco.splines.body import Body
from fenics_visco.splines.files import read
from fenics_visco.splines.patch import Patch
from fenics_visco.splines.shapes import box, rectangle, tube

__all__ = ["Body", "Patch", "box", "read", "rectangle", "tube"]
