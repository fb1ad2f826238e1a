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
from fenics_visco.materials.fibres import Guccione, HolzapfelGasserOgden, HolzapfelOgden
from fenics_visco.materials.filled import FrictionBranch, Mullins
from fenics_visco.materials.flows import BergstromBoyce, IsotropicViscosity, Maxwell
from fenics_visco.materials.inelastic import Inelastic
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
from fenics_visco.materials.tensor_functions import tensor_log, tensor_power
from fenics_visco.materials.thermal import (
    TEMPERATURE,
    Entropic,
    Thermal,
    ThermalExpansion,
    arrhenius_shift,
    wlf_shift,
)
from fenics_visco.materials.variables import InternalVariable
from fenics_visco.materials.viscosity import KelvinVoigt
from fenics_visco.materials.volumetric import Incompressible, QuadraticVolumetric, SimoTaylor

__all__ = [
    "TEMPERATURE",
    "ArrudaBoyce",
    "BergstromBoyce",
    "Demiray",
    "Entropic",
    "FrictionBranch",
    "Gent",
    "Guccione",
    "HolzapfelGasserOgden",
    "HolzapfelOgden",
    "HolzapfelSimo",
    "Hyperelastic",
    "IdenticalChain",
    "Incompressible",
    "Inelastic",
    "InternalVariable",
    "IsotropicViscosity",
    "KelvinVoigt",
    "LinearBranch",
    "Material",
    "Maxwell",
    "ModifiedIdenticalChain",
    "MooneyRivlin",
    "Mullins",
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
    "tensor_log",
    "tensor_power",
    "wlf_shift",
]
