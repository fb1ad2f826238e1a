"""Derivatives in many directions, with their shared work moved out."""

import numpy as np
import pytest

from fenics_visco.algebra.elimination import preaccumulated
from fenics_visco.algebra.graph import OPERATIONS, Graph, in_order


def evaluate(outputs, inputs):
    values = dict(inputs)
    with np.errstate(all="ignore"):
        for node in in_order(outputs, inputs):
            operands = [values[x] for x in node.operands]
            values[node] = OPERATIONS[node.op][0](*operands) if operands else node.datum
    return np.array([values[node] for node in outputs], dtype=float)


def directed_operations(outputs, directions):
    directed = set(directions)
    for node in in_order(outputs):
        if not directed.isdisjoint(node.operands):
            directed.add(node)
    return len(directed) - len(directions)


def inputs_of(graph, name, count):
    return [graph("input", datum=(name, k)) for k in range(count)]


@pytest.mark.parametrize("seed", range(5))
def test_random_linear_graph_keeps_its_values_with_fewer_operations(seed):
    graph, random = Graph(), np.random.default_rng(seed)
    weights, directions = inputs_of(graph, "w", 8), inputs_of(graph, "d", 6)
    nodes = list(directions)
    for _ in range(200):
        (a, b), w = random.choice(nodes[-8:], 2), random.choice(weights)
        nodes.append(random.choice([a + a + w * b, a - b / w, a * w + b]))
    outputs = nodes[-3:]
    cheaper = preaccumulated(outputs, directions, ())
    values = dict(zip(weights + directions, random.uniform(0.5, 1.5, 14), strict=True))
    assert evaluate(cheaper, values) == pytest.approx(evaluate(outputs, values), rel=1e-9)
    assert directed_operations(cheaper, directions) < 0.7 * directed_operations(outputs, directions)


def test_side_of_a_conditional_that_is_not_taken_has_no_effect():
    graph = Graph()
    (w,), (a, b) = inputs_of(graph, "w", 1), inputs_of(graph, "d", 2)
    output = 3 * graph("select", graph("lt", 0, w), (a + b) / w, a - b) + b
    assert evaluate(preaccumulated([output], [a, b], ()), {w: 0.0, a: 5.0, b: 1.0}) == [13]
