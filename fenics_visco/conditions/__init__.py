"""What a user prescribes: supports, loads and heat."""

from fenics_visco.conditions.heat import Convection, HeatFlux, HeatSource, Temperature
from fenics_visco.conditions.loads import BodyForce, Pressure, Spring, Traction, WeakTerm
from fenics_visco.conditions.setup import Condition
from fenics_visco.conditions.supports import Displacement, Fixed
from fenics_visco.conditions.tables import PiecewiseLinear

__all__ = [
    "BodyForce",
    "Condition",
    "Convection",
    "Displacement",
    "Fixed",
    "HeatFlux",
    "HeatSource",
    "PiecewiseLinear",
    "Pressure",
    "Spring",
    "Temperature",
    "Traction",
    "WeakTerm",
]
