"""The time loop, and the choice of its steps."""

from fenics_visco.simulation.loop import simulate

__all__ = ["simulate"]
