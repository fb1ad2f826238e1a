"""All that changes in a run, and the stages and trials of a step."""

from fenics_visco.state.events import Event
from fenics_visco.state.places import GLOBAL, AtCoefficients, AtFacetPoints, AtPoints, Place, Shape
from fenics_visco.state.predictor import Predictor
from fenics_visco.state.state import (
    DISPLACEMENT,
    MOTION,
    PRESSURE,
    TEMPERATURE,
    VELOCITY,
    MotionKeys,
    State,
)
from fenics_visco.state.trial import Motion, Stage, Trial, Weights, between
from fenics_visco.state.variables import Variable, Variables

__all__ = [
    "DISPLACEMENT",
    "GLOBAL",
    "MOTION",
    "PRESSURE",
    "TEMPERATURE",
    "VELOCITY",
    "AtCoefficients",
    "AtFacetPoints",
    "AtPoints",
    "Event",
    "Motion",
    "MotionKeys",
    "Place",
    "Predictor",
    "Shape",
    "Stage",
    "State",
    "Trial",
    "Variable",
    "Variables",
    "Weights",
    "between",
]
