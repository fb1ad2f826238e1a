"""Ways to discretise time."""

from fenics_visco.schemes.generalized_alpha import GeneralizedAlpha
from fenics_visco.schemes.scheme import Scheme

__all__ = ["GeneralizedAlpha", "Scheme"]
