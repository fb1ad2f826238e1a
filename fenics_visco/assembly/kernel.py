"""UFL expressions compiled to run at points."""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.signature import compute_expression_signature
from ufl.classes import Coefficient, CompoundDerivative, GeometricQuantity, Label
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fenics_visco.arguments import Array
from fenics_visco.assembly import codegen
from fenics_visco.assembly.compiler import Compiler
from fenics_visco.assembly.symbols import NOWHERE, Symbol

#: Pairs of an expression and an array of its shape, with one more axis for the points.
Outputs: TypeAlias = Sequence[tuple[Expr, Array]]


class PointKernel:
    """Calling it writes each expression's values into its array.

    Making one is collective; calling it is not.

    Args:
        pieces: Ranges of the points, and the outputs for each.
        count: The number of points. An array with fewer is a window, which holds the range of
            points that the kernel is run at.
        compiler: The compiler.
        sample: Gives the symbol for a term that lives on a mesh, such as a ``fem.Function``.

    Attributes:
        table: A struct Piece of jets.c for each piece.
    """

    def __init__(
        self,
        pieces: Sequence[tuple[slice, Outputs]],
        count: int,
        compiler: Compiler,
        sample: Callable[[Expr], Symbol],
    ) -> None:
        self._count = count
        self._pieces = [
            (*span.indices(count)[:2], _Code(outputs, count, compiler, sample))
            for span, outputs in pieces
            if outputs
        ]
        self.table = np.array(
            [
                [begin, end, ctypes.cast(code.run, ctypes.c_void_p).value, *code.tables]
                for begin, end, code in self._pieces
            ],
            dtype=np.int64,
        )

    def __call__(self, points: slice = slice(None)) -> None:
        """Run at all points, or at a range of them."""
        first, last, _ = points.indices(self._count)
        for begin, end, code in self._pieces:
            code.run(first, max(first, begin), min(last, end), *code.tables)


class _Code:
    """A compiled loop, and the tables of its inputs and outputs."""

    def __init__(
        self, outputs: Outputs, count: int, compiler: Compiler, sample: Callable[[Expr], Symbol]
    ) -> None:
        for value, array in outputs:
            if array.shape[:-1] != value.ufl_shape:
                raise ValueError(f"cannot store shape {value.ufl_shape} in {array.shape}")
        entries = [v[i] if i else v for v, _ in outputs for i in np.ndindex(v.ufl_shape)]
        vector = ufl.as_vector(entries)
        if any(isinstance(term, CompoundDerivative) for term in _terms(vector)):
            vector = expand_derivatives(vector)

        symbols = {term: _as_symbol(term, sample) for term in _terms(vector)}
        inputs = [(s.array[..., None] if s.uniform else s.array) for s in symbols.values()]
        uniform = [s.uniform for s in symbols.values() for _ in np.ndindex(s.ufl_shape)]
        vector, numbering = _in_one_constant(vector, symbols)
        signature = compute_expression_signature(vector, numbering)
        self.run = compiler.load(
            repr((signature, uniform, codegen.VERSION, ufl.__version__)),
            lambda: codegen.point_loop(vector, uniform),
        ).run
        self.run.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * 2
        self.run.restype = None
        # The tables hold bare addresses, so what they point into must stay alive.
        self._alive = symbols, outputs, _rows(inputs, count), _rows((a for _, a in outputs), count)
        self.tables = [table.ctypes.data for table in self._alive[2:]]


def _terms(expression: Expr) -> list[Expr]:
    """The inputs of an expression, in an order that its structure alone decides."""
    kinds = ufl.Constant, Coefficient, GeometricQuantity, CompoundDerivative
    found: dict[Expr, None] = {}
    seen, stack = set(), [expression]
    while stack:
        node = stack.pop()
        if isinstance(node, kinds):
            found[node] = None
        elif id(node) not in seen:
            seen.add(id(node))
            stack.extend(node.ufl_operands)
    return list(found)


def _as_symbol(term: Expr, sample: Callable[[Expr], Symbol]) -> Symbol:
    if isinstance(term, Symbol):
        return term
    if not isinstance(term, fem.Constant):
        return sample(term)
    if term.dtype != np.float64:
        raise TypeError(f"a fem.Constant must hold float64, not {term.dtype}")
    return Symbol(term.value, uniform=True)


def _in_one_constant(vector: Expr, symbols: dict[Expr, Symbol]) -> tuple[Expr, dict[object, int]]:
    """The vector in terms of one constant, and numbers that make its signature repeatable."""
    size = sum(int(np.prod(term.ufl_shape)) for term in symbols)
    constant = ufl.Constant(NOWHERE, (size + 1,))
    entries = (constant[k] for k in range(size))

    def take(shape: tuple[int, ...]) -> Expr:
        return ufl.as_tensor([take(shape[1:]) for _ in range(shape[0])]) if shape else next(entries)

    vector = ufl.replace(vector, {term: take(term.ufl_shape) for term in symbols})
    vector = ufl.as_vector([*(vector[k] for k in range(vector.ufl_shape[0])), constant[size]])
    labels = [node for node in unique_pre_traversal(vector) if isinstance(node, Label)]
    return vector, {NOWHERE: 0, constant: 0} | {label: k for k, label in enumerate(labels)}


def _rows(arrays: Iterable[Array], count: int) -> np.ndarray:
    """For each component of each array: its address, its stride, and whether it is a window."""
    rows = [a[i] for a in arrays for i in np.ndindex(a.shape[:-1])]
    return np.array([(r.ctypes.data, r.strides[0] // 8, len(r) < count) for r in rows], np.int64)
