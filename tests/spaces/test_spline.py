import cases
import numpy as np
import pytest
from dolfinx import fem

import fenics_visco as fv


def continuity(basis, degree, at, width):
    """The highest derivative along z that a random field keeps across the plane z = at."""
    function = fem.Function(basis.function_space)
    random = np.random.default_rng(1).normal(size=(basis.owned, basis.components))
    function.x.array[:] = basis.to_nodes(random).ravel()
    pieces = []
    for side in (-1, 1):
        z = side * np.linspace(0.05, 0.95, degree + 1)
        values = fv.evaluate(function, [(0.3, 0.6, at + width * s) for s in z])
        pieces.append(np.polynomial.polynomial.polyfit(z, values.reshape(len(z), -1)[:, 0], degree))
    return int(np.argmax(np.abs(pieces[0] - pieces[1]) > 1e-7)) - 1


@pytest.mark.parametrize(("p", "a", "b"), [(1, 1, 0), (2, 1, 0), (3, 1, 0), (1, 2, 1), (2, 2, 0)])
def test_continuity(p, a, b):
    space = cases.cube((1, 2, 4), pressure_degree=p, extra_degree=a, extra_continuity=b)
    assert continuity(space.pressure_basis, p, 0.5, 0.25) == p - 1
    assert continuity(space.vector_basis, p + a, 0.5, 0.25) == p - 1 + b


def test_no_smoother_than_the_geometry():
    patch = fv.splines.box((0, 0, 0), (1, 1, 1)).insert_knots(2, [0.5])
    space = fv.SplineSpace(patch, (1, 1, 4), pressure_degree=3)
    assert continuity(space.vector_basis, 4, 0.5, 0.25) == 0
    assert continuity(space.pressure_basis, 3, 0.5, 0.25) == 0
    assert continuity(space.vector_basis, 4, 0.25, 0.25) == 2


def test_equal_continuity_warns():
    with pytest.warns(UserWarning, match="not inf-sup stable"):
        cases.cube(extra_continuity=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cells": (1, 1)}, "cells must be three integers"),
        ({"cells": (1, 0, 1)}, r"cells\[1\] must be at least 1"),
        ({"pressure_degree": 0}, "pressure_degree must be at least 1"),
        ({"extra_continuity": 2}, "extra_continuity must not exceed"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        cases.cube(**options)


@pytest.mark.parametrize("left_handed", [False, True])
def test_coordinates_are_the_coefficients_of_the_position(left_handed):
    basis = fv.SplineSpace(cases.elbow(left_handed=left_handed), (3, 2, 1)).vector_basis
    nodes = basis.function_space.tabulate_dof_coordinates()
    assert basis.to_nodes(basis.coordinates) == pytest.approx(nodes, abs=1e-12)
