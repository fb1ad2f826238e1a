"""Laws at a point, against stresses worked out by hand."""

from mpi4py import MPI

import cases
import numpy as np
import pytest
import ufl

import fenics_visco as fv
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.kernels.kernel import PointKernel
from fenics_visco.kernels.symbols import Symbol, number
from fenics_visco.materials import response

I = np.eye(3)
F = I + np.array([[0.3, 0.2, -0.1], [0.05, -0.1, 0.25], [0.1, -0.15, 0.2]])
C = np.linalg.det(F) ** (-2 / 3) * F.T @ F
C1, C2 = 0.6, 0.4


def at_point(expression):
    out = np.zeros((*expression.ufl_shape, 1))
    PointKernel([(slice(None), [(expression, out)])], 1, Compiler(MPI.COMM_WORLD), None)()
    return out[..., 0]


def piola(S):
    J = np.linalg.det(F)
    return J ** (-2 / 3) * F @ S - np.vdot(S, C) / 3 * np.linalg.inv(F).T


def mooney_rivlin(C):
    return C1 * I + C2 * (np.trace(C) * I - C)


def after_a_jump(branches, *times, energy=None):
    """The stress once F has been reached in the first of these times and held for the others."""
    material = fv.Material(energy or fv.MooneyRivlin(C1, C2), branches)._with_numbers_as(number)
    strained = Symbol(F, uniform=True)
    state = response.initial_state(material, Symbol(I, uniform=True))
    for h in times:
        state = {k: Symbol(at_point(T), uniform=True) for k, T in state.items()}
        state = response.advance(material, strained, state, number(h))
    return at_point(response.piola_stress(material, strained, ufl.zero(), state))


def test_users_own_energy():
    stress = after_a_jump([], energy=lambda C: 0.7 * (ufl.exp(1.5 * (ufl.tr(C) - 3)) - 1))
    assert stress == pytest.approx(piola(2.1 * np.exp(1.5 * (np.trace(C) - 3)) * I), abs=1e-13)


def test_neo_hookean():
    assert after_a_jump([], energy=fv.NeoHookean(2.0)) == pytest.approx(piola(2 * I), abs=1e-14)


@pytest.mark.parametrize("model", ["HS", "MIPC"])
@pytest.mark.parametrize("hold", [0.4, 100.0])
def test_relaxes_to_the_equilibrium_stress(model, hold):
    stress = after_a_jump([cases.branch(model, 0.9, 0.8, 0.5)], 1e-14, hold)
    if model == "HS":
        viscous = 0.8 * (C - I)
    else:
        Q = 0.9 * (mooney_rivlin(C) - mooney_rivlin(I))
        viscous = 0.9 * C2 * (np.trace(Q) * I - Q) / 0.8
    expected = piola(mooney_rivlin(C) + np.exp(-hold / 0.5) * viscous)
    assert stress == pytest.approx(expected, abs=1e-12)


def test_identical_chain_keeps_a_viscous_stress():
    stress = after_a_jump([cases.branch("IPC", 0.9, 0.8, 0.5)], 1e-14, 100.0)
    E = 0.9 * (mooney_rivlin(C) - mooney_rivlin(I)) / (2 * 0.8)
    lasting = 0.9 * mooney_rivlin(C) - 2 * 0.9 * C2 * (np.trace(E) * I - E)
    assert stress == pytest.approx(piola(mooney_rivlin(C) + lasting), abs=1e-12)
    assert np.abs(piola(lasting)).max() > 0.1


@pytest.mark.parametrize("x", [1e-9, 0.3, 50.0, 1e6])
@pytest.mark.parametrize("recurrence", ["exact", "midpoint"])
def test_recurrences(recurrence, x):
    stress = after_a_jump([fv.HolzapfelSimo(0.8, 0.5, recurrence=recurrence)], 0.5 * x)
    k = -np.expm1(-x) / x if recurrence == "exact" else np.exp(-x / 2)
    assert stress == pytest.approx(piola(mooney_rivlin(C) + k * 0.8 * (C - I)), abs=1e-14)


def test_linear_branch_with_an_initial_stress():
    Q0 = np.array([[0.1, 0.2, 0], [0.2, -0.3, 0.05], [0, 0.05, 0.4]])
    own = fv.LinearBranch(lambda C: 0.25 * ufl.inner(C, C), 2.0, 0.5, initial_stress=Q0)
    stress = after_a_jump([own, fv.HolzapfelSimo(0.8, 1.0)], 1e-14, 0.2)
    viscous = np.exp(-0.4) * (Q0 + C - I) / 2.0 + np.exp(-0.2) * 0.8 * (C - I)
    assert stress == pytest.approx(piola(mooney_rivlin(C) + viscous), abs=1e-12)
