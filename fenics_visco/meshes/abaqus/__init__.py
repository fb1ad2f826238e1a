"""The mesh in an input deck of Abaqus or CalculiX."""

from pathlib import Path

from fenics_visco.meshes.abaqus.assembly import assemble
from fenics_visco.meshes.abaqus.deck import Deck
from fenics_visco.meshes.abaqus.keywords import read_keywords
from fenics_visco.meshes.contents import Contents


def parse(path: Path, data: bytes) -> Contents:
    """The contents of a deck, or a ValueError that says what is wrong with it, and where."""
    return assemble(Deck(read_keywords(path, data)))
