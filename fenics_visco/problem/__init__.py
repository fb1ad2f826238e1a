"""A problem as users see it, and the two ways in which the package's later parts work with it."""

from fenics_visco.problem.integrator import Integrator
from fenics_visco.problem.problem import Problem, view_of
from fenics_visco.problem.view import View

__all__ = ["Integrator", "Problem", "View", "view_of"]
