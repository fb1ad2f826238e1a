"""UFL expressions compiled to run at points."""

import ctypes
from collections.abc import Callable, Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.algebra.graph import Node, dependents, in_order
from fenics_visco.algebra.lowering import Lowering
from fenics_visco.arguments import Array, Mask
from fenics_visco.kernels import codegen
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.kernels.symbols import Slot, Symbol, is_changeable

#: Pairs of an expression and an array of its shape, with one more axis for the points.
Outputs: TypeAlias = Sequence[tuple[Expr, Array | Slot]]
#: A symbol, and the index of one of its entries.
Direction: TypeAlias = tuple[Symbol, tuple[int, ...]]
#: One component of an array: the array, and the index of the component.
_Row: TypeAlias = tuple[Array | Slot, tuple[int, ...]]

#: The base address of an array that is in no slot.
_NO_BASE = np.zeros(1, dtype=np.int64)


class PointKernel:
    """Calling it writes each expression's values into its array.

    Making one is collective; calling it is not.

    Args:
        pieces: Ranges of the points, and the outputs for each.
        count: The number of points. An array with fewer is a window, which holds the range of
            points that the kernel is run at.
        compiler: The compiler.
        sample: Gives the symbol for a term that lives on a mesh, such as a ``fem.Function``.
        costly: If given, the kernel reads the solutions of local equations, and the values of
            library functions, instead of finding them. It enters each such term into its piece's
            dictionary, with the array that another kernel then has to write first.
        directions: Entries of symbols in which the outputs are linear. If given, each array has a
            first axis over those, and gets the derivatives by them. The pieces share the arrays.

    Attributes:
        changeable: Whether it reads a constant or a function that a user can change.
        operations: The most that a piece has for one point.
        live_outputs: Which entries of the outputs it writes. With directions, it leaves out those
            that are always zero.
        live_directions: Which directions it writes the derivatives by.
        table: A struct Piece of jets.c for each piece.
    """

    def __init__(
        self,
        pieces: Sequence[tuple[slice, Outputs]],
        count: int,
        compiler: Compiler,
        sample: Callable[[Expr], Symbol],
        *,
        costly: Sequence[dict[Expr, Array]] | None = None,
        directions: Sequence[Direction] = (),
    ) -> None:
        self._count = count
        graphs = [
            (span, _Graph(outputs, count, sample, costly[k] if costly else None, directions))
            for k, (span, outputs) in enumerate(pieces)
            if outputs
        ]
        self.changeable = any(graph.changeable for _, graph in graphs)
        self.operations = max((graph.operations for _, graph in graphs), default=0)
        live = None
        if directions:
            self.live_outputs = np.any([graph.nonzero for _, graph in graphs], axis=0)
            self.live_directions = np.any([[*map(bool, g.directions)] for _, g in graphs], axis=0)
            live = self.live_outputs, self.live_directions
        self._pieces = [
            (*span.indices(count)[:2], _Code(graph, count, compiler, live))
            for span, graph in graphs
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


class _Graph:
    """Some outputs as scalar operations, and the rows that those read and write."""

    def __init__(
        self,
        outputs: Outputs,
        count: int,
        sample: Callable[[Expr], Symbol],
        stored: dict[Expr, Array] | None,
        directions: Sequence[Direction],
    ) -> None:
        for value, target in outputs:
            if (shape := _array(target).shape)[bool(directions) : -1] != value.ufl_shape:
                raise ValueError(f"cannot store shape {value.ufl_shape} in {shape}")
        lower = Lowering()
        self.nodes = lower.graph.bare([node for value, _ in outputs for node in lower(value).flat])
        self.nonzero = [node is not lower.graph.zero for node in self.nodes]
        self.written = [(out, k) for value, out in outputs for k in np.ndindex(value.ufl_shape)]
        symbols = [_as_symbol(term, sample) for term in lower.inputs]
        self.changeable = any(map(is_changeable, lower.inputs))

        costly = {} if stored is None else lower.costly_terms()

        def differs(node: Node) -> bool:
            return node.op == "part" or (node.op == "input" and not symbols[node.datum[0]].uniform)

        # What is the same at all points is found once, outside the loop.
        varies = dependents(in_order(costly), differs)
        read = varies & costly.keys()

        self.varying: dict[Node, _Row] = {}
        self.uniform: dict[Node, _Row] = {}
        self.directions: list[Node | None] = [None] * len(directions)
        numbers = {(id(symbol), entry): k for k, (symbol, entry) in enumerate(directions)}
        self.operations = len(needed := in_order(self.nodes, is_leaf=read.__contains__))
        for node in needed:
            if stored is not None and node in read:
                self.varying[node] = stored.setdefault(costly[node], np.zeros(count)), ()
            elif node.op == "input":
                symbol, entry = symbols[node.datum[0]], node.datum[1]
                if (id(symbol), entry) in numbers:
                    self.directions[numbers[id(symbol), entry]] = node
                elif symbol.uniform:
                    self.uniform[node] = symbol.array[..., None], entry
                else:
                    self.varying[node] = symbol if isinstance(symbol, Slot) else symbol.array, entry


class _Code:
    """A compiled loop, and the tables of its inputs and outputs."""

    def __init__(
        self, graph: _Graph, count: int, compiler: Compiler, live: tuple[Mask, Mask] | None
    ) -> None:
        nodes, written, directions = graph.nodes, graph.written, []
        if live:
            nodes, directions = (
                list(compress(nodes, live[0])),
                list(compress(graph.directions, live[1])),
            )
            own = list(compress(written, live[0]))
            written = [(out, (d, *k)) for d in np.flatnonzero(live[1]) for out, k in own]
        # Level 3 takes twice as long to compile, and gains nothing on one straight loop.
        source = codegen.point_loop(nodes, list(graph.varying), list(graph.uniform), directions)
        self.run = compiler.load(source, level=2).run
        self.run.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * 2
        self.run.restype = None
        # The tables hold bare addresses, so what they point into must stay alive.
        rows = [*graph.varying.values(), *graph.uniform.values()], written
        self._alive = rows, [_table(own, count) for own in rows]
        self.tables = [table.ctypes.data for table in self._alive[1]]


def _as_symbol(term: Expr, sample: Callable[[Expr], Symbol]) -> Symbol:
    if isinstance(term, Symbol):
        return term
    if not isinstance(term, fem.Constant):
        return sample(term)
    if term.dtype != np.float64:
        raise TypeError(f"a fem.Constant must hold float64, not {term.dtype}")
    return Symbol(term.value, uniform=True)


def _array(source: Array | Slot) -> Array:
    return source.array if isinstance(source, Slot) else source


def _table(rows: Sequence[_Row], count: int) -> np.ndarray:
    """The struct Row of the generated code for each component."""
    table = []
    for source, entry in rows:
        base, row = source.address if isinstance(source, Slot) else _NO_BASE, _array(source)[entry]
        offset = row.ctypes.data - base[0]
        table.append((base.ctypes.data, offset, row.strides[0] // 8, len(row) < count))
    return np.array(table, dtype=np.int64)
