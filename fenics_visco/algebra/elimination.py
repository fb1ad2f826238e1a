"""Cheaper formulas for a derivative that is evaluated in many directions.

The nodes that depend on the direction form a linear graph, whose edges carry weights that do not.
Eliminating a vertex multiplies weights, once for all directions. Each edge that is left costs an
operation in every direction.
"""

from collections.abc import Collection, Container, Sequence

from fenics_visco.algebra.graph import Node, in_order


def preaccumulated(
    outputs: Sequence[Node], directions: Collection[Node], known: Container[Node]
) -> list[Node]:
    """The same values, with as much as pays moved into nodes that do not depend on the directions.

    Args:
        outputs: Nodes that are linear in the directions.
        directions: Input nodes.
        known: Nodes that are not to be looked into.
    """
    linear = _LinearGraph(outputs, directions, known)
    linear.simplify(len(directions))
    new: dict[Node, Node] = {}
    for node, weights in linear.sources.items():
        if weights:
            new[node] = sum((w * new[x] for x, w in weights.items()), node.graph.zero)
        elif node.operands:
            new[node] = node.graph(node.op, *(new.get(x, x) for x in node.operands))
        else:
            new[node] = node
    return [new.get(node, node) for node in outputs]


class _LinearGraph:
    """The nodes that depend on the directions, as weighted sums of one another.

    Attributes:
        sources: For each vertex, after those that it depends on, the weights of its sum. It has
            none if it is a direction or stays the operation that it is. A conditional does, as the
            weights on its other side may not be finite.
    """

    def __init__(
        self, outputs: Sequence[Node], directions: Collection[Node], known: Container[Node]
    ) -> None:
        self.sources: dict[Node, dict[Node, Node]] = {node: {} for node in directions}
        self._kept = {*outputs, *directions}
        for node in in_order(outputs, known):
            if varying := [x for x in node.operands if x in self.sources]:
                self.sources[node] = _weights(node, varying)
                if not self.sources[node]:
                    self._kept.update([node, *varying])
        # Dictionaries and not sets, so that the order and thus the code is always the same.
        self._targets: dict[Node, dict[Node, None]] = {node: {} for node in self.sources}
        for node, weights in self.sources.items():
            for source in weights:
                self._targets[source][node] = None

    def simplify(self, count: int) -> None:
        """Eliminate the vertices where that pays over a number of directions, the best first."""
        for factor in (1, 2, 4, count):
            size = 0
            while size != (size := len(self.sources)):  # until a pass eliminates nothing
                for node in reversed([x for x in self.sources if x not in self._kept]):
                    products = len(self.sources[node]) * len(self._targets[node])
                    if products <= factor * (self._edges_saved(node) + 0.5) * 2:
                        self._eliminate(node)

    def _edges_saved(self, node: Node) -> int:
        own, targets = self.sources[node].keys(), self._targets[node]
        return len(own) + len(targets) - sum(len(own - self.sources[x].keys()) for x in targets)

    def _eliminate(self, node: Node) -> None:
        own, zero = self.sources.pop(node), node.graph.zero
        for source in own:
            del self._targets[source][node]
        for target in self._targets.pop(node):
            weights = self.sources[target]
            outer = weights.pop(node)
            for source, inner in own.items():
                weights[source] = weights.get(source, zero) + outer * inner
                self._targets[source][target] = None


def _weights(node: Node, varying: list[Node]) -> dict[Node, Node]:
    """The node as a weighted sum of its varying operands, or nothing if it is none."""
    one, first, last = node.graph.one, node.operands[0], node.operands[-1]
    match node.op, len(varying):
        case "add", 2:
            return {first: one + one} if first is last else {first: one, last: one}
        case "neg", 1:
            return {first: -one}
        case "mul", 1:
            return {first: last} if varying[0] is first else {last: first}
        case "div", 1 if varying[0] is first:
            return {first: 1 / last}
    return {}
