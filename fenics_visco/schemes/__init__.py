"""Ways to discretise time."""

from fenics_visco.schemes.energy_momentum import EnergyMomentum
from fenics_visco.schemes.generalized_alpha import GeneralizedAlpha
from fenics_visco.schemes.quasi_static import QuasiStatic
from fenics_visco.schemes.scheme import Scheme

__all__ = ["EnergyMomentum", "GeneralizedAlpha", "QuasiStatic", "Scheme"]
