"""The residual and tangent of equations that are stated at a point."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, product
from typing import TypeAlias

import numpy as np
import ufl
from petsc4py import PETSc
from scipy import sparse
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.kernel import PointKernel
from fenics_visco.assembly.sweep import Sweep
from fenics_visco.assembly.unknowns import Unknowns

#: For each field, its value and, if it has one, its Grad. Or what multiplies those in a weak form.
Jets: TypeAlias = Sequence[Sequence[Expr]]

#: The tangent at points. Entry (f, g) has the axes of the jets of field f and of field g, and one
#: for the points. It includes the weights, and its slopes are along the cell's own axes.
Moduli: TypeAlias = dict[tuple[int, int], Array]


class Equations:
    """The weak form Σ ∫ W · source + Grad W : flux, summed over the fields.

    The tangent is always that at the coefficients of the last residual. It is never stored: a
    kernel gives its product with a direction, which is faster than reading 169 numbers a point.

    Args:
        unknowns: The fields.
        law: From a region's number and the (value, Grad) of each field to its (source, flux).

    Attributes:
        further: Gives the tangent of further forces on the first field: a matrix for each field,
            between this rank's local columns.
        scales: For each region, the pressure that a unit of the second field stands for.
    """

    def __init__(self, unknowns: Unknowns, law: Callable[[int, Jets], Jets]) -> None:
        self.further: Callable[[], Sequence[sparse.csr_array]] | None = None
        self.unknowns = unknowns
        self._fields = fields = unknowns.fields
        self._points = points = fields[0].points
        self.scales = np.ones(len(points.spans))
        self._jets = [field.jet() for field in fields]
        self._directions, self._loads = ([field.window() for field in fields] for _ in range(2))

        # Zeros to differentiate by: along a direction, and by the value of each scalar field.
        step = ufl.variable(ufl.zero())
        self._shifts = [ufl.variable(ufl.zero()) for _ in fields]
        arguments = []
        for f, field in enumerate(fields):
            readers = [field.value, field.gradient][: min(field.derivatives, 2)]
            jet = [read(self._jets[f]) + step * read(self._directions[f]) for read in readers]
            arguments.append([jet[0] + self._shifts[f], *jet[1:]] if field.components == 1 else jet)
        self._terms = [
            [
                [
                    points.weights * source,
                    *(ufl.dot(points.weights * T, points.inverse_jacobian.T) for T in flux),
                ]
                for source, *flux in law(region, arguments)
            ]
            for region in range(len(points.spans))
        ]
        arrays = [part for loads in self._loads for part in _parts(loads)]
        outputs = [list(zip(chain(*terms), arrays, strict=True)) for terms in self._terms]
        self._tangent = points.piecewise(
            [[(ufl.diff(term, step), out) for term, out in pairs] for pairs in outputs],
            read_costly=True,
        )
        outputs = [own + needs for own, needs in zip(outputs, self._tangent.needs, strict=True)]
        residual = points.piecewise(outputs)
        self._residual = Sweep(fields, self._jets, residual, fields, self._loads, squares=True)
        self._change = Sweep(fields, self._directions, self._tangent, fields, self._loads)

    def residual(self, coefficients: Sequence[Array], out: Sequence[Array]) -> float:
        """Write the residual, held rows included; return this rank's sum of its squared terms."""
        return self._residual(coefficients, out)

    def change(self, direction: Array, out: Array) -> None:
        """The derivative of the residual in a direction, held entries included. Collective."""
        parts, forces = self.unknowns.split(direction), self.unknowns.split(out)
        self._change(parts, forces)
        if self.further:
            blocks = zip(self.further(), self._fields, parts, strict=True)
            local = sum(K @ field.basis.with_ghosts(part).ravel() for K, field, part in blocks)
            forces[0] += self._fields[0].basis.sum_to_owners(np.reshape(local, (-1, 3)))

    def flux_slope(self, f: int, g: int, out: Array) -> PointKernel:
        """The kernel for the slope of field f's flux by scalar field g, as in `Moduli`."""
        slopes = [ufl.diff(terms[f][1], self._shifts[g]) for terms in self._terms]
        return self._points.piecewise([[(slope, out)] for slope in slopes])

    def apply_tangent(self, x: Array, out: Array) -> None:
        """The product of a vector and the matrix that `assemble_tangent` gives. Collective."""
        held, direction = self.unknowns.held_indices, x.copy()
        direction[held] = 0
        self.change(direction, out)
        out[held] = x[held]

    def moduli(self) -> Iterator[tuple[slice, Moduli]]:
        """The tangent at the points, for one window of cells after another."""
        cells, per_cell = len(self._points.cells), len(self._points.reference)
        batch = self._points.window
        shapes = [jet.shape[:2] for jet in self._jets]
        for direction in self._directions:
            direction[...] = 0
        for start in range(0, cells, batch):
            stop = min(start + batch, cells)
            at = slice(start * per_cell, stop * per_cell)
            blocks = {
                (f, g): np.empty((*shapes[f], *shapes[g], at.stop - at.start))
                for f, g in product(range(len(shapes)), repeat=2)
            }
            for g, direction in enumerate(self._directions):
                for e, j in np.ndindex(shapes[g]):
                    direction[e, j] = 1
                    self._tangent(at)
                    direction[e, j] = 0
                    for f, loads in enumerate(self._loads):
                        blocks[f, g][:, :, e, j] = loads[..., : at.stop - at.start]
            yield slice(start, stop), blocks

    def assemble_tangent(self, matrix: PETSc.Mat) -> None:
        """Write the tangent into a matrix. Collective."""
        if matrix.assembled:
            matrix.zeroEntries()
        for cells, blocks in self.moduli():
            tables = [field.cell_tables(cells) for field in self._fields]
            indices = [self.unknowns.cell_indices(f, cells) for f in range(len(tables))]
            for (f, g), moduli in blocks.items():
                values = cell_matrices(tables[f], moduli, tables[g])
                matrix.setValuesRCV(indices[f], indices[g], values, addv=True)
        for g, block in enumerate(self.further() if self.further else ()):
            self.unknowns.add(matrix, block, (0, g))
        self.unknowns.finish(matrix)


def _parts(jet: Array) -> list[Array]:
    """Views of the value and of the slopes in a jet, in the shapes that UFL gives them."""
    parts = [jet[0], jet[1:].swapaxes(0, 1)][: min(len(jet), 2)]
    return [part[0] for part in parts] if jet.shape[1] == 1 else parts


def cell_matrices(test: Array, moduli: Array, trial: Array) -> Array:
    """K[c, (a, i, b, j)] = Σ test[c, q, d, a] moduli[d, i, e, j, (c, q)] trial[c, q, e, b]."""
    cells, points, _, a = test.shape
    d, i, e, j, _ = moduli.shape
    half = moduli.transpose(4, 0, 1, 3, 2).reshape(cells, points, d * i * j, e) @ trial
    whole = test.reshape(cells, points * d, a).swapaxes(1, 2) @ half.reshape(cells, points * d, -1)
    return whole.reshape(cells, a, i, j, -1).swapaxes(3, 4).reshape(cells, -1)
