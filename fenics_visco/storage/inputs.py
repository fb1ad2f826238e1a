"""A record of a run's parameters and loads, so that a resumed run can tell if they have changed.

Loads are recorded by what they have done up to the checkpoint, not by how they are written. So a
script may go on with other loads after that time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain

from mpi4py import MPI

import numpy as np
import numpy.typing as npt
import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.probe import Formula, probe
from fenics_visco.arguments import Array
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import description, response
from fenics_visco.model.equations import samples
from fenics_visco.model.material.regions import Region
from fenics_visco.model.model import Model
from fenics_visco.problem import View
from fenics_visco.ranks import total
from fenics_visco.results.point_values import point_values
from fenics_visco.state import (
    DISPLACEMENT,
    PRESSURE,
    TEMPERATURE,
    Motion,
    Stage,
    State,
    Trial,
    Weights,
)
from fenics_visco.storage.archive import Header

#: The shares of the elapsed time at which all loads are sampled: multiples of the golden ratio,
#: which are in step with no period; a geometric series that crowds towards the start, where impacts
#: usually are; and the end.
_SHARES = np.concatenate([np.arange(12) * (5**0.5 - 1) / 2 % 1, 0.3 ** np.arange(2, 12), [1]])
#: Two records agree if they differ by less than this share, as by round-off on other ranks.
_TOLERANCE = 1e-8
#: Two stored energies agree to this share. With heat, the saved one is that at a temperature which
#: had only nearly converged.
_ENERGY_TOLERANCE = 1e-4
#: An energy below this share of the shear modulus times the volume is round-off.
_ENERGY_NOISE = 1e-12
#: Materials are also read at this share of the mean temperature, since a shift factor is 1 at its
#: reference temperature whatever its constants.
_COLDER = 0.97


@dataclass(frozen=True)
class Inputs:
    """Numbers that tell one run's parameters and loads from another's.

    Attributes:
        numbers: In JSON's types, the values that describe the materials, the initial fields, the
            tables and the terms' own equations, and the times at which the loads were sampled.
        loads: For each kind of condition, a weighted sum over time of what it applies to this
            rank's coefficients.
    """

    numbers: Header
    loads: dict[str, Array]


def record_inputs(
    view: View, state: State | None = None, times: list[float] | None = None
) -> Inputs:
    """A problem's inputs, as they bear on the way to a state. Collective.

    Args:
        view: The problem.
        state: The state of the checkpoint. By default the accepted one.
        times: Those at which another record has sampled its loads. By default they are chosen.
    """
    model = view.model
    state = state or view.state
    tables = []
    sample_times = list(_SHARES * state.time)
    for lookup in model.setup.time.lookups.values():
        corners, values, _ = lookup.path(0.0, state.time)
        # The samples show what a table is multiplied by, and its integrals all of its rows.
        sample_times += [*corners[values.argmin(axis=0)], *corners[values.argmax(axis=0)]]
        tables.append(_table_integrals(corners, values, state.time))
    times = times or np.unique(sample_times).tolist()

    loads, equations = _sampled_loads(view, state, times)

    mean_temperature = number()
    if model.temperature:
        coefficients = state[TEMPERATURE]
        summed, count = total(model.comm, (coefficients.sum(), coefficients.size))
        mean_temperature.set(np.divide(summed, count))
    numbers = {
        "materials": [_describe(model, region, mean_temperature) for region in model.regions],
        "start": view.initial_fields,
        "tables": sorted(tables),
        "equations": equations,
        "times": times,
    }
    return Inputs(numbers, loads)


def _table_integrals(corners: Array, values: Array, end: float) -> list[float]:
    """Integrals of a polyline with the weight 1 + t / end, by the midpoint rule on each piece.

    The first is that of the components' magnitudes, for a scale. One for each component follows.
    """
    middles = (corners[1:] + corners[:-1]) / 2
    means = (values[1:] + values[:-1]).T / 2
    weights = np.diff(corners) * (1 + middles / (end or 1))
    return np.append(np.abs(means).sum(0) @ weights, means @ weights).tolist()


def _sampled_loads(
    view: View, state: State, times: list[float]
) -> tuple[dict[str, Array], dict[str, list[float]]]:
    """Sums over some times of all that the conditions apply. Collective.

    The k-th time has the weight √k, so that changes at two times do not cancel.

    Returns:
        The sums on this rank's coefficients, by the kind of condition. And the sums of the global
        equations and of the terms' other inputs, by the words that a message has for them.
    """
    model = view.model
    global_unknowns = model.unknowns.global_sizes
    duration = state.time or 1.0
    # A motion and unknowns that are no solution, so that every parameter shows and nothing cancels.
    U = state.displacement
    motion = Motion(U, U / duration, U / duration**2)
    blocks = {name: 2 * state[name] for name in global_unknowns}
    blocks |= {DISPLACEMENT: 0 * U, PRESSURE: state.pressure}
    labels = _numbered([term.name for term in model.terms])
    words_for = {name: f"the equation for the {name}" for name in global_unknowns}
    sums: dict[str, Array] = {}
    model.points.refresh()
    for k, time in enumerate(times):
        with model.setup.time.at(time), np.errstate(all="ignore"):
            old = replace(state, time=time - duration)
            stage = Stage(old, time, duration, duration, motion, Weights(), U)
            applied = list(view.other_inputs().items())
            for term, residual in samples.residuals(model, Trial(stage, blocks)):
                for block, values in residual.items():
                    if block != PRESSURE:
                        applied.append((block if block in global_unknowns else term.name, values))
            for term, label in zip(model.terms, labels, strict=True):
                for name, values in term.inputs(time).items():
                    words = f"the {name} of {label}"
                    words_for[words] = words
                    applied.append((words, values))
        for name, values in applied:
            finite = np.nan_to_num(values, posinf=0, neginf=0)
            sums[name] = sums.get(name, 0) + np.sqrt(k + 1) * finite
    equations = {}
    for name, words in words_for.items():
        if name in sums:  # a generalised coordinate has an equation here only if a term loads it
            equations[words] = np.ravel(sums.pop(name)).tolist()
    return sums, equations


def _numbered(names: list[str]) -> list[str]:
    """The terms' names with a number on each repeat, or their inputs could cancel in one sum."""
    labels = []
    for k, name in enumerate(names):
        occurrence = names[: k + 1].count(name)
        labels.append(f"{name} ({occurrence})" if occurrence > 1 else name)
    return labels


def differences(
    stored: Inputs, now: Inputs, regions: Mapping[int, int], comm: MPI.Comm
) -> list[str]:
    """Words for what has changed, given the stored number of each present region. Collective."""
    changes = []
    for index, stored_index in regions.items():
        old = stored.numbers["materials"][stored_index]
        changes += _changed_material(old, now.numbers["materials"][index])
    for part in ("start", "equations"):
        changes += _changed(stored.numbers[part], now.numbers[part])
    for name in sorted(stored.loads.keys() | now.loads.keys()):
        old, new = stored.loads.get(name, 0.0), now.loads.get(name, 0.0)
        gap, size = total(comm, [np.sum((old - new) ** 2), np.sum(old**2 + new**2)])
        if gap > _TOLERANCE**2 * size:
            changes.append(f"the values of {name} differ")
    old, new = stored.numbers["tables"], now.numbers["tables"]
    if not changes and len(old) == len(new) and any(map(_differ, old, new)):
        changes.append("the rows of a PiecewiseLinear differ")
    return changes


def _changed_material(old: Header, new: Header) -> list[str]:
    """Words for a material's changed parameters, or else for its changed responses."""
    if parameters := list(_changed(old["parameters"], new["parameters"])):
        return parameters  # which explain the changes in the responses
    return [
        f"{name} differs"
        for name, value in old["responses"].items()
        if _differ(value, new["responses"].get(name, value))
    ]


def stores_other_energy(view: View, stored: State) -> bool:
    """Whether the loaded state's energy differs from the saved one. Collective.

    That is all that can be compared for a checkpoint with no record of its inputs.
    """
    model = view.model
    at = point_values(view)

    def density(region: Region) -> Expr:
        return response.stored_energy(at.material(region), at.F, at.P, at.variables(region))

    densities = at.evaluate(view.state, "stored_energy", density)
    _, shear_moduli = model.stiffness.means(response.NO_TIME)
    noise = _ENERGY_NOISE * shear_moduli @ model.regions.volumes
    saved = stored.number("potential")
    gap = abs(model.points.integrate(densities) - saved)
    return not gap <= _ENERGY_TOLERANCE * abs(saved) + noise


def _changed(old: Header, new: Header) -> Iterator[str]:
    """Words for each entry that differs between two records, with its values if it is a number."""
    for name in old:
        if name not in new or not _differ(old[name], new[name]):
            continue
        if isinstance(old[name], float) and isinstance(new[name], float):
            yield f"{name} was {old[name]:.9g} and is {new[name]:.9g}"
        else:
            yield f"{name} differs"


def _differ(old: npt.ArrayLike, new: npt.ArrayLike) -> bool:
    """Whether two arrays differ in size, or by more than `_TOLERANCE` of the old one's maximum."""
    a, b = np.ravel(old), np.ravel(new)
    return a.shape != b.shape or np.abs(a - b).max() > _TOLERANCE * np.abs(a).max()


def _describe(model: Model, region: Region, temperature: Expr) -> Header:
    """The record of a region's material: its parameters, and its responses to trial states."""
    material = colder = region.at_any_temperature
    if model.temperature:
        material = region.material_at(temperature)
        colder = region.material_at(_COLDER * temperature)
    # A penalty that the run has added is part of its state, and no input.
    material, colder = map(region.without_added_penalty, (material, colder))
    parts = {
        "parameters": description.parameters(material),
        "responses": chain(description.parameters(colder), description.responses(colder)),
    }
    return {
        part: {name: _value(model, region, value) for name, value in entries}
        for part, entries in parts.items()
    }


def _value(model: Model, region: Region, expression: Expr) -> float | list[float]:
    """An expression in JSON's types: its value if it is uniform, else means over the region.

    A uniform scalar is a number, and anything else a list. The means are weighted.
    """
    expression = ufl.as_ufl(expression)
    if Formula(expression).is_uniform:
        values = np.nan_to_num(probe(expression), posinf=0, neginf=0)
        return values.ravel().tolist() if expression.ufl_shape else float(values)
    return model.points.weighted_means(expression, model.points.spans[region.index])
