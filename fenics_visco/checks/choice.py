"""Which checks a model gets."""

import numpy as np

from fenics_visco.checks.collapse import CollapseCheck
from fenics_visco.checks.contact import ContactCheck, UnnamedCheck
from fenics_visco.checks.gimbal import GimbalCheck
from fenics_visco.checks.impact import ImpactCheck
from fenics_visco.checks.sliding import SlidingCheck
from fenics_visco.checks.tear import TearCheck
from fenics_visco.checks.tilt import TiltCheck
from fenics_visco.checks.updates import UpdateCheck
from fenics_visco.driver import Check, Driver
from fenics_visco.driver.protocols import Stepping
from fenics_visco.model.model import Model
from fenics_visco.periodic.ties import PeriodicJump


def checks_for(model: Model, driver: Driver, scheme: Stepping, *, dynamic: bool) -> list[Check]:
    """The checks that can find anything in a model, in the order of their reports. Collective."""
    checks: list[Check] = []
    undetermined = model.undetermined
    if undetermined and undetermined.enclosures.shape[0] and _can_tilt(model):
        checks.append(TiltCheck(model, undetermined))
    curved = [roller.facets for roller in model.supports.oblique if roller.plane is None]
    if curved:
        checks.append(SlidingCheck(model, np.concatenate(curved)))
    checks += [GimbalCheck(tie.motion) for tie in model.ties]
    if model.supports.given:
        jumps = [tie for tie in model.constraints.ties if isinstance(tie, PeriodicJump)]
        checks += [TearCheck(model, jump) for jump in jumps]
    checks.append(CollapseCheck(model, driver, scheme))
    checks += [ContactCheck(term) for term in model.switching]
    if model.switching:
        checks.append(UnnamedCheck(model))
    # With heat, the stored energy also changes with the temperature.
    if dynamic and model.switching and not model.temperature:
        checks.append(ImpactCheck(model))
    if model.regions.has_updates:
        checks.append(UpdateCheck(model))
    return checks


def _can_tilt(model: Model) -> bool:
    """Whether a `Displacement` leaves its face free to slide."""
    axes = set("xyz"[: model.space.dimension])
    moved = [support for support in model.setup.supports if support.value is not None]
    return any(axes - set(support.components) for support in moved)
