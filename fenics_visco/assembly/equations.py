"""The residual and tangent of equations that are stated at a point."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.unknowns import Unknowns

#: For each field, its value and, if it has one, its Grad. Or what multiplies those in a weak form.
Jets: TypeAlias = Sequence[Sequence[Expr]]

#: Cell matrices are made in batches with about this many numbers in the largest array.
_BATCH = 1 << 20


class Equations:
    """The weak form Σ ∫ W · source + Grad W : flux, summed over the fields.

    Args:
        unknowns: The fields.
        law: From (value, Grad) of each field to its (source, flux). The tangent is its symbolic
            derivative.
    """

    def __init__(self, unknowns: Unknowns, law: Callable[[Jets], Jets]) -> None:
        self.unknowns = unknowns
        self._fields = fields = unknowns.fields
        self._points = points = fields[0].points
        self._jets = [field.jet() for field in fields]
        self._loads = [field.jet() for field in fields]
        self._variables = [
            [ufl.variable(field.value(jet))]
            + ([ufl.variable(field.gradient(jet))] if field.derivatives > 1 else [])
            for field, jet in zip(fields, self._jets, strict=True)
        ]
        self._terms = [[points.weights * term for term in terms] for terms in law(self._variables)]

        outputs: list[tuple[Expr, Array]] = []
        for (source, *flux), loads in zip(self._terms, self._loads, strict=True):
            pulled_back = [ufl.dot(term, points.inverse_jacobian.T) for term in flux]
            outputs += zip([source, *pulled_back], _parts(loads), strict=True)
        self._residual = points.kernel(*outputs)

        # Block (f, g) is (derivative and component of f, derivative and component of g, point).
        self._blocks = {
            (f, g): points.zeros(*self._jets[f].shape[:2], *self._jets[g].shape[:2])
            for f, g in product(range(len(fields)), repeat=2)
        }
        outputs = []
        for (f, g), block in self._blocks.items():
            for term, rows in zip(self._terms[f], _parts(block), strict=True):
                rank = len(term.ufl_shape)
                for variable, out in zip(self._variables[g], _parts(rows, rank), strict=True):
                    outputs.append((ufl.diff(term, variable), out))
        self._tangent = points.kernel(*outputs)

    def residual(self, coefficients: Sequence[Array]) -> tuple[Array, float]:
        """The residual, held rows included, and this rank's sum of its squared terms."""
        for field, values, jet in zip(self._fields, coefficients, self._jets, strict=True):
            field.evaluate(values, jet)
        self._residual()
        parts = [f.integrate(loads) for f, loads in zip(self._fields, self._loads, strict=True)]
        return np.concatenate([forces.ravel() for forces, _ in parts]), sum(s for _, s in parts)

    def assemble_tangent(self, matrix: PETSc.Mat) -> None:
        """Write the tangent at the coefficients of the last residual into the matrix."""
        self._tangent()
        if matrix.assembled:
            matrix.zeroEntries()
        cells, per_cell = len(self._points.cells), len(self._points.reference)
        batch = 1 + _BATCH // (36 * per_cell * self._fields[0].basis.cell_columns.shape[1])
        for start in range(0, cells, batch):
            some = slice(start, min(start + batch, cells))
            tables = [field.cell_tables(some) for field in self._fields]
            indices = [self.unknowns.cell_indices(f, some) for f in range(len(tables))]
            for (f, g), block in self._blocks.items():
                moduli = block[..., some.start * per_cell : some.stop * per_cell]
                values = _cell_matrices(tables[f], moduli, tables[g])
                matrix.setValuesRCV(indices[f], indices[g], values, addv=True)
        held = (self.unknowns.first + np.flatnonzero(self.unknowns.held)).astype(PETSc.IntType)
        matrix.setValuesRCV(held[:, None], held[:, None], np.ones((len(held), 1)), addv=True)
        matrix.assemble()


def _parts(array: Array, axis: int = 0) -> list[Array]:
    """Views of the value and the gradient, in UFL's shapes, of a jet that begins at this axis."""
    before: Any = (slice(None),) * axis
    value, slopes = array[*before, 0], array[*before, 1:].swapaxes(axis, axis + 1)
    parts = [value, slopes] if array.shape[axis] > 1 else [value]
    return [part[*before, 0] for part in parts] if array.shape[axis + 1] == 1 else parts


def _cell_matrices(test: Array, moduli: Array, trial: Array) -> Array:
    """K[c, a, i, b, j] = Σ test[c, q, d, a] moduli[d, i, e, j, (c, q)] trial[c, q, e, b]."""
    cells, points, _, a = test.shape
    d, i, e, j, _ = moduli.shape
    half = moduli.transpose(4, 0, 1, 3, 2).reshape(cells, points, d * i * j, e) @ trial
    whole = test.reshape(cells, points * d, a).swapaxes(1, 2) @ half.reshape(cells, points * d, -1)
    return whole.reshape(cells, a, i, j, -1).swapaxes(3, 4).reshape(cells, -1)
