"""The gradients of two-dimensional bodies, against those of the solids that they stand for."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_rectangle

from fenics_visco.algebra.probe import probe
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.spaces.kinematics import Axisymmetric, PlaneStrain, Solid


def on_the_section(x, y):
    return ufl.as_vector([0.3 * x * y, x * x - y, 0.5 * x * ufl.sin(y)])


def extruded(X):
    x, y, _ = on_the_section(X[0], X[1])
    return ufl.as_vector([x, y, 0])


def revolved(X):
    r = ufl.sqrt(X[0] ** 2 + X[2] ** 2)
    c, s = X[0] / r, X[2] / r
    return ufl.as_matrix([[c, 0, -s], [0, 1, 0], [s, 0, c]]) * on_the_section(r, X[1])


@pytest.mark.parametrize(
    ("kind", "solid"), [(PlaneStrain(), extruded), (Axisymmetric(twist=True), revolved)]
)
def test_gradient_is_that_of_the_solid(kind, solid):
    X, x = ufl.variable(ufl.as_vector([1.3, 0.7, 0.0])), ufl.variable(ufl.as_vector([1.3, 0.7]))
    U = on_the_section(*x)
    expected = probe(Solid().gradient(solid(X), ufl.diff(solid(X), X), X))
    assert probe(kind.gradient(U, ufl.diff(U, x), x)) == pytest.approx(expected, abs=1e-14)
    assert probe(kind.gradient(U[1], ufl.diff(U[1], x), x)) == pytest.approx(expected[1])


@pytest.mark.parametrize(
    "kind", [PlaneStrain(), Axisymmetric(twist=False), Axisymmetric(twist=True)]
)
@pytest.mark.parametrize("shape", [(), (3,)])
def test_conjugates_do_the_same_virtual_work(kind, shape):
    rng = np.random.default_rng(0)
    W, slopes, source, flux = (
        ufl.as_tensor(x.tolist()) if x.ndim else ufl.as_ufl(float(x))
        for x in (rng.normal(size=(*shape, *axes)) for axes in ((), (2,), (), (3,)))
    )
    if shape and kind.components == 2:
        W = ufl.as_vector([W[0], W[1], 0])
    X = ufl.as_vector([1.3, 0.7])
    by_value, by_slopes = kind.conjugates(source, flux, X)
    expected = ufl.inner(W, source) + ufl.inner(kind.gradient(W, slopes, X), flux)
    found = ufl.inner(W, by_value) + ufl.inner(slopes, by_slopes)
    assert probe(found) == pytest.approx(probe(expected))


def test_volume_of_a_widened_tube():
    mesh, kind = (
        create_rectangle(MPI.COMM_SELF, [(1, 0), (2, 3)], (1, 1)),
        Axisymmetric(twist=False),
    )
    X = ufl.SpatialCoordinate(mesh)
    U = ufl.as_vector([0.5 + X[0], 0, 0])
    F = ufl.Identity(3) + kind.gradient(U, ufl.grad(U), X)
    form = Compiler(MPI.COMM_SELF).form(ufl.det(F) * kind.weight(X) * ufl.dx)
    assert fem.assemble_scalar(form) == pytest.approx(3 * np.pi * (4.5**2 - 2.5**2))
