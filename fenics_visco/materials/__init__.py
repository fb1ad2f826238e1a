"""Constitutive laws, written in UFL. Nothing here knows a mesh."""

from fenics_visco.materials.branches import (
    HolzapfelSimo,
    IdenticalChain,
    LinearBranch,
    ModifiedIdenticalChain,
)
from fenics_visco.materials.energies import MooneyRivlin, NeoHookean
from fenics_visco.materials.material import Material
from fenics_visco.materials.volumetric import Incompressible, QuadraticVolumetric, SimoTaylor

__all__ = [
    "HolzapfelSimo",
    "IdenticalChain",
    "Incompressible",
    "LinearBranch",
    "Material",
    "ModifiedIdenticalChain",
    "MooneyRivlin",
    "NeoHookean",
    "QuadraticVolumetric",
    "SimoTaylor",
]
