"""What can be read from a problem, and the plots and pictures made of it."""

from fenics_visco.results.contact import contact_force
from fenics_visco.results.forces import moment, momentum, reaction
from fenics_visco.results.history import History
from fenics_visco.results.picture import Animation, save_picture
from fenics_visco.results.probe import evaluate
from fenics_visco.results.recovery import average, recover
from fenics_visco.results.rigs import cavity_state, rigid_motion

__all__ = [
    "Animation",
    "History",
    "average",
    "cavity_state",
    "contact_force",
    "evaluate",
    "moment",
    "momentum",
    "reaction",
    "recover",
    "rigid_motion",
    "save_picture",
]
