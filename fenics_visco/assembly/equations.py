"""The residual and the tangent of a weak form that is stated at a point."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, product
from typing import TypeAlias

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.sweep import Sweep
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.kernels.kernel import Outputs, PointKernel
from fenics_visco.kernels.symbols import number

#: For each field, its value and, if it has one, its Grad. Or what multiplies those in a weak form.
Jets: TypeAlias = Sequence[Sequence[Expr]]
#: From a region's number and the (value, Grad) of each field, to its (source, flux).
WeakForm: TypeAlias = Callable[[int, Jets], Jets]

#: The tangent at points. Entry (f, g) has the axes of the jets of field f and of field g, and one
#: for the points. It includes the weights, and its slopes are along the cell's own axes.
Moduli: TypeAlias = dict[tuple[int, int], Array]


class PointEquations:
    """The weak form Σ ∫ W · source + Grad W : flux, summed over the fields of some unknowns.

    Attributes:
        tangent: The tangent at the coefficients of the last residual.
    """

    def __init__(self, unknowns: Unknowns, form: WeakForm) -> None:
        self._unknowns, self._form, fields = unknowns, form, unknowns.fields
        self._jets = [field.jet() for field in fields]
        self._shares = number(), number()
        self.tangent = tangent = PointTangent(unknowns, form, self._jets)
        pieces = zip(tangent.integrands, tangent.kernel.needs, strict=True)
        kernel = fields[0].points.piecewise([[*own, *needs] for own, needs in pieces])
        self._residual = Sweep(fields, self._jets, kernel, fields, tangent.loads, squares=True)

    def residual(self, coefficients: Sequence[Array], out: Sequence[Array]) -> float:
        """Write the residual, held rows included; return this rank's sum of its squared terms."""
        return self._residual(coefficients, out)

    def partial_tangent(self, by_value: float, by_gradient: float) -> "PointTangent":
        """The tangent with these shares of its slopes by the first field's value and Grad."""
        self._shares[0].set(by_value)
        self._shares[1].set(by_gradient)
        return self._partial_tangent

    @cached_property
    def _partial_tangent(self) -> "PointTangent":
        return PointTangent(self._unknowns, self._form, self._jets, self._shares)


class PointTangent:
    """The tangent of a weak form at some jets.

    It is never stored: a kernel gives its product with a direction, which is faster than reading
    169 numbers a point.

    Args:
        unknowns: The fields.
        form: The weak form.
        jets: Those of the fields, which the residual's sweep fills.
        shares: Factors on the slopes by the first field's value and by its Grad. Without them the
            kernel reads its costly terms from `kernel.needs`, which the residual has to write.

    Attributes:
        loads: For each field, a window that the kernel writes.
        integrands: For each region, the weak form itself as outputs into those windows.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        form: WeakForm,
        jets: Sequence[Array],
        shares: Sequence[Expr] | None = None,
    ) -> None:
        self.unknowns, self._fields = unknowns, unknowns.fields
        self._points = points = self._fields[0].points
        self._directions, self.loads = ([f.window() for f in self._fields] for _ in range(2))
        # Zeros to differentiate by: along a direction, and by the value of each scalar field.
        step = ufl.variable(ufl.zero())
        self._shifts = [ufl.variable(ufl.zero()) for _ in self._fields]

        arguments = []
        for f, field in enumerate(self._fields):
            readers = [field.value, field.gradient][: min(field.derivatives, 2)]
            steps = [step * share for share in shares] if shares and f == 0 else [step, step]
            value, *gradient = (
                read(jets[f]) + along * read(self._directions[f])
                for read, along in zip(readers, steps, strict=False)
            )
            arguments.append(
                [value + self._shifts[f] if field.components == 1 else value, *gradient]
            )
        self._terms = [
            [self._weighted(*pair) for pair in form(region, arguments)]
            for region in range(len(points.spans))
        ]
        arrays = [part for loads in self.loads for part in _parts(loads)]
        self.integrands: list[Outputs] = [
            list(zip(chain(*terms), arrays, strict=True)) for terms in self._terms
        ]
        self.kernel = points.piecewise(
            [[(ufl.diff(term, step), out) for term, out in own] for own in self.integrands],
            read_costly=shares is None,
        )
        self._sweep = Sweep(self._fields, self._directions, self.kernel, self._fields, self.loads)

    def product(self, direction: Array, out: Array) -> None:
        """Write the fields' rows of the product, held entries included. Collective."""
        self._sweep(self.unknowns.split(direction), self.unknowns.split(out))

    def flux_slope(self, f: int, g: int, out: Array) -> PointKernel:
        """The kernel for the slope of field f's flux by scalar field g, as in `Moduli`."""
        slopes = [ufl.diff(terms[f][1], self._shifts[g]) for terms in self._terms]
        return self._points.piecewise([[(slope, out)] for slope in slopes])

    def moduli(self) -> Iterator[tuple[slice, Moduli]]:
        """The tangent at the points, for one window of cells after another."""
        cells, per_cell = len(self._points.cells), len(self._points.reference)
        batch = self._points.window
        shapes = [direction.shape[:2] for direction in self._directions]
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
                    self.kernel(at)
                    direction[e, j] = 0
                    for f, loads in enumerate(self.loads):
                        blocks[f, g][:, :, e, j] = loads[..., : at.stop - at.start]
            yield slice(start, stop), blocks

    def add_to(self, matrix: PETSc.Mat) -> None:
        """Add the rows and columns that are not held to a matrix."""
        for cells, blocks in self.moduli():
            tables = [field.cell_tables(cells) for field in self._fields]
            indices = [self.unknowns.cell_indices(f, cells) for f in range(len(tables))]
            for (f, g), moduli in blocks.items():
                values = cell_matrices(tables[f], moduli, tables[g])
                matrix.setValuesRCV(indices[f], indices[g], values, addv=True)

    def _weighted(self, source: Expr, flux: Expr | None = None) -> list[Expr]:
        """What multiplies a test function's value, and its slopes along the cell's own axes."""
        points = self._points
        if flux is None:
            return [points.weights * source]
        source, flux = points.kinematics.conjugates(source, flux, points.position)
        return [points.weights * source, ufl.dot(points.weights * flux, points.inverse_jacobian.T)]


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
