"""From the solution of the free system to what users read."""

from functools import cached_property, partial

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, Complex, by_parts
from fenics_visco.assembly.fields import FieldValues
from fenics_visco.contact.against_obstacle import AgainstObstacle
from fenics_visco.errors import InputWarning, warn
from fenics_visco.ranks import total
from fenics_visco.results.oscillation import Oscillation, Preload, Stresses
from fenics_visco.state import DISPLACEMENT, PRESSURE, VELOCITY
from fenics_visco.vibration.closed_contact import ClosedContact
from fenics_visco.vibration.excitation import Excitation
from fenics_visco.vibration.linearisation import Linearisation
from fenics_visco.vibration.matrices import combined_product, only_rows
from fenics_visco.vibration.moduli import PointModuli

#: A confined part's net change of volume is refused beyond this share of the sum of the local
#: changes' sizes. Less is put down to the discretisation, and removed.
_NET_VOLUME = 1e-3
#: A change of volume below this share of a node spacing² × the largest amplitude is round-off.
_VOLUME_ROUND_OFF = 1e-9


class Amplitudes:
    """The right-hand side of an excitation, and the `Oscillation` of a solution.

    All methods are collective.

    Attributes:
        prescribed: The amplitudes that the supports give, with zero for all others.
    """

    def __init__(self, linear: Linearisation, excitation: Excitation) -> None:
        self._linear = linear
        self._excitation = excitation
        self._preload = Preload(linear.view, linear.state, linear.small.constraints)
        self._stresses = _PointStresses(self._preload, linear.moduli, excitation.active_stress)
        self.prescribed = excitation.prescribed
        self._loads = linear.unknowns.vector(excitation.loads)
        for contact in linear.contacts:
            self._loads += linear.unknowns.vector(
                {DISPLACEMENT: contact.loads(self._shift(contact))}
            )
        shaken = [contact for contact in linear.contacts if self._shift(contact).any()]
        if shaken and not any(contact.is_closed for contact in shaken):
            warn(
                InputWarning,
                f"{shaken[0].term.label} has no pressure, so shaking its obstacle does nothing. "
                "Press it onto the body first.",
                linear.model.comm,
            )

        rows = linear.unknowns.mask({DISPLACEMENT: linear.small.constraints.constrained})
        self._at_supports = [only_rows(matrix, rows) for matrix in linear.matrices]

    def right_hand_side(self) -> Array:
        """The right-hand side f - A(ω) x_prescribed, as one row for each of the matrices.

        At a frequency, the rows are summed with the coefficients of their matrices.
        """
        linear = self._linear
        units = np.eye(len(linear.matrices))
        rows = -np.array([linear.forces(unit, self.prescribed).real for unit in units])
        rows[0] += self._loads
        if undetermined := linear.model.undetermined:
            comm = linear.model.comm
            volumes = linear.unknowns.split(rows[0])[1]
            enclosures = undetermined.enclosures
            net, gross = comm.allreduce(np.array([enclosures @ volumes, enclosures @ abs(volumes)]))
            amplitude = np.abs(self.prescribed).max(initial=0)
            round_off = comm.allreduce(_VOLUME_ROUND_OFF * linear.model.length**2 * amplitude)
            if (np.abs(net) > _NET_VOLUME * gross + round_off).any():
                raise ValueError(
                    "the excitation changes the volume of an incompressible part that the supports "
                    "confine; free a face, or give volumetric=SimoTaylor(kappa)"
                )
            volumes[...] = undetermined.attainable(volumes)
        return rows

    def oscillation(self, omega: float, coefficients: Complex, x: np.ndarray) -> Oscillation:
        """The `Oscillation` of a solution, with its velocities, reactions and contact forces.

        Args:
            omega: The angular frequency, which is negative for a mode that buckles.
            coefficients: The factors on the matrices in the equations that x solves.
            x: The amplitudes of all unknowns.
        """
        linear = self._linear
        model = linear.model
        small = linear.small
        values: dict[str, Complex] = linear.unknowns.blocks(x)
        rate = 1j * max(omega, 0)
        if model.undetermined:
            values[PRESSURE] = by_parts(model.undetermined.normalised, values[PRESSURE])
        unbalanced = combined_product(coefficients, self._at_supports, x) - self._loads
        forces = linear.unknowns.field_block(DISPLACEMENT, unbalanced)
        values["reactions"] = small.constraints.reactions(forces)
        values[VELOCITY] = rate * values[DISPLACEMENT]
        for motion in small.constraints.motions:
            values[motion.keys.velocity] = rate * small.pose(motion, values)
        for term in self._excitation.cavities:
            (key,) = term.unknowns
            slopes = term.enclosure.forces(linear.state.displacement)
            values[f"volume for {key}"] = total(model.comm, np.vdot(slopes, values[DISPLACEMENT]))
        for contact in linear.contacts:
            values |= contact.amplitudes(values, self._shift(contact))
        return Oscillation(
            self._preload, omega, values, partial(self._stresses, max(omega, 0), values)
        )

    def _shift(self, contact: ClosedContact) -> Array:
        """The amplitude of a contact's obstacle, which is zero unless the excitation shakes it."""
        opponent = contact.term.opponent
        still = np.zeros(3)
        if not isinstance(opponent, AgainstObstacle):
            return still
        return self._excitation.shifts.get(opponent.obstacle, still)


class _PointStresses:
    """The stresses of an oscillation at the points. They need no matrix."""

    def __init__(self, preload: Preload, moduli: PointModuli, active: Expr | None) -> None:
        self._model = preload.view.model
        self._moduli = moduli
        self._active = 0.0
        if active is not None:
            self._active = np.einsum("ijn,jkn->ikn", moduli.F, self._model.points.evaluate(active))

    def __call__(self, omega: float, values: dict[str, Complex]) -> Stresses:
        """F and the first Piola stress at the points, each with its amplitude."""
        U, P, gradient = self._fields
        moduli = self._moduli

        def at_points(displacement: Array, pressure: Array) -> Array:
            """Nine rows for the gradient of a real displacement, and one for the pressure."""
            U.set(np.array(displacement))
            P.set(np.array(pressure))
            return np.vstack([gradient().reshape(9, -1), P.value.array])

        rows = by_parts(at_points, values[DISPLACEMENT] + 0j, values[PRESSURE])
        dF = rows[:9].reshape(3, 3, -1)
        dP = rows[9]
        stress_change = moduli.stress_change(omega, dF, dP) + self._active
        return Stresses(moduli.F, moduli.stress, dF, stress_change)

    @cached_property
    def _fields(self) -> tuple:
        """Room for a displacement and a pressure at the points, and a kernel for Grad U."""
        model = self._model
        U = FieldValues(model.vector_field, gradient=True)
        P = FieldValues(model.pressure_field)
        return U, P, model.regions.function(lambda _: U.gradient)
