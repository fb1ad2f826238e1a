import cases
import numpy as np
import pytest

from fenics_visco import splines

BOX = splines.box((0, 0, 0), (1, 1, 1))
LINEAR = (0, 0, 1, 1)


def inside(patch, count=40):
    lower, upper = ([t[end] for t in patch.knots] for end in (0, -1))
    return np.random.default_rng(0).uniform(lower, upper, (count, 3))


def test_tube_is_round():
    tube = splines.tube(1.0, 3.0, 2.0)
    uvw = inside(tube)
    x = tube.evaluate(uvw)
    assert np.hypot(x[:, 0], x[:, 1]) == pytest.approx(1 + 2 * uvw[:, 1], abs=1e-14)
    assert x[:, 2] == pytest.approx(2 * uvw[:, 2], abs=1e-14)


def test_refinement_keeps_the_geometry():
    patch = cases.elbow()
    finer = patch.insert_knots(0, [0.1, 2, 2]).elevate_degree(0, 2).elevate_degree(2)
    assert finer.degrees == (4, 1, 2)
    assert finer.control_points.shape == (12, 2, 3, 3)
    assert finer.evaluate(inside(patch)) == pytest.approx(patch.evaluate(inside(patch)), abs=1e-13)


def test_agrees_with_splinepy():
    splinepy = pytest.importorskip("splinepy")
    spline = splinepy.helpme.create.disk(2.0, inner_radius=1.0, angle=120, n_knot_spans=2)
    spline = spline.nurbs.create.extruded([0.1, 0, 1.5])
    patch = splines.Patch.from_splinepy(spline)
    assert patch.evaluate(inside(patch)) == pytest.approx(spline.evaluate(inside(patch)), abs=1e-13)


@pytest.mark.parametrize(
    ("knots", "words"),
    [
        ((0, 1, 0, 1), "must not decrease"),
        ((0, 0.2, 0.8, 1), "must be open"),
        ((0, 0, 0, 0), "must be open"),
        ((0, 0, 1), "at least 4 knots"),
        ((0, 0, 0.5, 0.5, 1, 1), "cuts the body"),
        ((0, 0, np.nan, 1), "finite"),
    ],
)
def test_bad_knot_vector(knots, words):
    with pytest.raises(ValueError, match=rf"knots\[1\].*{words}"):
        splines.Patch((1, 1, 1), [LINEAR, knots, LINEAR], BOX.control_points)


def test_flat_list_of_control_points_is_ambiguous():
    with pytest.raises(ValueError, match="which index runs fastest"):
        splines.Patch((1, 1, 1), [LINEAR] * 3, BOX.control_points.reshape(-1, 3))


def test_weights_must_be_positive():
    with pytest.raises(ValueError, match="weights must be positive"):
        splines.Patch((1, 1, 1), [LINEAR] * 3, BOX.control_points, np.zeros((2, 2, 2)))
