"""Meshes with named parts, and the velocity and pressure bases on them."""

from fenics_visco.spaces.lagrange import LagrangeSpace
from fenics_visco.spaces.reading import read_mesh
from fenics_visco.spaces.space import Space
from fenics_visco.spaces.spline import SplineSpace

__all__ = ["LagrangeSpace", "Space", "SplineSpace", "read_mesh"]
