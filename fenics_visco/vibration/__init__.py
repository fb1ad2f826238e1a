"""Small vibrations about a preloaded state: the harmonic response, and the modes."""

from fenics_visco.vibration.harmonic import harmonic_response
from fenics_visco.vibration.modal import Modes, modes
from fenics_visco.vibration.static_stability import stability

__all__ = ["Modes", "harmonic_response", "modes", "stability"]
