"""Meshes with named parts, and the bases and the kinematics on them."""

from fenics_visco.spaces.lagrange import LagrangeSpace
from fenics_visco.spaces.space import Space
from fenics_visco.spaces.spline import SplineSpace

__all__ = ["LagrangeSpace", "Space", "SplineSpace"]
