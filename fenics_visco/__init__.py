"""Large-strain viscoelastic solids for FEniCSx, on splines and Taylor-Hood elements."""

from importlib import import_module
from typing import TYPE_CHECKING

from fenics_visco import _environment, obstacles, splines  # noqa: F401  (loads MPI before PETSc)
from fenics_visco.command_line import parse_arguments
from fenics_visco.conditions import (
    ActiveStress,
    BodyForce,
    Cavity,
    Convection,
    Displacement,
    Fixed,
    HeatFlux,
    HeatSource,
    PiecewiseLinear,
    Pressure,
    RigidBody,
    Roller,
    Spring,
    Temperature,
    Traction,
    WeakTerm,
)
from fenics_visco.contact import Contact
from fenics_visco.errors import AccuracyWarning, ConvergenceError, InputWarning, StabilityWarning
from fenics_visco.materials import (
    TEMPERATURE,
    ArrudaBoyce,
    BergstromBoyce,
    Demiray,
    Entropic,
    FrictionBranch,
    Gent,
    Guccione,
    HolzapfelGasserOgden,
    HolzapfelOgden,
    HolzapfelSimo,
    Hyperelastic,
    IdenticalChain,
    Incompressible,
    Inelastic,
    InternalVariable,
    IsotropicViscosity,
    KelvinVoigt,
    LinearBranch,
    Material,
    Maxwell,
    ModifiedIdenticalChain,
    MooneyRivlin,
    Mullins,
    NeoHookean,
    NonlinearBranch,
    Ogden,
    PrincipalStretches,
    QuadraticVolumetric,
    SimoTaylor,
    Thermal,
    ThermalExpansion,
    Yeoh,
    arrhenius_shift,
    prony_series,
    tensor_log,
    tensor_power,
    wlf_shift,
)
from fenics_visco.meshes import read_mesh
from fenics_visco.periodic import Periodic
from fenics_visco.problem import Problem
from fenics_visco.results import (
    Animation,
    History,
    average,
    cavity_state,
    contact_force,
    evaluate,
    moment,
    momentum,
    reaction,
    recover,
    rigid_motion,
    save_picture,
)
from fenics_visco.schemes import EnergyMomentum, GeneralizedAlpha, QuasiStatic
from fenics_visco.simulation import follow_path, simulate
from fenics_visco.spaces import LagrangeSpace, SplineSpace
from fenics_visco.storage import load_checkpoint, save_checkpoint

if TYPE_CHECKING:
    from fenics_visco.calibration import (
        Curve,
        Experiment,
        check_material,
        dynamic_moduli,
        fit,
        fit_prony,
        homogeneous_test,
        master_curve,
        plot_material,
    )
    from fenics_visco.tables import Table, read_table, read_tables
    from fenics_visco.vibration import harmonic_response, modes, stability

__version__ = "0.2.0"

__all__ = [
    "TEMPERATURE",
    "AccuracyWarning",
    "ActiveStress",
    "Animation",
    "ArrudaBoyce",
    "BergstromBoyce",
    "BodyForce",
    "Cavity",
    "Contact",
    "Convection",
    "ConvergenceError",
    "Curve",
    "Demiray",
    "Displacement",
    "EnergyMomentum",
    "Entropic",
    "Experiment",
    "Fixed",
    "FrictionBranch",
    "GeneralizedAlpha",
    "Gent",
    "Guccione",
    "HeatFlux",
    "HeatSource",
    "History",
    "HolzapfelGasserOgden",
    "HolzapfelOgden",
    "HolzapfelSimo",
    "Hyperelastic",
    "IdenticalChain",
    "Incompressible",
    "Inelastic",
    "InputWarning",
    "InternalVariable",
    "IsotropicViscosity",
    "KelvinVoigt",
    "LagrangeSpace",
    "LinearBranch",
    "Material",
    "Maxwell",
    "ModifiedIdenticalChain",
    "MooneyRivlin",
    "Mullins",
    "NeoHookean",
    "NonlinearBranch",
    "Ogden",
    "Periodic",
    "PiecewiseLinear",
    "Pressure",
    "PrincipalStretches",
    "Problem",
    "QuadraticVolumetric",
    "QuasiStatic",
    "RigidBody",
    "Roller",
    "SimoTaylor",
    "SplineSpace",
    "Spring",
    "StabilityWarning",
    "Table",
    "Temperature",
    "Thermal",
    "ThermalExpansion",
    "Traction",
    "WeakTerm",
    "Yeoh",
    "arrhenius_shift",
    "average",
    "cavity_state",
    "check_material",
    "contact_force",
    "dynamic_moduli",
    "evaluate",
    "fit",
    "fit_prony",
    "follow_path",
    "harmonic_response",
    "homogeneous_test",
    "load_checkpoint",
    "master_curve",
    "modes",
    "moment",
    "momentum",
    "obstacles",
    "parse_arguments",
    "plot_material",
    "prony_series",
    "reaction",
    "read_mesh",
    "read_table",
    "read_tables",
    "recover",
    "rigid_motion",
    "save_checkpoint",
    "save_picture",
    "simulate",
    "splines",
    "stability",
    "tensor_log",
    "tensor_power",
    "wlf_shift",
]

#: The parts that a simulation does not need. Each is imported when one of its names is first used.
_ON_DEMAND = "tables", "vibration", "calibration"


def __getattr__(name: str) -> object:
    """One of those parts, or a public name of it."""
    if name in _ON_DEMAND:
        return import_module(f"{__name__}.{name}")
    if name in __all__:
        for part in map(__getattr__, _ON_DEMAND):
            if hasattr(part, name):
                return globals().setdefault(name, getattr(part, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """All names, with those that are yet to be imported."""
    return sorted({*globals(), *__all__})
