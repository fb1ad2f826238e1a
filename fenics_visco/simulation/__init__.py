"""The time loop, and the choice of its steps."""

from fenics_visco.simulation.loop import simulate
from fenics_visco.simulation.path import follow_path

__all__ = ["follow_path", "simulate"]
