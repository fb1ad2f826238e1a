"""Where a problem keeps its numbers, and where a checkpoint from other ranks has the same ones."""

from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fenics_visco.arguments import Indices, format_point
from fenics_visco.assembly.model import Model


class Layout:
    """The cells of all ranks, with their nodes, regions and coefficients. Making one is collective.

    Attributes:
        description: What a checkpoint has to agree in, in JSON's types.
        tables: On the first rank, arrays with a row for each cell.
    """

    def __init__(self, model: Model) -> None:
        mesh, cells, basis = model.space.mesh, model.points.cells, model.velocity.basis
        kind = "Lagrange elements" if basis.factors.lines is None else "splines"
        degrees = [
            field.basis.function_space.element.basix_element.degree
            for field in (model.velocity, model.pressure)
        ]
        self.description: dict[str, Any] = {
            "space": f"{kind} of degrees {degrees[0]} and {degrees[1]}, with "
            f"{len(model.points.reference)} points in a {mesh.basix_cell().name}",
            "temperature": "no"
            if not model.heat
            else "a solved"
            if model.heat.solved
            else "a prescribed",
            "regions": [
                {
                    "compressible": region.compressible,
                    "branches": [type(branch).__name__ for branch in region.material.branches],
                    "variables": list(region.internal.accepted),
                }
                for region in model.regions
            ],
        }
        own = {
            "nodes": mesh.geometry.x[mesh.geometry.dofmaps[0][cells]],
            "region": model.division.labels[cells],
        }
        for name, field in (("velocity", model.velocity), ("pressure", model.pressure)):
            own[name] = field.basis.numbers[field.basis.factors.columns[cells]]
        self.tables = {name: gather(model.comm, table) for name, table in own.items()}

    def rows_in(self, description: dict[str, Any], tables: dict[str, Any]) -> dict[str, Indices]:
        """On the first rank: the stored row of each "cell", "velocity" and "pressure" of ours."""
        nodes, stored = self.tables["nodes"], tables["nodes"]
        if len(stored) != len(nodes):
            raise ValueError(f"it is from another mesh, with {len(stored)} cells, not {len(nodes)}")
        if description["space"] != self.description["space"]:
            raise ValueError(
                f"it is from another mesh or space: {description['space']}, "
                f"not {self.description['space']}"
            )
        if stored.shape != nodes.shape:
            raise ValueError("it is from another mesh, whose geometry has another degree")
        _, cells = KDTree(stored.mean(axis=1)).query(nodes.mean(axis=1))
        allowed = 1e-9 * np.ptp(nodes, axis=1).max(axis=1) + 1e-14 * np.abs(nodes).max()
        if (moved := np.abs(stored[cells] - nodes).max(axis=(1, 2)) > allowed).any():
            place = format_point(nodes[moved][0].mean(axis=0))
            raise ValueError(f"it is from another mesh, which has no cell like that at {place}")
        if (theirs := description["temperature"]) != (ours := self.description["temperature"]):
            raise ValueError(
                f"it has {theirs} temperature, and this problem has {ours} temperature"
            )
        self._check_materials(description["regions"], tables["region"][cells])

        rows = {"cell": cells}
        for name in ("velocity", "pressure"):
            ours, theirs = self.tables[name], tables[name][cells]
            rows[name] = np.zeros(ours.max() + 1, dtype=np.int64)
            rows[name][ours] = theirs
            if ours.max() != theirs.max() or (rows[name][ours] != theirs).any():
                raise ValueError(f"it is from another space, whose {name} has another continuity")
        return rows

    def _check_materials(self, regions: list[dict[str, Any]], labels: Indices) -> None:
        own = self.description["regions"]
        if len(own) != len(regions):
            raise ValueError(
                f"it is from another material layout, with {len(regions)} "
                f"material{'s' * (len(regions) > 1)}, not {len(own)}"
            )
        pairs, cells = np.unique(np.c_[self.tables["region"], labels], axis=0, return_index=True)
        if len(pairs) != len(own):
            raise ValueError("it is from another material layout: its regions have other cells")
        for (ours, theirs), cell in zip(pairs, cells, strict=True):
            place = format_point(self.tables["nodes"][cell].mean(axis=0))
            if _words(own[ours]) != _words(regions[theirs]):
                raise ValueError(
                    f"it is from another material layout: at {place} its material is "
                    f"{_words(regions[theirs])}, not {_words(own[ours])}"
                )
            if own[ours] != regions[theirs]:
                raise ValueError(
                    f"it is from another material layout: at {place} only one of the two materials "
                    "depends on the temperature"
                )


def _words(region: dict[str, Any]) -> str:
    branches = (
        f"the branches {', '.join(region['branches'])}" if region["branches"] else "no branch"
    )
    return f"{'' if region['compressible'] else 'in'}compressible with {branches}"


def gather(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """On the first rank, the rows of all ranks in their order; elsewhere none. Collective."""
    counts, width = comm.allgather(len(rows)), int(np.prod(rows.shape[1:]))
    whole = np.empty((sum(counts) if comm.rank == 0 else 0, *rows.shape[1:]), rows.dtype)
    comm.Gatherv(np.ascontiguousarray(rows), (whole, [width * count for count in counts]))
    return whole


def scatter(comm: MPI.Comm, whole: np.ndarray | None, count: int) -> np.ndarray:
    """The reverse for floats, of which this rank takes a number of rows. Collective."""
    shape = comm.bcast(None if whole is None else whole.shape[1:])
    rows = np.empty((count, *shape))
    sizes = comm.allgather(rows.size)
    comm.Scatterv(None if whole is None else (np.ascontiguousarray(whole, float), sizes), rows)
    return rows
