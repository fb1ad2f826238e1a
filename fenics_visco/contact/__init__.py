"""Contact with obstacles and between surfaces, with Coulomb friction."""

from fenics_visco.contact.condition import Contact

__all__ = ["Contact"]
