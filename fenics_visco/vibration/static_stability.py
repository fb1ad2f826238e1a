"""Whether a state is stable, and the shapes in which it is softest."""

from contextlib import closing

import numpy as np

from fenics_visco.arguments import Array, integer
from fenics_visco.buckling.davidson import Davidson, Pencil, RitzPair
from fenics_visco.buckling.softest import NEUTRAL
from fenics_visco.buckling.strain_norm import StrainNorm
from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.problem import Problem, view_of
from fenics_visco.ranks import largest, total
from fenics_visco.results.oscillation import Oscillation
from fenics_visco.state import DISPLACEMENT, TEMPERATURE
from fenics_visco.vibration.amplitudes import Amplitudes
from fenics_visco.vibration.excitation import Excitation
from fenics_visco.vibration.free_system import FreeSystem
from fenics_visco.vibration.linearisation import Linearisation
from fenics_visco.vibration.matrices import Factors
from fenics_visco.vibration.mode_list import ModeList

#: The fewest and the most iterations. A very unstable mode is far from zero, and comes late.
_FEWEST, _MOST = 30, 600
#: The share of a stiffness that its error may be.
_TOLERANCE = 1e-9
#: What is added to the scaled diagonal, so that a body which is free to move has factors.
_REGULARISATION = 1e-12
#: A time in which all branches relax.
_LONG_TIME = 1e25


class Stability(ModeList):
    """What `stability` has found, with the softest mode first.

    Item k is mode k as an oscillation at rest, which `save_picture` takes in place of a problem.

    Attributes:
        stable: Whether the body resists every small disturbance.
        stiffnesses: For each mode u, its second-order work over ∫ μ |Grad u|². That is about 0.5
            for a stocky part and small for a slender one. It passes zero at a critical load.
        shapes: The modes' displacements as DOLFINx functions, whose largest coefficient is 1.
    """

    def __init__(self, oscillations: list[Oscillation], stiffnesses: Array) -> None:
        super().__init__(oscillations)
        self.stiffnesses = stiffnesses
        self.stable = bool((stiffnesses > -NEUTRAL).all())

    def __bool__(self) -> bool:
        return self.stable

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.4g}" for value in self.stiffnesses)
        return f"{'stable' if self.stable else 'unstable'}, with the least stiffnesses {values}"


def stability(problem: Problem, count: int = 1) -> Stability:
    """Whether the present state is stable, and its softest modes. Collective.

    The state stays unchanged, and no density is needed. Viscous branches count as relaxed, so a
    state that buckles by creep is unstable. Supports stay still, closed contacts stay closed and
    stick if they have friction, and any rigid motions of a free body are left out.

    Args:
        problem: The problem.
        count: How many modes to find.

    Returns:
        An object with ``stable``, ``stiffnesses`` and ``shapes``. Its item k stands for the problem
        in `save_picture`.

    Example:
        ```python
        found = stability(problem, 3)
        print(found.stable, found.stiffnesses)
        save_picture(found[0], "buckling_mode.png", "displacement")
        ```
    """
    view = view_of(problem)
    model = view.model
    count = integer("count", count, least=1)
    if model.temperature:
        model.temperature.set(view.state[TEMPERATURE])
    model.set_time(view.state.time)
    if model.supports.has_curved_rollers:
        message = (
            "a curved Roller holds its points on their tangents, so a pressure on it lowers the "
            "stiffnesses, and can make a stable state seem unstable. Use a Contact there."
        )
        warn(AccuracyWarning, message, model.comm)
    norm = view.keep(StrainNorm, lambda: StrainNorm(model))
    norm.set_moduli(model.stiffness.means(_LONG_TIME)[1])
    still = Excitation(model, view.state)
    linear = Linearisation(view, np.zeros(1), still, static=True, without_swelling=True)
    with closing(linear):
        system = FreeSystem(linear)
        pairs = _softest(system, norm, count)
        amplitudes = Amplitudes(linear, still)
        oscillations = []
        for pair in pairs:
            shape = system.expanded(pair.vector)
            size = largest(model.comm, linear.unknowns.field_block(DISPLACEMENT, shape))
            shape *= linear.sign_of(shape) / size
            oscillations.append(amplitudes.oscillation(0.0, linear.coefficients(0.0), shape))
    return Stability(oscillations, np.array([pair.value for pair in pairs]))


def _softest(system: FreeSystem, norm: StrainNorm, count: int) -> list[RitzPair]:
    """The leftmost eigenpairs of the relaxed stiffness, with its factors as the preconditioner.

    If it is symmetric, the search goes on until it has as many negative ones as the factors show.
    """
    comm = system.comm
    unknowns = system.linear.unknowns
    relaxed = system.linear.coefficients(0.0).real
    rigid = system.rigid_modes()
    moves = system.free & ~system.algebraic

    def elastic(z: Array) -> Array:
        return z - total(comm, rigid @ z) @ rigid

    def of_norm(z: Array) -> Array:
        forces = norm.forces(unknowns.field_block(DISPLACEMENT, system.expanded(z)))
        return elastic(system.contracted(unknowns.vector({DISPLACEMENT: forces})))

    def precondition(forces: Array) -> Array:
        return elastic(factors.solve(forces[None])[0])

    if count > (size := int(total(comm, moves.sum()))):
        raise ValueError(f"count is {count}, but this problem has fewer than {size} modes")
    matrix = system.matrix(relaxed)
    diagonal = matrix.createVecLeft()
    diagonal.array_w[:] = _REGULARISATION * moves * bool(len(rigid))
    matrix.setDiagonal(diagonal, addv=True)
    factors = Factors(matrix)
    try:
        if factors.failed:
            raise ValueError("the relaxed stiffness is singular, as if a part had no elasticity")
        negative = min(system.negative_directions(factors), count) if factors.symmetric else 0
        test_factors = moves - 1.0 * system.algebraic
        pencil = Pencil(lambda z: elastic(system.product(relaxed, z).real), of_norm, test_factors)
        davidson = Davidson(comm, pencil, count)
        rng = np.random.default_rng(comm.rank)
        for _ in range(count):
            davidson.extend(precondition(elastic(rng.normal(size=unknowns.size) * moves)))
        for iteration in range(_MOST):
            pairs = davidson.iterate(precondition, count)
            errors = [pair.error / (abs(pair.value) + NEUTRAL) for pair in pairs]
            has_all = sum(pair.value < NEUTRAL for pair in pairs) >= negative
            if not any(errors) or (max(errors) < _TOLERANCE and has_all and iteration >= _FEWEST):
                break
    finally:
        factors.destroy()
    if 0 < len(pairs) < count:
        raise ValueError(f"count is {count}, but this problem has only {len(pairs)} modes")
    return pairs
