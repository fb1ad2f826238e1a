"""The softest mode of a step's own tangent, found with the preconditioner of Newton's method."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.buckling.davidson import Davidson, Pencil, RitzPair
from fenics_visco.buckling.strain_norm import StrainNorm
from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.model.equations.system import System
from fenics_visco.model.model import Model
from fenics_visco.solvers.newton import Newton
from fenics_visco.state import DISPLACEMENT, PRESSURE

#: A stiffness above minus this is that of a neutral equilibrium, but for the solver's tolerance.
NEUTRAL = 1e-8
#: The fewest iterations, in which a local mode emerges from a random start, and the most.
_FEWEST, _MOST = 10, 400
#: Factors favour the modes nearest to zero, so one that is nearer than this may hide a negative
#: one. Then so many are refined together.
_NEAR_ZERO, _BLOCK = 0.1, 3
#: The last mode's share in a start. Much more would hide a new mode.
_OF_LAST_MODE = 0.3
#: Below this strain hardly any local mode is near zero, be it spurious or not.
_SLIGHT_STRAIN = 0.1
#: After so many iterations the preconditioner is made anew, for this very tangent.
_PATIENCE = 30
#: The error may be as large a share of the stiffness as that is of this number.
_STIFF = 8.0
#: It need not be less than this share, which it is with factors, whose iterations cost little.
#: Going on for longer is what shows a mode that the start has had little of.
_TIGHTEST = 1e-5
#: With an error of this share, not even the sign is known.
_UNDECIDED = 0.1
#: A mode below this stiffness is that of a slender body, or is near a critical point.
_SLENDER = 0.02
#: It is no spurious one if the stiffness against swelling has added less than this.
_HARDLY_SWELLS = 2e-3


class Mode(NamedTuple):
    """A way in which the body can give way.

    Attributes:
        stiffness: Its second-order work over its `StrainNorm`.
        shape: This rank's coefficients of its displacement, with a norm of 1.
    """

    stiffness: float
    shape: Array

    @property
    def is_stable(self) -> bool:
        """Whether the body resists it."""
        return self.stiffness > -NEUTRAL


class Starts:
    """The first vectors of a run's searches. A search may miss a mode that is faint in its own.

    So each has new random forces, from a fixed seed, and a share of the mode that the last found.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rng = np.random.default_rng(model.comm.rank)
        self._last_found = np.zeros(model.unknowns.size)

    def remember(self, vector: Array) -> None:
        """Take the vector that a search has found."""
        self._last_found = vector

    def next(self, precondition: Callable[[Array], Array]) -> Array:
        """The first vector of a search with some preconditioner. Collective."""
        model = self._model
        response = precondition(self._rng.normal(size=model.unknowns.size) * model.free_motion)
        # The last mode may violate a contact that has closed since, and so seem infinitely stiff.
        if model.switching:
            return response
        last = self._last_found
        ratio = math.sqrt(model.dot(response, response) / (model.dot(last, last) or 1))
        sign = math.copysign(1, model.dot(response, last))  # so that the two cannot cancel
        return response + sign * _OF_LAST_MODE * ratio * last


def softest_mode(
    system: System, newton: Newton, norm: StrainNorm, strain: float, starts: Starts
) -> Mode:
    """The leftmost eigenpair of the tangent at a system's last residual. Collective.

    A positive one means stability by the criterion of Hill (1958). It is sought with an added
    stiffness against local swelling, so that the elements' spurious modes do not count. On a coarse
    mesh that also stiffens a slender body a little, so its mode is then measured without it.

    Args:
        system: The equations.
        newton: Their solver.
        norm: The norm of the modes.
        strain: The state's distance from rest.
        starts: The first vectors.
    """
    model = system.model
    if strain < _SLIGHT_STRAIN:  # which saves an assembly, and half of the iterations
        tangent = system.tangent()
        pair = _leftmost(system, newton, _pencil(system, tangent, norm), starts, _FEWEST // 2)
        if pair.value > 0:
            return Mode(pair.value, _motion(model, tangent, pair.vector))
    with system.without_swelling() as tangent:
        pair = _leftmost(system, newton, _pencil(system, tangent, norm), starts, _FEWEST)
        shape = _motion(model, tangent, pair.vector)
    stiffness = pair.value
    if abs(stiffness) < _SLENDER:
        pencil = _pencil(system, system.tangent(), norm)
        plain = model.dot(pencil.test_factors * pair.vector, pencil.stiffness(pair.vector))
        if 0 < stiffness - plain < _HARDLY_SWELLS:
            stiffness = plain
    return Mode(stiffness, shape)


def _leftmost(
    system: System, newton: Newton, pencil: Pencil, starts: Starts, fewest: int
) -> RitzPair:
    """The leftmost eigenpair of a system's pencil."""
    model = system.model
    nothing = np.zeros(model.unknowns.size)
    has_factors = newton.linear.has_factors
    with ExitStack() as stack:
        preconditioner = stack.enter_context(newton.preconditioner(system))

        def precondition(forces: Array) -> Array:
            return preconditioner.apply(forces) * ~model.unknowns.held

        davidson = Davidson(model.comm, pencil, _BLOCK)
        davidson.extend(starts.next(precondition))
        count = 1
        for iteration in range(1, _MOST):
            if iteration == _PATIENCE:
                stack.close()
                preconditioner = stack.enter_context(newton.spare().preconditioner(system))
                if not preconditioner.is_renewed:
                    preconditioner.renew()
            if not (pairs := davidson.iterate(precondition, count)):  # the body cannot move
                return RitzPair(math.inf, nothing, 0.0)
            pair = pairs[0]
            count = _BLOCK if has_factors and 0 < pair.value < _NEAR_ZERO else 1
            starts.remember(pair.vector)
            size = abs(pair.value) + NEUTRAL
            share = _TIGHTEST if has_factors else max(min(size, 1) / _STIFF, _TIGHTEST)
            if pair.error <= share * size * (iteration >= fewest):
                return pair
    if pair.error <= _UNDECIDED * size:
        return pair
    message = (
        f"at t = {system.stage.end.time:.6g} the stability of the state could not be determined, "
        "as its softest mode has not converged. Try solver='direct'."
    )
    warn(AccuracyWarning, message, model.comm)
    return RitzPair(0.0, nothing, pair.error)


def _pencil(system: System, tangent: Tangent, norm: StrainNorm) -> Pencil:
    """The tangent and the norm, for the free unknowns and in the solver's units."""
    model = system.model
    unknowns = model.unknowns
    weight = system.stage.weights.displacement

    def stiffness(z: Array) -> Array:
        forces = np.empty_like(z)
        tangent.apply(z, forces)
        return forces / weight

    def of_norm(z: Array) -> Array:
        forces = unknowns.vector({DISPLACEMENT: norm.forces(_motion(model, tangent, z))})
        return tangent.reduction.contract(forces) if tangent.reduction else forces * ~unknowns.held

    return Pencil(stiffness, of_norm, _test_factors(model, tangent))


def _motion(model: Model, tangent: Tangent, z: Array) -> Array:
    """The displacement that some free unknowns stand for."""
    x = tangent.reduction.expand(z) if tangent.reduction else z
    return model.unknowns.field_block(DISPLACEMENT, x)


def _test_factors(model: Model, tangent: Tangent) -> Array:
    """The `Pencil.test_factors`. A term's own unknown has its row fitted to minus its column."""
    unknowns = model.unknowns
    factors = model.free_motion - unknowns.vector({PRESSURE: 1})
    if tangent.sparse is None:
        return factors
    for name, size in (block for term in model.terms for block in term.unknowns.items()):
        for entry in np.eye(size):
            unit = unknowns.vector({name: entry})
            column = tangent.sparse.product(unit) * model.free_motion
            row = tangent.sparse.product(unit, transposed=True) * model.free_motion
            factors -= unit * model.dot(row, column) / (model.dot(row, row) or 1)
    return factors
