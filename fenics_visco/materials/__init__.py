"""Constitutive laws, written in UFL. Nothing here knows a mesh."""

from fenics_visco.materials.energies import (
    ArrudaBoyce,
    Demiray,
    Gent,
    MooneyRivlin,
    NeoHookean,
    Yeoh,
)
from fenics_visco.materials.energy_sums import Hyperelastic
from fenics_visco.materials.fibres import Guccione, HolzapfelGasserOgden
from fenics_visco.materials.flows import BergstromBoyce, IsotropicViscosity, Maxwell
from fenics_visco.materials.linear import (
    HolzapfelSimo,
    IdenticalChain,
    LinearBranch,
    ModifiedIdenticalChain,
)
from fenics_visco.materials.material import Material
from fenics_visco.materials.nonlinear import NonlinearBranch
from fenics_visco.materials.prony import prony_series
from fenics_visco.materials.stretches import Ogden, PrincipalStretches
from fenics_visco.materials.thermal import (
    TEMPERATURE,
    Entropic,
    Thermal,
    ThermalExpansion,
    arrhenius_shift,
    wlf_shift,
)
from fenics_visco.materials.volumetric import Incompressible, QuadraticVolumetric, SimoTaylor

__all__ = [
    "TEMPERATURE",
    "ArrudaBoyce",
    "BergstromBoyce",
    "Demiray",
    "Entropic",
    "Gent",
    "Guccione",
    "HolzapfelGasserOgden",
    "HolzapfelSimo",
    "Hyperelastic",
    "IdenticalChain",
    "Incompressible",
    "IsotropicViscosity",
    "LinearBranch",
    "Material",
    "Maxwell",
    "ModifiedIdenticalChain",
    "MooneyRivlin",
    "NeoHookean",
    "NonlinearBranch",
    "Ogden",
    "PrincipalStretches",
    "QuadraticVolumetric",
    "SimoTaylor",
    "Thermal",
    "ThermalExpansion",
    "Yeoh",
    "arrhenius_shift",
    "prony_series",
    "wlf_shift",
]
