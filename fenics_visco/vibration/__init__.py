"""Small vibrations about a preloaded state: the harmonic response, and the modes."""

from fenics_visco.vibration.harmonic import harmonic_response
from fenics_visco.vibration.modal import Modes, modes

__all__ = ["Modes", "harmonic_response", "modes"]
