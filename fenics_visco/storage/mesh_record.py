"""Where a problem keeps its numbers, and where a checkpoint from other ranks has the same ones."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Indices, format_point
from fenics_visco.model.model import Model
from fenics_visco.ranks import gather


class SpaceDescription(TypedDict):
    """A space in JSON's types. The basis is "splines" or "lagrange"."""

    basis: str
    degrees: list[int]
    cell: str
    points: int
    kinematics: str


class RegionDescription(TypedDict):
    """What a material has to agree in for its stored variables to mean the same."""

    compressible: bool
    branches: list[str]
    variables: list[str]


class ModelDescription(TypedDict):
    """What a checkpoint has to agree in. The temperature is "solved", "prescribed" or None."""

    space: SpaceDescription
    temperature: str | None
    regions: list[RegionDescription]


class MeshRecord(NamedTuple):
    """A model's description, and on the first rank some tables with a row for each cell.

    The tables have each cell's "nodes", its "region", and the global numbers of its "vector" and
    "pressure" coefficients.
    """

    description: ModelDescription
    tables: Mapping[str, np.ndarray]


def record_mesh(model: Model) -> MeshRecord:
    """The record of a model. Collective."""
    mesh, cells = model.space.mesh, model.points.cells
    bases = {"vector": model.vector_field.basis, "pressure": model.pressure_field.basis}
    space = SpaceDescription(
        basis="splines" if bases["vector"].is_spline else "lagrange",
        degrees=[basis.degree for basis in bases.values()],
        cell=mesh.basix_cell().name,
        points=len(model.points.reference),
        kinematics=model.space.kinematics.name,
    )
    regions = [
        RegionDescription(
            compressible=region.compressible,
            branches=[type(branch).__name__ for branch in region.material.branches],
            variables=list(region.variables),
        )
        for region in model.regions
    ]
    temperature = None
    if model.temperature:
        temperature = "solved" if model.temperature.given.solved else "prescribed"
    own = {
        "nodes": mesh.geometry.x[mesh.geometry.dofmaps[0][cells]],
        "region": model.region_map.labels[cells],
        **{name: basis.numbers[basis.factors.columns[cells]] for name, basis in bases.items()},
    }
    description = ModelDescription(space=space, temperature=temperature, regions=regions)
    return MeshRecord(description, {name: gather(model.comm, rows) for name, rows in own.items()})


def matching_rows(ours: MeshRecord, stored: MeshRecord) -> dict[str, Indices]:
    """On the first rank: the stored row of each "cell", "vector" and "pressure" of ours.

    Raises:
        ValueError: If the stored record is that of another mesh, space or layout of materials.
    """
    cells = _matching_cells(ours, stored)
    here, there = (record.description["temperature"] for record in (ours, stored))
    if here != there:
        here, there = (f"a {kind}" if kind else "no" for kind in (here, there))
        raise ValueError(f"it has {there} temperature, and this problem has {here} temperature")
    _check_materials(ours, stored.description["regions"], stored.tables["region"][cells])

    rows = {"cell": cells}
    for name, field in (("vector", "displacement"), ("pressure", "pressure")):
        own, theirs = ours.tables[name], stored.tables[name][cells]
        rows[name] = np.zeros(own.max() + 1, dtype=np.int64)
        rows[name][own] = theirs
        if own.max() != theirs.max() or (rows[name][own] != theirs).any():
            raise ValueError(f"it is from another space, whose {field} has another continuity")
    return rows


def _matching_cells(ours: MeshRecord, stored: MeshRecord) -> Indices:
    nodes, theirs = ours.tables["nodes"], stored.tables["nodes"]
    if len(theirs) != len(nodes):
        raise ValueError(f"it is from another mesh, with {len(theirs)} cells, not {len(nodes)}")
    if (there := stored.description["space"]) != (here := ours.description["space"]):
        raise ValueError(
            f"it is from another mesh or space: {_space_words(there)}, not {_space_words(here)}"
        )
    if theirs.shape != nodes.shape:
        raise ValueError("it is from another mesh, whose geometry has another degree")
    _, cells = KDTree(theirs.mean(axis=1)).query(nodes.mean(axis=1))
    allowed = 1e-9 * np.ptp(nodes, axis=1).max(axis=1) + 1e-14 * np.abs(nodes).max()
    if (moved := np.abs(theirs[cells] - nodes).max(axis=(1, 2)) > allowed).any():
        place = format_point(nodes[moved][0].mean(axis=0))
        raise ValueError(f"it is from another mesh, which has no cell like that at {place}")
    return cells


def _check_materials(ours: MeshRecord, regions: list[RegionDescription], labels: Indices) -> None:
    own = ours.description["regions"]
    if len(own) != len(regions):
        raise ValueError(
            f"it is from another material layout, with {len(regions)} "
            f"material{'s' * (len(regions) > 1)}, not {len(own)}"
        )
    pairs, cells = np.unique(np.c_[ours.tables["region"], labels], axis=0, return_index=True)
    if len(pairs) != len(own):
        raise ValueError("it is from another material layout: its regions have other cells")
    for (index, stored_index), cell in zip(pairs, cells, strict=True):
        here, there = own[index], regions[stored_index]
        place = format_point(ours.tables["nodes"][cell].mean(axis=0))
        if (here["compressible"], here["branches"]) != (there["compressible"], there["branches"]):
            raise ValueError(
                f"it is from another material layout: at {place} its material is "
                f"{_material_words(there)}, not {_material_words(here)}"
            )
        if here["variables"] != there["variables"]:
            stored, ours_now = (", ".join(own["variables"]) or "none" for own in (there, here))
            raise ValueError(
                f"it is from another material layout: at {place} its material has the variables "
                f"{stored}, not {ours_now}, as when only one of the two materials softens or "
                "depends on the temperature"
            )


def _space_words(space: SpaceDescription) -> str:
    basis = "splines" if space["basis"] == "splines" else "Lagrange elements"
    kind = "" if space["kinematics"] == "solid" else f" ({space['kinematics']})"
    degrees = " and ".join(map(str, space["degrees"]))
    return f"{basis} of degrees {degrees}, with {space['points']} points in a {space['cell']}{kind}"


def _material_words(region: RegionDescription) -> str:
    branches = (
        f"the branches {', '.join(region['branches'])}" if region["branches"] else "no branch"
    )
    return f"{'' if region['compressible'] else 'in'}compressible with {branches}"
