"""Derivatives of a graph's nodes, as further nodes.

As in UFL, the side of a conditional that is not taken has no effect, even if it is not finite.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from fenics_visco.algebra.graph import TRUTHS, Graph, Node, in_order

# From the graph, the result y and the operands, to the slope by the last operand.
_SLOPES: dict[str, Callable[..., Node]] = {
    "add": lambda g, y, a, b: g.one,
    "mul": lambda g, y, a, b: a,
    "div": lambda g, y, a, b: -y * (1 / b),
    "pow": lambda g, y, a, b: y * g("ln", a),
    "atan2": lambda g, y, a, b: -a / (a * a + b * b),
    "bessel_j": lambda g, y, n, x: (g(y.op, n - 1, x) - g(y.op, n + 1, x)) / 2,
    "bessel_y": lambda g, y, n, x: (g(y.op, n - 1, x) - g(y.op, n + 1, x)) / 2,
    "variable": lambda g, y, x: g.one,
    "neg": lambda g, y, x: -g.one,
    "abs": lambda g, y, x: g("select", g("lt", x, 0), -1, g("select", g("lt", 0, x), 1, 0)),
    "sqrt": lambda g, y, x: 0.5 / y,
    "exp": lambda g, y, x: y,
    "ln": lambda g, y, x: 1 / x,
    "sin": lambda g, y, x: g("cos", x),
    "cos": lambda g, y, x: -g("sin", x),
    "tan": lambda g, y, x: 1 + y * y,
    "sinh": lambda g, y, x: g("cosh", x),
    "cosh": lambda g, y, x: g("sinh", x),
    "tanh": lambda g, y, x: 1 - y * y,
    "asin": lambda g, y, x: 1 / g("sqrt", 1 - x * x),
    "acos": lambda g, y, x: -1 / g("sqrt", 1 - x * x),
    "atan": lambda g, y, x: 1 / (1 + x * x),
    "erf": lambda g, y, x: 2 / math.sqrt(math.pi) * g("exp", -x * x),
}
# Likewise by the first of two.
_FIRST_SLOPES: dict[str, Callable[..., Node]] = {
    "add": lambda g, y, a, b: g.one,
    "mul": lambda g, y, a, b: b,
    "div": lambda g, y, a, b: 1 / b,
    "pow": lambda g, y, a, b: g("select", g("eq", b, 0), 0, b * g("pow", a, b - 1)),
    "atan2": lambda g, y, a, b: b / (a * a + b * b),
}
_CONSTANT = TRUTHS | {"number", "input", "unknown", "frozen", "part"}


def _slope(node: Node, operand: int) -> Node:
    table = _SLOPES if operand == len(node.operands) - 1 else _FIRST_SLOPES
    return table[node.op](node.graph, node, *node.operands)


class Forward:
    """Derivatives by one variable. Those of many nodes share their work."""

    def __init__(self, variable: Node) -> None:
        self._variable, self._known = variable, {variable: variable.graph.one}

    def __call__(self, output: Node) -> Node:
        """The derivative of a node."""
        g, known = output.graph, self._known
        for node in in_order([output], known, self._is_constant):
            known[node] = g.zero
            if self._is_constant(node):
                continue
            changes = [known[x] for x in node.operands]
            if node.op == "select":
                known[node] = g("select", node.operands[0], *changes[1:])
                continue
            for k, change in enumerate(changes):
                if change is not g.zero:
                    known[node] += _slope(node, k) * change
        return known[output]

    def _is_constant(self, node: Node) -> bool:
        return node.op in _CONSTANT or node.age < self._variable.age


def gradient(output: Node, variables: Sequence[Node]) -> list[Node]:
    """The derivatives of one node by several variables, in one sweep backwards."""
    g, oldest, varying = output.graph, min(x.age for x in variables), set(variables)

    def is_constant(node: Node) -> bool:
        return node.op in _CONSTANT or node.age < oldest

    inner = []
    for node in in_order([output], set(variables), is_constant):
        if not is_constant(node) and not varying.isdisjoint(node.operands):
            varying.add(node)
            inner.append(node)

    # What reaches each node, by the condition under which the output depends on that path.
    shares: dict[Node, dict[Node, Node]] = {output: {g.one: g.one}}
    for node in reversed(inner):
        taken = reduce(lambda a, b: g("or", a, b), shares[node])
        weight = _sum(g, shares.pop(node), taken)
        for k, operand in enumerate(node.operands):
            if operand not in varying:
                continue
            if node.op == "select":
                side = node.operands[0] if k == 1 else g("not", node.operands[0])
                path, share = g("and", taken, side), weight
            else:
                path, share = taken, weight * _slope(node, k)
            paths = shares.setdefault(operand, {})
            paths[path] = paths.get(path, g.zero) + share
    return [_sum(g, shares.get(x, {}), g.one) for x in variables]


def _sum(g: Graph, shares: dict[Node, Node], assumed: Node) -> Node:
    terms = (x if path is assumed else g("select", path, x, 0) for path, x in shares.items())
    return sum(terms, g.zero)
