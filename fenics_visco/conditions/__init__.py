"""What a user prescribes: supports, loads and heat."""

from fenics_visco.conditions.active import ActiveStress
from fenics_visco.conditions.cavity import Cavity
from fenics_visco.conditions.heat import Convection, HeatFlux, HeatSource, Temperature
from fenics_visco.conditions.loads import BodyForce, Pressure, Spring, Traction, WeakTerm
from fenics_visco.conditions.rigid_body import RigidBody
from fenics_visco.conditions.setup import Condition
from fenics_visco.conditions.supports import Displacement, Fixed, Roller
from fenics_visco.conditions.tables import PiecewiseLinear

__all__ = [
    "ActiveStress",
    "BodyForce",
    "Cavity",
    "Condition",
    "Convection",
    "Displacement",
    "Fixed",
    "HeatFlux",
    "HeatSource",
    "PiecewiseLinear",
    "Pressure",
    "RigidBody",
    "Roller",
    "Spring",
    "Temperature",
    "Traction",
    "WeakTerm",
]
