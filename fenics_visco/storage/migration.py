"""Checkpoints of earlier format versions, rewritten in memory as the present version."""

import re

import numpy as np

from fenics_visco.state.variables import unnumbered
from fenics_visco.storage.archive import Header
from fenics_visco.storage.state_arrays import StoredTerm, StoredVariable

Arrays = dict[str, np.ndarray]

#: The entries of version 1 whose variables have other names now.
_RENAMED = {
    "forces": "external_forces",
    "last_pressures": "last pressure",
    "last_reactions": "last reactions",
}
#: The variables of a contact that version 4 has dropped.
_OF_PENALTY = {
    *("multiplier", "shear multiplier", "shear offset", "penalty", "raises", "pressure"),
    *("mean traction", "trend", "taken up", "energy"),
}
#: How many ends of steps version 2 holds for the mid-point rule.
_ENDS = 6


def migrate(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The header and the arrays of any version, in the form of the present one."""
    if header["version"] == 1:
        header, arrays = _from_version_1(header, arrays)
    if header["version"] == 2:
        header = _from_version_2(header, arrays)
    if header["version"] == 3:
        header, arrays = _from_version_3(header, arrays)
    return header, arrays


def _from_version_3(old: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The header and the arrays of version 3 as those of version 4, in which contacts differ.

    They had a penalty, with tractions at many points. Now they have multipliers at nodes. Those get
    their facet's mean traction, and an overlap that is not a number tells the contact so.
    """
    arrays, terms = dict(arrays), []
    for term in old["terms"]:
        named = {
            entry["name"].removesuffix(f" of {term['kind']}"): entry for entry in term["variables"]
        }
        if "shear multiplier" not in named:
            terms.append(term)
            continue
        pressure, shear, offset, penalty = (
            arrays[named[name]["array"]]
            for name in ("pressure", "shear multiplier", "shear offset", "penalty")
        )
        tractions = np.dstack([pressure, shear + offset]).mean(axis=1, keepdims=True)
        variables = [entry for name, entry in named.items() if name not in _OF_PENALTY]
        for name, values in {
            "multipliers": tractions,
            "overlap": np.nan * tractions[..., 0],
        }.items():
            entry = f"{named['pressure']['array']} {name}"
            arrays[entry] = values
            changes = {"shape": list(values.shape[2:]), "array": entry}
            variables.append(_renamed(named["pressure"], "pressure", name) | changes)
        has_begun = _renamed(named["energy"], "energy", "has begun") | {
            "value": 1.0 * penalty.all()
        }
        terms.append(term | {"variables": [has_begun, *variables]})
    return old | {"version": 4, "terms": terms}, arrays


def _renamed(entry: Header, old: str, new: str) -> Header:
    """A term's variable under another name."""
    return entry | {field: new + entry[field].removeprefix(old) for field in ("name", "key")}


def _from_version_2(old: Header, arrays: Arrays) -> Header:
    """A header of version 2 as one of version 3, which lists each term's variables under it.

    Version 2 had one list of variables, in which those of a term ended in that term's label. A
    contact with an obstacle and a rigid body kept their places in variables of their own.
    """
    of_terms = {entry["name"] for entry in old["variables"] if entry.get("of_term")}
    of_body = []
    terms: dict[str, StoredTerm] = {}
    for entry in old["variables"]:
        key = entry["name"]
        if not {key, key.removeprefix("last ")} & of_terms:
            of_body.append(entry)
            continue
        label = entry.get("owner", key).partition(" of ")[2]
        if label not in terms:
            terms[label] = StoredTerm(kind=unnumbered(label), place=[], label=label, variables=[])
        term = terms[label]
        if key == f"place of {label}":
            term["place"] = arrays[entry["array"]].tolist()
        else:
            term["variables"].append(entry | {"name": unnumbered(key), "key": key})
    return old | {"version": 3, "variables": of_body, "terms": list(terms.values())}


def _from_version_1(old: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """The header and the arrays of version 1 as those of version 2, which lists its variables.

    Version 1 had fixed entries, named by their rows, and described its space in words.
    """
    numbers = dict(old["numbers"]) | old["heat"]
    time = numbers.pop("time")
    dt = numbers.pop("dt")
    if "velocity/scheme/velocity_rate" in arrays:
        numbers["recent_dt"] = float(arrays.pop("all/scheme/stride", [dt])[0])
    variables = [
        StoredVariable(name=name, place="global", shape=[], value=value)
        for name, value in numbers.items()
    ]

    kept = {
        f"mesh/{name}": arrays.pop(f"layout/{name}") for name in ("nodes", "region", "pressure")
    }
    kept |= {
        "mesh/vector": arrays.pop("layout/velocity"),
        "supports": arrays.pop("velocity/supports"),
    }
    if "all/history" in arrays:
        kept["history"] = arrays.pop("all/history")
    midpoint = old["scheme"]["name"] == "EnergyMomentum" or old["scheme"].get("rho_inf") == 1
    solved = old["layout"]["temperature"] == "a solved"
    for entry, values in arrays.items():
        rows, *middle, name = entry.split("/")
        place = {"velocity": "vector", "all": "global"}.get(rows, rows)
        if name.startswith("last_"):
            if not midpoint:  # these repeat the pressure and the reactions
                continue
            widths = [(0, 0)] * (values.ndim - 1) + [(0, _ENDS - values.shape[-1])]
            values = np.pad(values, widths, constant_values=np.nan if name == "last_times" else 0)
        elif middle == ["inputs"] or (name == "unreleased_entropy" and not solved):
            continue
        elif place == "cell" and not middle:
            name = f"material/{name}"
        # The axes before those of a single value: none, cells and points, or coefficients.
        leading_axes = {"global": 0, "cell": 2}.get(place, 1)
        shape = list(values.shape[leading_axes:])
        variables.append(
            StoredVariable(name=_RENAMED.get(name, name), place=place, shape=shape, array=entry)
        )
        kept[entry] = values

    header = {name: old[name] for name in ("format", "scheme", "iterations", "run")}
    header |= {"model": _model_of_version_1(old["layout"]), "time": time, "dt": dt}
    return header | {"version": 2, "variables": variables, "inputs": None}, kept


def _model_of_version_1(layout: Header) -> Header:
    """The `ModelDescription` that is parsed from the words in the layout of version 1."""
    pattern = r"(\w+).* of degrees (\d+) and (\d+), with (\d+) points in a (\w+)"
    match = re.fullmatch(pattern, layout["space"])
    if not match:
        raise ValueError(f"it is damaged: its space is {layout['space']!r}")
    basis, *degrees, points, cell = match.groups()
    space = {
        "basis": basis.lower(),
        "degrees": [int(degree) for degree in degrees],
        "cell": cell,
        "points": int(points),
        "kinematics": "solid",
    }
    temperature = {"a solved": "solved", "a prescribed": "prescribed"}.get(layout["temperature"])
    return {"space": space, "temperature": temperature, "regions": layout["regions"]}
