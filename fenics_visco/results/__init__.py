"""What can be read from a problem, and the plots and pictures made of it."""

from fenics_visco.results.forces import moment, momentum, reaction
from fenics_visco.results.history import History
from fenics_visco.results.picture import save_picture
from fenics_visco.results.probe import evaluate
from fenics_visco.results.recovery import recover

__all__ = [
    "History",
    "evaluate",
    "moment",
    "momentum",
    "reaction",
    "recover",
    "save_picture",
]
