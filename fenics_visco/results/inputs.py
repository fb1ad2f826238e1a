"""A record of a run's parameters and loads, so that a resumed run can tell if they have changed.

Loads are recorded by what they have done up to the checkpoint, not by how they are written. So a
script may go on with other loads after that time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.probe import Formula, probe
from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import description, heating, response
from fenics_visco.problem import Problem
from fenics_visco.ranks import total
from fenics_visco.results.present import present
from fenics_visco.schemes.scheme import Solution

#: The shares of the elapsed time at which all loads are sampled: some in step with no period, some
#: that crowd towards the start, where impacts usually are, and the end.
_SHARES = np.concatenate([np.arange(12) * (5**0.5 - 1) / 2 % 1, 0.3 ** np.arange(2, 12), [1]])
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Inputs:
    """The record.

    Attributes:
        numbers: In JSON's types, the values that describe the materials, the initial fields and
            the tables, and the times at which the loads were sampled.
        loads: For each kind of condition, a weighted sum over time of what it applies to this
            rank's coefficients.
    """

    numbers: dict[str, Any]
    loads: dict[str, Array]


def record_inputs(problem: Problem, solution: Solution, times: list[float] | None = None) -> Inputs:
    """The problem's inputs, as they bear on the way to a solution. Collective.

    Args:
        problem: The problem.
        solution: The state of the checkpoint.
        times: Those at which another record has sampled its loads. By default they are chosen.
    """
    model, time = problem._model, problem._model.setup.time
    tables, chosen = [], [*(_SHARES * solution.time)]
    for lookup in time.lookups.values():
        corners, values, _ = lookup.path(0.0, solution.time)
        chosen += [*corners[values.argmin(axis=0)], *corners[values.argmax(axis=0)]]
        # The samples show what a table is multiplied by, and these integrals all of its rows.
        middles, areas = (corners[1:] + corners[:-1]) / 2, (values[1:] + values[:-1]).T / 2
        weighted = np.diff(corners) * (1 + middles / (solution.time or 1))
        tables.append(np.append(np.abs(areas).sum(0) @ weighted, areas @ weighted).tolist())
    times = times or np.unique(chosen).tolist()

    loads: dict[str, Array] = {}
    model.points.refresh()
    with np.errstate(all="ignore"):
        for k, sample in enumerate(times):
            time.set(sample)
            for name, values in problem._stepper.applied(solution).items():
                finite = np.nan_to_num(values, posinf=0, neginf=0)
                loads[name] = loads.get(name, 0) + np.sqrt(k + 1) * finite

    temperature = number()
    if solution.temperature is not None:
        own = solution.temperature.sum(), solution.temperature.size
        temperature.array[...] = np.divide(*total(model.comm, own))
    materials = [_describe(model, region, temperature) for region in model.regions]
    numbers = {"materials": materials, "start": problem._initial_means, "tables": sorted(tables)}
    return Inputs(numbers | {"times": times}, loads)


def differences(
    stored: Inputs, now: Inputs, regions: Mapping[int, int], comm: MPI.Comm
) -> list[str]:
    """Words for what has changed, given the stored number of each present region. Collective."""
    found = []
    for ours, theirs in regions.items():
        old, new = stored.numbers["materials"][theirs], now.numbers["materials"][ours]
        # A changed parameter explains the changes in the responses.
        found += [*_changed(old["parameters"], new["parameters"])] or [
            f"{name} differs"
            for name, value in old["responses"].items()
            if _differ(value, new["responses"].get(name, value))
        ]
    found += _changed(stored.numbers["start"], now.numbers["start"])
    for name in sorted(stored.loads.keys() | now.loads.keys()):
        old, new = stored.loads.get(name, 0.0), now.loads.get(name, 0.0)
        gap, size = total(comm, [np.sum((old - new) ** 2), np.sum(old**2 + new**2)])
        if gap > _TOLERANCE**2 * size:
            found.append(f"the values of {name} differ")
    old, new = stored.numbers["tables"], now.numbers["tables"]
    if not found and len(old) == len(new) and any(map(_differ, old, new)):
        found.append("the rows of a PiecewiseLinear differ")
    return found


def stores_other_energy(problem: Problem, stored: Solution) -> bool:
    """The one comparison that a checkpoint without a record allows, once loaded. Collective."""
    state, model = present(problem), problem._model
    densities = state.values(
        "stored_energy",
        lambda r: response.stored_energy(r.material, state.F, state.P, r.internal.accepted),
    )
    noise = 1e-12 * model.regions.mean_moduli(response.NO_TIME)[1] @ model.regions.volumes
    # With heat, the stored energy is that at a temperature which had nearly converged.
    gap = abs(model.points.integrate(densities) - stored.potential)
    return not gap <= 1e-4 * abs(stored.potential) + noise


def _changed(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for name in old:
        if name in new and _differ(old[name], new[name]):
            plain = isinstance(old[name], float) and isinstance(new[name], float)
            yield (
                f"{name} was {old[name]:.9g} and is {new[name]:.9g}" if plain else f"{name} differs"
            )


def _differ(old: Any, new: Any) -> bool:
    old, new = np.ravel(old), np.ravel(new)
    return old.shape != new.shape or np.abs(old - new).max() > _TOLERANCE * np.abs(old).max()


def _describe(model: Model, region: Region, temperature: Expr) -> dict[str, Any]:
    material = colder = region.law
    if model.heat:  # a shift factor is 1 at its reference temperature, whatever its constants
        material, colder = (heating.at(region.law, T, T) for T in (temperature, 0.97 * temperature))
    parts = {
        "parameters": description.parameters(material),
        "responses": chain(description.parameters(colder), description.responses(colder)),
    }
    return {
        part: {name: _value(model, region, value) for name, value in entries}
        for part, entries in parts.items()
    }


def _value(model: Model, region: Region, expression: Expr) -> float | list[float]:
    """A uniform scalar as a number. Anything else as a list of weighted means over the region."""
    expression = ufl.as_ufl(expression)
    if all(isinstance(term, ufl.Constant) for term in Formula(expression).inputs):
        values = np.nan_to_num(probe(expression), posinf=0, neginf=0)
        return values.ravel().tolist() if expression.ufl_shape else float(values)
    return model.points.weighted_means(expression, model.points.spans[region.index])
