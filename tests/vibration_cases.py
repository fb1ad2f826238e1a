"""What the tests of vibration share."""

import cases
import numpy as np

import fenics_visco as fv


def sweep(problem, omega, excitation, **record):
    return fv.harmonic_response(problem, omega, excitation, record=record, progress=False)


def settled(problem):
    """The problem after steps that outlast any relaxation."""
    cases.run(problem, None, problem.time + np.array([1e2, 1e5, 1e8, 1e11]))
    return problem


def force_on(where):
    return lambda p: fv.reaction(p, where)


def relaxed_share(omega_tau):
    return 1j * omega_tau / (1 + 1j * omega_tau)


def first_harmonic(problem, omega, steps, cycles, record):
    """The complex amplitudes in the last cycle of a transient run that begins now."""
    times = problem.time + 2 * np.pi / omega * np.arange(1, steps * cycles + 1) / steps
    history = cases.run(problem, None, times, record=record)
    wave = 2 / steps * np.exp(-2j * np.pi * np.arange(1, steps + 1) / steps)
    return {name: wave @ values[-steps:] for name, values in history.items()}
