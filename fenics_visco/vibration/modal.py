"""The natural frequencies, shapes and loss factors of a preloaded body."""

from collections.abc import Sequence
from contextlib import closing
from os import PathLike

import numpy as np

from fenics_visco.arguments import Array, Complex, integer
from fenics_visco.errors import StabilityWarning, warn
from fenics_visco.model.model import Model
from fenics_visco.problem import Problem, View, view_of
from fenics_visco.ranks import total
from fenics_visco.results.oscillation import Oscillation
from fenics_visco.state import TEMPERATURE
from fenics_visco.storage.vibration_files import VibrationFiles, check_fields
from fenics_visco.vibration.amplitudes import Amplitudes
from fenics_visco.vibration.eigenvectors import ShiftInvert
from fenics_visco.vibration.excitation import Excitation
from fenics_visco.vibration.free_system import FreeSystem
from fenics_visco.vibration.linearisation import MASS, Linearisation
from fenics_visco.vibration.mode_list import ModeList
from fenics_visco.vibration.ritz import REPEATED, Mode, Subspace

#: The shift, as a share of the squared frequency of a shear wave across the body.
_SHIFT = 1e-6
#: So many modes are found beyond those that are asked for, as damping may change their order.
_SPARE = 4
#: A loss factor below this is flutter, and no round-off.
_FLUTTER = -1e-5
#: A time in which all branches relax.
_LONG_TIME = 1e25
#: The frequencies at which the moduli have to be right, as multiples of that of a shear wave across
#: the body. There are twelve in each decade.
_BAND = np.geomspace(1e-6, 1e6, 145)
#: A negative imaginary part within this share of the stiffest material's ω² is round-off. That can
#: split two slow modes of one frequency, as flutter does.
_ROUND_OFF = 1e-12
#: The multiples of the shift that are tried in turn, until all eigenvalues lie beyond one.
_LARGER_SHIFTS = 10.0 ** np.arange(2, 14, 2)
#: The shapes are real if no imaginary part has this share of the modal mass.
_IN_PHASE = 1e-10


class Modes(ModeList):
    """What `modes` has found, in rising order.

    ``modes[k]`` is the oscillation in mode k, which `save_picture`, `reaction` and the other
    results take in place of a problem.

    Attributes:
        omega: The angular frequencies. A rigid mode has 0, and one that buckles -√(-ω²).
        loss_factors: The η in each eigenvalue ω² (1 + iη), which is twice the damping ratio.
        shapes: The displacements as DOLFINx functions, each with a modal mass of 1. They are
            complex if damping makes the parts of any mode move out of phase.
        stable: Whether the body stays in its state if it is disturbed.
    """

    def __init__(
        self, oscillations: list[Oscillation], loss_factors: Array, *, stable: bool
    ) -> None:
        super().__init__(oscillations)
        self.loss_factors = loss_factors
        self.stable = stable
        self.omega = np.array([mode.omega for mode in oscillations])

    def __repr__(self) -> str:
        lines = [f"mode {'omega':>12} {'omega / 2π':>12} {'loss factor':>12}"]
        for k, (omega, eta) in enumerate(zip(self.omega, self.loss_factors, strict=True)):
            if omega == 0:
                note = "  rigid"
            elif omega < 0 or eta < _FLUTTER:
                note = "  unstable"
            else:
                note = ""
            lines.append(f"{k:4} {omega:12.6g} {omega / (2 * np.pi):12.6g} {eta:12.4g}{note}")
        return "\n".join(lines)


def modes(
    problem: Problem,
    count: int,
    *,
    output: str | PathLike[str] | None = None,
    fields: Sequence[str] = ("displacement",),
) -> Modes:
    """The lowest modes of vibration about the present state, which stays unchanged. Collective.

    Each mode has the moduli at its own frequency. All supports stay still. A warning follows if
    the state is unstable.

    Args:
        problem: The problem, after its preload has settled. Its materials need a density, unless
            a `RigidBody` has a mass.
        count: How many modes to find, with the rigid ones of a body that is free to move.
        output: A folder for ``modes.csv`` and the field files.
        fields: The fields to write there for each mode.

    Returns:
        An object with ``omega``, ``loss_factors``, ``shapes`` and ``stable``, which prints as a
        table. Its item k stands for the problem in `save_picture` and in other results.

    Example:
        The first six modes, and a picture of the lowest:

        ```python
        found = modes(problem, 6)
        print(found)
        save_picture(found[0], "first_mode.png", "displacement")
        ```
    """
    view = view_of(problem)
    model = view.model
    count = integer("count", count, least=1)
    if output is None:
        fields = ()
    check_fields(view, fields, output)
    if model.temperature:
        model.temperature.set(view.state[TEMPERATURE])
    model.set_time(view.state.time)
    found = _found(view, count, without_swelling=False)
    if not found.stable:  # which may be no buckling, but local swelling
        found = _found(view, count, without_swelling=True)
    omega, eta = found.omega, found.loss_factors
    with closing(VibrationFiles(view, output, "modes", fields)) as files:
        for k, oscillation in enumerate(found):
            files.add(oscillation, {"mode": k, "omega": omega[k], "loss_factor": eta[k]}, k)
    if not found.stable:
        how = "it buckles, at once or by creep"
        if (eta < _FLUTTER).any() and not (omega < 0).any():
            how = "a mode flutters, with a negative loss factor"
        message = f"at t = {view.state.time:.6g} the state is unstable: {how}."
        warn(StabilityWarning, message, model.comm)
    return found


def _found(view: View, count: int, *, without_swelling: bool) -> Modes:
    """The lowest modes, with or without an added stiffness against the elements' spurious ones."""
    model = view.model
    typical, stiffest = _typical_eigenvalues(model)
    band = np.append(0, np.sqrt(typical) * _BAND)
    still = Excitation(model, view.state)
    with closing(Linearisation(view, band, still, without_swelling=without_swelling)) as linear:
        system = FreeSystem(linear)
        amplitudes = Amplitudes(linear, still)
        lowest, stable = _lowest_modes(system, count, _SHIFT * typical)
        values = np.array([mode.eigenvalue for mode in lowest])
        omega = np.sign(values.real) * np.sqrt(np.abs(values.real))
        shapes = _normalised(system, lowest)
        oscillations = [
            amplitudes.oscillation(frequency, mode.coefficients(linear), shape)
            for mode, frequency, shape in zip(lowest, omega.tolist(), shapes, strict=True)
        ]
    is_round_off = (-_ROUND_OFF * stiffest < values.imag) & (values.imag < 0)
    losses = np.where(is_round_off, 0, values.imag)
    eta = np.divide(losses, values.real, np.zeros(count), where=values.real > 0)
    eta += 0.0  # turns -0.0 into 0.0
    stable = stable and not (omega < 0).any() and not (eta < _FLUTTER).any()
    return Modes(oscillations, eta, stable=bool(stable))


def _typical_eigenvalues(model: Model) -> tuple[float, float]:
    """About ω² for the softest material that shears under the whole mass, and for the stiffest."""
    densities, moduli = model.stiffness.means(_LONG_TIME)
    has_density = np.array([region.material.density is not None for region in model.regions])
    mass = (has_density * densities) @ model.regions.volumes
    # A rigid body counts with its mass, and with its moments of inertia over the body's size².
    inertias = [tie.motion.part.mass for tie in model.ties]
    mass += sum(M[0, 0] + np.trace(M[1:, 1:]) / model.points.size**2 for M in inertias)
    if not mass > 0:
        raise ValueError(
            "density is missing: modes needs Material(..., density=...), or a RigidBody with a mass"
        )
    factor = model.volume / model.points.size**2 / mass
    softest = moduli.min() or moduli.max() or 1
    return float(softest * factor), float(moduli.max() * factor)


def _lowest_modes(system: FreeSystem, count: int, shift: float) -> tuple[list[Mode], bool]:
    """The lowest modes of K(ω) z = λ M z, and whether nothing beyond them buckles.

    The rigid modes are known beforehand. For the others, shift-and-invert with the relaxed
    stiffness gives a first subspace. With damping, the modes of the storage stiffness at the
    highest wanted frequency join it. Rayleigh-Ritz in that subspace, which grows by the
    preconditioned residuals, then gives each mode the moduli at its own frequency.
    """
    linear = system.linear
    rigid = system.rigid_modes()
    system.check_held(rigid, static=False)
    available = system.motions_with_mass()
    if available < count:
        why = "" if linear.has_density else ", as only its rigid bodies have a mass"
        raise ValueError(f"count is {count}, but this problem has only {available} modes{why}")
    lowest = [Mode(0j, z + 0j) for z in rigid]
    available -= len(rigid)
    # So many elastic modes are sought by shift-and-invert, and so many of them are converged.
    wanted = min(max(count - len(rigid), 0) + _SPARE, available)
    if not wanted:
        return lowest[:count], True
    elastic = min(max(count - len(rigid), 1), wanted)
    subspace = Subspace(system, rigid, shift, wanted, available)

    def stiffness(omega: float, loss: float = 0.0) -> Array:
        """The coefficients of the storage stiffness, plus a multiple of the loss stiffness."""
        coefficients = linear.coefficients(omega)
        without_mass = np.arange(len(coefficients)) != MASS
        return (coefficients.real + loss * coefficients.imag) * without_mass

    with closing(ShiftInvert(system, stiffness(0), shift)) as relaxed:
        subspace.extend([*relaxed.lowest(wanted, rigid, available)], relaxed.factors)
        negative = relaxed.negative_directions()
        stable = negative <= 0 or (
            not relaxed.factors.symmetric and _is_stable(system, stiffness(0), shift, rigid)
        )
        highest = subspace.modes(elastic)[-1].omega
        if not (linear.is_damped and highest):
            lowest += subspace.converged_modes(elastic, relaxed.factors)
    if linear.is_damped and highest:
        # The parts of the body may stiffen unequally, which brings other modes down.
        with closing(ShiftInvert(system, stiffness(highest), shift)) as stiffer:
            subspace.extend([*stiffer.lowest(wanted, rigid, available)], stiffer.factors)
            values = [mode.eigenvalue for mode in subspace.modes(elastic)]
            lossy = any(value.imag > abs(value.real) for value in values)
            if not lossy:
                lowest += subspace.converged_modes(elastic, stiffer.factors)
        if lossy:  # the storage moduli alone would then converge slowly
            with closing(ShiftInvert(system, stiffness(highest, loss=1), shift)) as stiffest:
                lowest += subspace.converged_modes(elastic, stiffest.factors)
    return sorted(lowest, key=lambda mode: mode.eigenvalue.real)[:count], stable


def _is_stable(system: FreeSystem, stiffness: Array, shift: float, rigid: Array) -> bool:
    """Whether a stiffness that is not symmetric has no negative eigenvalue, however large.

    The shift σ is raised until the symmetric part of K + σ M is positive. All eigenvalues then lie
    to the right of -σ, and the nearest one decides.
    """
    for factor in _LARGER_SHIFTS:
        with closing(ShiftInvert(system, stiffness, factor * shift)) as shifted:
            if shifted.negative_directions() <= 0:
                return shifted.least_eigenvalue(rigid).real > 0
    return False


def _normalised(system: FreeSystem, lowest: list[Mode]) -> np.ndarray:
    """The modes' amplitudes as rows, with a modal mass of 1 and as nearly real as they can be.

    Those of a repeated eigenvalue are made orthogonal in the mass, by Gram-Schmidt.
    """
    comm = system.comm
    linear = system.linear
    mass = linear.only(MASS)
    shapes: list[Complex] = []
    momenta: list[Complex] = []  # M times each shape
    for k, mode in enumerate(lowest):
        x = system.expanded(mode.vector)
        for other, y, My in zip(lowest[:k], shapes, momenta, strict=True):
            if abs(other.eigenvalue - mode.eigenvalue) <= REPEATED * abs(mode.eigenvalue):
                x = x - total(comm, np.vdot(My, x)) * y
        Mx = linear.forces(mass, x)
        square, modal_mass = total(comm, np.array([x @ Mx, np.vdot(x, Mx)]))
        # The phase that makes xᵀ M x positive leaves the least imaginary part.
        factor = np.exp(-0.5j * np.angle(square)) / np.sqrt(modal_mass.real)
        factor *= linear.sign_of(factor * x)
        shapes.append(factor * x)
        momenta.append(factor * Mx)
    lags = total(comm, np.array([x.imag @ Mx.imag for x, Mx in zip(shapes, momenta, strict=True)]))
    return np.real(shapes) if lags.max() < _IN_PHASE else np.array(shapes)
