"""Scalar operations, each of which exists only once."""

from collections.abc import Callable, Container, Hashable, Iterable
from typing import Any

import numpy as np
from scipy import special

#: Operations on doubles and on truth values, as NumPy has them and as C does.
OPERATIONS: dict[str, tuple[Callable[..., Any], str]] = {
    "add": (np.add, "{} + {}"),
    "mul": (np.multiply, "{} * {}"),
    "div": (np.divide, "{} / {}"),
    "neg": (np.negative, "-{}"),
    "abs": (np.abs, "fabs({})"),
    "ln": (np.log, "log({})"),
    "pow": (np.power, "pow({}, {})"),
    "atan2": (np.arctan2, "atan2({}, {})"),
    "erf": (special.erf, "erf({})"),
    "bessel_j": (special.jv, "jn({}, {})"),
    "bessel_y": (special.yv, "yn({}, {})"),
    "select": (np.where, "{} ? {} : {}"),
    "lt": (np.less, "{} < {}"),
    "le": (np.less_equal, "{} <= {}"),
    "eq": (np.equal, "{} == {}"),
    "and": (np.logical_and, "(bool){} & (bool){}"),
    "or": (np.logical_or, "(bool){} | (bool){}"),
    "not": (np.logical_not, "!{}"),
}
for _name in ("sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
    OPERATIONS[_name] = getattr(np, _name), _name + "({})"
for _name in ("sin", "cos", "tan"):
    OPERATIONS[f"a{_name}"] = getattr(np, f"arc{_name}"), f"a{_name}({{}})"

TRUTHS = frozenset({"lt", "le", "eq", "and", "or", "not"})
#: Those that cost far more than reading a number.
CALLS = OPERATIONS.keys() - TRUTHS - {"add", "mul", "div", "neg", "abs", "select", "sqrt"}


class Node:
    """The result of an operation.

    Besides those of `OPERATIONS` there are:

    - "number", "input" and "unknown", which have no operands;
    - "variable" and "frozen", which equal their operand and matter only to derivatives;
    - "root", a system of equations, and "part", one number of its solution.

    Attributes:
        datum: The value of a number, or what tells nodes with the same operands apart.
        age: A node comes after all its operands.
    """

    __slots__ = ("age", "datum", "graph", "op", "operands")

    def __init__(self, graph: "Graph", op: str, operands: tuple["Node", ...], datum: Any) -> None:
        self.graph, self.op, self.operands, self.datum = graph, op, operands, datum
        self.age = len(graph.nodes)

    def __add__(self, other: "Node | float") -> "Node":
        return self.graph("add", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return self.graph("mul", self, other)

    def __neg__(self) -> "Node":
        return self.graph("neg", self)

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -other

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __truediv__(self, other: "Node | float") -> "Node":
        return self.graph("div", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph("div", other, self)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """Calling it gives the node for an operation, simplified as UFL would, and never twice."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, Node] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float) -> Node:
        """A constant. Truth values are 0 and 1."""
        value = float(value) + 0.0
        return self._node("number", (), value, repr(value))

    def __call__(self, op: str, *given: Node | float, datum: Hashable = None) -> Node:
        """The node for an operation."""
        operands = tuple(x if isinstance(x, Node) else self.number(x) for x in given)
        key = operands
        if op in OPERATIONS:
            if all(x.op == "number" for x in operands):
                with np.errstate(all="ignore"):
                    return self.number(OPERATIONS[op][0](*(x.datum for x in operands)))
            if simpler := self._simplified(op, *operands):
                return simpler
            if op in ("add", "mul", "and", "or") and key[0].age > key[1].age:
                key = key[::-1]
        return self._node(op, operands, datum, (op, key, datum))

    def bare(self, outputs: list[Node]) -> list[Node]:
        """The same values without variables, which have kept equal operations apart."""
        new: dict[Node, Node] = {}
        for node in in_order(outputs):
            operands = [new[x] for x in node.operands]
            if node.op in ("variable", "frozen"):
                new[node] = operands[0]
            else:
                new[node] = self(node.op, *operands, datum=node.datum) if operands else node
        return [new[node] for node in outputs]

    def _node(self, op: str, operands: tuple[Node, ...], datum: Any, key: Hashable) -> Node:
        if (node := self.nodes.get(key)) is None:
            node = self.nodes[key] = Node(self, op, operands, datum)
        return node

    def _simplified(self, op: str, a: Node, *others: Node) -> Node | None:
        zero, one = self.zero, self.one
        if not others:
            return a.operands[0] if op == a.op and op in ("neg", "not") else None
        b = others[0]
        if op in ("add", "mul", "and", "or") and b.op == "number":
            a, b = b, a
        match op:
            case "add" if a is zero:
                return b
            case "add" if any(x.op == "neg" and x.operands[0] is y for x, y in ((a, b), (b, a))):
                return zero
            case "mul" | "div" | "and" if a is zero:
                return zero
            case "mul" | "and" if a is one:
                return b
            case "mul" | "div" if a.op == "neg" or (a.op == "number" and a.datum < 0):
                return -self(op, -a, b)
            case "mul" | "div" if b.op == "neg":
                return -self(op, a, -b)
            case "div" if b.op == "number":
                return self("div", one, b) * a
            case "and" | "or" if a is b or a is zero:
                return b
            case "or" if a is one:
                return one
            case "select" if a.op == "number" or b is others[1]:
                return others[a is zero]
            case "pow" if b.op == "number" and b.datum.is_integer() and abs(b.datum) <= 32:
                return self._power(a, int(b.datum))
        return None

    def _power(self, x: Node, n: int) -> Node:
        if n <= 0:
            return 1 / self._power(x, -n) if n else self.one
        half = self._power(x, n // 2)
        return half * half * x if n % 2 else half * half


def in_order(
    outputs: Iterable[Node],
    known: Container[Node] = (),
    is_leaf: Callable[[Node], bool] | None = None,
) -> list[Node]:
    """The nodes that the outputs need, each after its operands, without those that are known."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(node, False) for node in outputs][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen and node not in known:
            seen.add(node)
            stack.append((node, True))
            if not (is_leaf and is_leaf(node)):
                stack.extend((x, False) for x in reversed(node.operands))
    return order


def dependents(nodes: Iterable[Node], is_source: Callable[[Node], bool]) -> set[Node]:
    """Among some nodes `in_order`, the sources and all that depend on those."""
    found: set[Node] = set()
    for node in nodes:
        if is_source(node) or not found.isdisjoint(node.operands):
            found.add(node)
    return found
