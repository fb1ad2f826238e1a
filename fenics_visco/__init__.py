"""Large-strain viscoelastic solids for FEniCSx, on splines and Taylor-Hood elements."""

from fenics_visco import _environment, splines  # noqa: F401  (first: it loads MPI before PETSc)
from fenics_visco.command_line import parse_arguments
from fenics_visco.conditions import (
    BodyForce,
    Displacement,
    Fixed,
    PiecewiseLinear,
    Pressure,
    Spring,
    Traction,
    WeakTerm,
)
from fenics_visco.errors import ConvergenceError
from fenics_visco.materials import (
    HolzapfelSimo,
    IdenticalChain,
    Incompressible,
    LinearBranch,
    Material,
    ModifiedIdenticalChain,
    MooneyRivlin,
    NeoHookean,
    QuadraticVolumetric,
    SimoTaylor,
)
from fenics_visco.problem import Problem
from fenics_visco.results import (
    History,
    evaluate,
    load_checkpoint,
    momentum,
    reaction,
    recover,
    save_checkpoint,
    save_picture,
)
from fenics_visco.schemes import GeneralizedAlpha, QuasiStatic
from fenics_visco.simulation import simulate
from fenics_visco.spaces import LagrangeSpace, SplineSpace, read_mesh

__all__ = [
    "BodyForce",
    "ConvergenceError",
    "Displacement",
    "Fixed",
    "GeneralizedAlpha",
    "History",
    "HolzapfelSimo",
    "IdenticalChain",
    "Incompressible",
    "LagrangeSpace",
    "LinearBranch",
    "Material",
    "ModifiedIdenticalChain",
    "MooneyRivlin",
    "NeoHookean",
    "PiecewiseLinear",
    "Pressure",
    "Problem",
    "QuadraticVolumetric",
    "QuasiStatic",
    "SimoTaylor",
    "SplineSpace",
    "Spring",
    "Traction",
    "WeakTerm",
    "evaluate",
    "load_checkpoint",
    "momentum",
    "parse_arguments",
    "reaction",
    "read_mesh",
    "recover",
    "save_checkpoint",
    "save_picture",
    "simulate",
    "splines",
]
