"""Reading mesh files."""

from fenics_visco.meshes.reading import read_mesh

__all__ = ["read_mesh"]
