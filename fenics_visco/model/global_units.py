"""Units for the global unknowns and their equations, which terms may state in any units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.assembly.point_tangent import PointTangent
from fenics_visco.assembly.tangent import Entries, entries_of
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.model.state import DISPLACEMENT
from fenics_visco.model.terms.term import Term
from fenics_visco.model.trial import Trial, Weights
from fenics_visco.ranks import total

#: An unknown that barely acts on the body has at most this many times the unit that it has alone.
_WEAK = 1e3


class GlobalSizes(NamedTuple):
    """Absolute values and norms, with an entry for each global unknown or for its equation.

    Attributes:
        values: The unknown.
        residuals: Its equation.
        forces: The derivative by it of the forces on the body.
        by_y: The derivative of its equation by the vector field y.
        by_displacement: That by U alone.
        among: The derivative of its equation by each global unknown.
    """

    values: Array
    residuals: Array
    forces: Array
    by_y: Array
    by_displacement: Array
    among: Array


def measure(unknowns: Unknowns, terms: Sequence[Term], trial: Trial) -> GlobalSizes:
    """The sizes at a trial, for the terms that own the global unknowns. Collective."""
    first, count = unknowns.first_global, sum(unknowns.global_sizes.values())

    def entries(weights: Weights) -> list[Entries]:
        found = (term.tangent(trial, weights) for term in terms)
        return [
            x
            for own in found
            if not isinstance(own, PointTangent)
            for x in entries_of(own, unknowns)
        ]

    norms, among = np.zeros((3, count)), np.zeros((count, count))
    for row, column, rows, columns, values in entries(trial.stage.weights):
        if row in first and column in first:
            np.add.at(among, (first[row] + rows, first[column] + columns), values)
        elif row == DISPLACEMENT and column in first:
            np.add.at(norms[0], first[column] + columns, values**2)
        elif row in first and column == DISPLACEMENT:
            np.add.at(norms[1], first[row] + rows, values**2)
    for row, column, rows, _, values in entries(Weights(displacement=1)):
        if row in first and column == DISPLACEMENT and trial.stage.weights.displacement:
            np.add.at(norms[2], first[row] + rows, values**2)

    residuals = {name: x for term in terms for name, x in term.residual(trial).items()}
    both = [
        [np.resize(own.get(n, 0.0), k) for n, k in unknowns.global_sizes.items()]
        for own in (trial.blocks, residuals)
    ]
    sizes = *(np.abs(np.concatenate(own)) for own in both), *np.sqrt(total(unknowns.comm, norms))
    return GlobalSizes._make([*sizes, np.abs(total(unknowns.comm, among))])


def global_units(sizes: GlobalSizes, stiffness: float, unit_strain: float) -> Array:
    """Two rows: the unit of each global unknown, and the factor on its equation.

    An unknown that pushes on the body gets the unit that pushes as hard as a unit of y does. Any
    other takes its unit from those that it is coupled to, or from its own size.

    Args:
        sizes: The sizes.
        stiffness: The force that goes with a unit of y.
        unit_strain: The y that goes with the forces of a unit strain.
    """
    own, others = sizes.among.diagonal(), sizes.among * ~np.eye(len(sizes.among), dtype=bool)
    units = _ratio(stiffness, sizes.forces)
    for _ in range(len(units)):
        inputs = np.maximum(sizes.by_y, (others * np.nan_to_num(units)).max(axis=1))
        alone = np.fmax(
            _ratio(np.maximum(inputs, sizes.residuals / unit_strain), own),
            _ratio(sizes.values * (own > 0), unit_strain),
        )
        rows = np.maximum(inputs, own * np.nan_to_num(units))
        in_others = np.fmin.reduce(_ratio(rows[:, None], others), axis=0)
        found = np.where(np.isnan(alone), in_others, alone)
        units = np.where(np.isnan(units), found, np.fmin(units, _WEAK * alone))
    units = np.nan_to_num(units, nan=1.0)
    rows = np.maximum(sizes.by_y, (sizes.among * units).max(axis=1))
    return np.array([units, np.nan_to_num(_ratio(stiffness, rows), nan=1.0)])


def _ratio(above: Array | float, below: Array | float) -> Array:
    """The quotient where it is a positive number, and NaN elsewhere."""
    with np.errstate(all="ignore"):
        ratio = np.divide(above, below)
    return np.where((ratio > 0) & np.isfinite(ratio), ratio, np.nan)
