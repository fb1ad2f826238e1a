"""What a user prescribes: supports and loads."""

from fenics_visco.conditions.loads import BodyForce, Pressure, Spring, Traction, WeakTerm
from fenics_visco.conditions.setup import Condition
from fenics_visco.conditions.supports import Displacement, Fixed
from fenics_visco.conditions.values import PiecewiseLinear

__all__ = [
    "BodyForce",
    "Condition",
    "Displacement",
    "Fixed",
    "PiecewiseLinear",
    "Pressure",
    "Spring",
    "Traction",
    "WeakTerm",
]
