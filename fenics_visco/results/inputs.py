"""A record of a run's parameters and loads, so that a resumed run can tell if they have changed.

Loads are recorded by what they have done up to the checkpoint, not by how they are written. So a
script may go on with other loads after that time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.probe import Formula, probe
from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.materials import description, heating
from fenics_visco.problem import Problem
from fenics_visco.ranks import total
from fenics_visco.schemes.scheme import Solution

#: The shares of the elapsed time at which the loads are sampled, in step with no period.
_SAMPLES = np.append(np.arange(12) * (5**0.5 - 1) / 2 % 1, 1.0)
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Inputs:
    """The record.

    Attributes:
        numbers: In JSON's types, the values that describe each material and each table.
        loads: For each kind of condition, a weighted sum over time of what it applies to this
            rank's coefficients.
    """

    numbers: dict[str, Any]
    loads: dict[str, Array]


def record_inputs(problem: Problem, solution: Solution) -> Inputs:
    """The problem's inputs, as they bear on the way to a solution. Collective."""
    model, time = problem._model, problem._model.setup.time
    loads: dict[str, Array] = {}
    model.points.refresh()
    with np.errstate(all="ignore"):
        for k, share in enumerate(_SAMPLES):
            time.set(share * solution.time)
            for name, values in problem._stepper.applied(solution).items():
                finite = np.nan_to_num(values, posinf=0, neginf=0)
                loads[name] = loads.get(name, 0) + np.sqrt(k + 1) * finite

    # A narrow pulse in a table can lie between the samples, but not escape these integrals.
    tables = []
    for lookup in time.lookups.values():
        times, values, _ = lookup.path(0.0, solution.time)
        areas = np.diff(times) * np.abs(values[1:] + values[:-1]).sum(axis=1) / 2
        tables.append(float(areas.sum()))

    temperature = None
    if model.heat and solution.temperature is not None:
        own = solution.temperature.sum(), solution.temperature.size
        temperature = ufl.as_ufl(1.01 * float(np.divide(*total(model.comm, own))))
    materials = [_describe(model, region, temperature) for region in model.regions]
    return Inputs({"materials": materials, "tables": sorted(tables)}, loads)


def differences(
    stored: Inputs, present: Inputs, regions: Mapping[int, int], comm: MPI.Comm
) -> list[str]:
    """Words for what has changed, given the stored number of each present region. Collective."""
    found = []
    for ours, theirs in regions.items():
        old, new = stored.numbers["materials"][theirs], present.numbers["materials"][ours]
        # A changed parameter explains the changes in the responses.
        found += [*_changed(old["parameters"], new["parameters"])] or [
            f"{name} differs"
            for name, value in old["responses"].items()
            if _differ(value, new["responses"].get(name, value))
        ]
    for name in sorted(stored.loads.keys() | present.loads.keys()):
        old, new = stored.loads.get(name, 0.0), present.loads.get(name, 0.0)
        gap, size = total(comm, [np.sum((old - new) ** 2), np.sum(old**2 + new**2)])
        if gap > _TOLERANCE**2 * size:
            found.append(f"the values of {name} differ")
    old, new = stored.numbers["tables"], present.numbers["tables"]
    if not found and len(old) == len(new) and any(map(_differ, old, new)):
        found.append("the rows of a PiecewiseLinear differ")
    return found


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


def _describe(model: Model, region: Region, temperature: Expr | None) -> dict[str, Any]:
    material = heating.at(region.law, temperature, temperature) if model.heat else region.law
    parts = {
        "parameters": description.parameters(material),
        "responses": description.responses(material),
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
    points, span = model.points, model.points.spans[region.index]
    phases = np.array([1.0, 1.3, 1.7]) @ points.coordinates[:, span] / model.volume ** (1 / 3)
    weights = (2 + np.sin(phases)) * points.weights.array[span]
    values = np.nan_to_num(points.evaluate(expression)[..., span], posinf=0, neginf=0)
    return np.ravel(total(model.comm, values @ weights) / total(model.comm, weights.sum())).tolist()
