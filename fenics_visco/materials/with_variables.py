"""Laws with any internal variables, whose stress and dissipation follow from their energy."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise, product
from typing import Any, ClassVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.algebra.implicit import solve
from fenics_visco.algebra.lowering import is_zero
from fenics_visco.algebra.probe import probe
from fenics_visco.algebra.rewriting import flat_root, rewritten
from fenics_visco.materials.branches import NO_TIME, Branch, State, Work
from fenics_visco.materials.smooth_updates import with_smooth_updates
from fenics_visco.materials.tensors import (
    Energy,
    Layout,
    free_tensor,
    singular_tensor,
    strained_tensor,
    stress_of,
    tensor_near_rest,
)
from fenics_visco.materials.variables import InternalVariable, Point, as_expression


@dataclass(frozen=True)
class WithVariables(Branch):
    """An energy of C and of some `InternalVariable`s.

    Those with a rate step together by Lobatto IIIC, as a flowing branch does. The others are
    updated within its second stage.
    """

    #: Whether it is the package's own, and so needs no guards and never makes energy.
    _trusted: ClassVar[bool] = True
    #: Whether its updates give the same for one step as for many.
    _updates_exactly: ClassVar[bool] = False

    @property
    @abstractmethod
    def _variables(self) -> Sequence[InternalVariable]:
        """The declarations."""

    @abstractmethod
    def _energy(self, s: Point) -> Expr:
        """What it stores."""

    @property
    def _layouts(self) -> dict[str, Layout]:
        return {own.name: own._layout for own in self._variables}

    @property
    def _starts(self) -> State:
        return {own.name: own._start for own in self._variables}

    @property
    def _timed(self) -> list[InternalVariable]:
        return [own for own in self._variables if own.rate]

    @property
    def _updated(self) -> list[InternalVariable]:
        return [own for own in self._variables if own.update]

    @property
    def _relaxing_size(self) -> int:
        return sum(own._layout.size for own in self._timed)

    @property
    def _needs_time(self) -> bool:
        return bool(self._timed) or self._steps_by_time()

    @property
    def _has_updates(self) -> bool:
        return bool(self._updated)

    def start(self, C: Expr, G_eq: Energy) -> State:
        """The variables after a sudden strain from rest."""
        return self._after_updates(C, ufl.Identity(3), self._starts, {}, ufl.as_ufl(NO_TIME))

    def advance(self, C: Expr, C_old: Expr, old: State, h: Expr, G_eq: Energy) -> State:
        """The second stage."""
        return self._stages(C, C_old, old, h)[1]

    def stress(self, C: Expr, state: State, G_eq: Energy) -> Expr:
        """The energy's slope at fixed variables."""
        return stress_of(lambda C: self._stored(C, state), C)

    def stored_energy(self, C: Expr, state: State, G_eq: Energy) -> Expr:
        """The energy."""
        return self._stored(C, state)

    def dissipation_rate(self, C: Expr, state: State) -> Expr:
        """The forces times the rates, for the variables that have one."""
        return self._power(C, state, self._rates(C, state)) if self._timed else ufl.zero()

    def dissipated(self, C: Expr, C_old: Expr, old: State, new: State, h: Expr) -> Expr:
        """What the updates dissipate, and the forces times the changes in both stages."""
        (first, _), by_updates = (
            self._stages(C, C_old, old, h),
            self.dissipated_by_updates(C, C_old, old, new),
        )
        if not self._timed:
            return by_updates
        then, (before, early, late) = self._earlier, map(self._relaxing, (old, first, new))
        power = then._power(C_old, first, early + late - 2 * before) + self._power(
            C, new, late - early
        )
        # What relaxes too fast for the step does so in the jump to the first stage.
        released = then._stored(C_old, old) - then._stored(C_old, first)
        jump = released - then._power(C_old, first, early - before)
        return by_updates + power / 2 + ufl.max_value(jump, 0)

    def dissipated_by_updates(self, C: Expr, C_old: Expr, old: State, new: State) -> Expr:
        """The mean over both ends of the step of the energy that the updates release."""
        if not self._updated:
            return ufl.zero()
        before, after = (
            {own.name: state[own.name] for own in self._updated} for state in (old, new)
        )
        ends = (self._earlier, C_old, old), (self, C, new)
        early, late = (law._stored(C, x | before) - law._stored(C, x | after) for law, C, x in ends)
        # A step that reverses within itself can make the mean negative. Only a law that makes
        # energy has a negative release at the step's end too.
        return ufl.max_value((early + late) / 2, 0 if self._trusted else ufl.min_value(late, 0))

    def over_step(self, C: Expr, C_old: Expr, old: State, h: Expr, G_eq: Energy) -> Work:
        """With the mean of the energies for the variables of both stages."""
        first, last = self._stages(C, C_old, old, h)

        def potential(C: Expr) -> Expr:
            return (self._stored(C, first) + self._stored(C, last)) / 2

        rest = potential(C) - potential(C_old) - self._stored(C, last) + self._stored(C_old, old)
        if not self._trusted:
            return Work(potential, rest)
        return Work(potential, ufl.max_value(rest, 0), ufl.max_value(-rest, 0))

    def perturbed(
        self, C: Expr, C_old: Expr, old: State, shift: Expr, G_eq: Energy
    ) -> tuple[State, Expr]:
        """An update counts where it is smooth. At a kink, as of a maximum, the variable stays."""
        if self._steps_by_time():
            raise ValueError(
                "a vibration cannot linearise an update that uses s.dt; give that InternalVariable "
                "a rate instead"
            )
        shifted = self._unpacked(self._relaxing(old) + shift) if self._timed else {}
        for name in self._isochoric():  # as for a flowing branch
            shifted[name] *= (ufl.det(old[name]) / ufl.det(shifted[name])) ** (1 / 3)
        state = old | shifted
        # The package's own updates are running maxima and lengths of path, which have only kinks.
        if not self._trusted:
            state = with_smooth_updates(self, C, state, C_old, old)
        return state, self._rates(C, state) if self._timed else ufl.zero(1)

    def step_errors(
        self, C: Expr, C_old: Expr, old: State, new: State, h: Expr
    ) -> Iterator[tuple[str, Expr, Expr]]:
        """The gap to the trapezoidal rule, or the change itself if less, as for a fast variable."""
        for own in self._timed:
            change = new[own.name] - old[own.name]
            rates = self._earlier._value(own, C_old, old) + self._value(own, C, new)
            gap = change - h / 2 * (ufl.sym(rates) if own.symmetric else rates)
            squares = (ufl.inner(x, x) for x in (gap, change))
            yield own.name, ufl.min_value(*squares), ufl.inner(new[own.name], new[own.name])

    def update_errors(
        self, C: Expr, C_old: Expr, old: State, new: State, h: Expr
    ) -> tuple[Expr, Expr] | None:
        """Step doubling: what two updates over half the step each would change."""
        if not self._updated or self._updates_exactly:
            return None
        middle = (C + C_old) / 2
        middle *= (ufl.sqrt(ufl.det(C) * ufl.det(C_old)) / ufl.det(middle)) ** (1 / 3)
        timed = [variable.name for variable in self._timed]
        halfway = {name: (old[name] + new[name]) / 2 for name in timed}
        halfway = self._after_updates(middle, C_old, old, halfway, h / 2)
        twice = self._after_updates(C, middle, halfway, {name: new[name] for name in timed}, h / 2)

        stored, at_rest = self._stored(C, new), self._stored(free_tensor(), self._starts)
        # Energies below that of a strain of 1e-4 are mostly round-off.
        least = abs(self._stored(strained_tensor(1e-4), self._starts) - at_rest)
        size = abs(stored - at_rest) + least
        lost = self.dissipated_by_updates(C, C_old, old, new)
        lost_in_halves = self.dissipated_by_updates(middle, C_old, old, halfway)
        lost_in_halves += self.dissipated_by_updates(C, middle, halfway, twice)
        return (
            ufl.as_vector([abs(self._stored(C, twice) - stored), size]),
            ufl.as_vector([abs(lost_in_halves - lost), size + abs(lost)]),
        )

    def samples(self, C: Expr, state: State) -> Iterator[tuple[str, Expr]]:
        """The value of each rate and update, which shows the numbers that are written into it."""
        updated = self._after_updates(C, ufl.Identity(3), state, {}, ufl.as_ufl(0.7))
        for own in self._variables:
            value = self._value(own, C, state) if own.rate else updated[own.name]
            yield f"the {'rate' if own.rate else 'update'} of {own.name}", value

    def _stored(self, C: Expr, state: State) -> Expr:
        return ufl.as_ufl(self._energy(Point({"C": C, **state})))

    def _force(self, C: Expr, state: State, name: str) -> Expr:
        if (layout := self._layouts.get(name)) is None:
            raise AttributeError(f"s.force needs one of {', '.join(self._layouts)}, not {name!r}")
        if layout.symmetric:
            return -stress_of(lambda x: self._stored(C, state | {name: x}), state[name]) / 2
        varied = ufl.variable(state[name])
        return -ufl.diff(self._stored(C, state | {name: varied}), varied)

    def _value(self, variable: InternalVariable, C: Expr, state: State, **step: Any) -> Expr:
        """Its rate or its update, as it is written."""
        function = variable.rate or variable.update
        assert function is not None
        given = [C, *state.values()]

        def force(name: str) -> Expr:
            given.append(self._force(C, state, name))
            return given[-1]

        value = as_expression(function(Point({"C": C, **state, **step}, force)))
        if not self._trusted:
            earlier = step["old"]._values.values() if step else ()
            value = rewritten(value, flat_root, [*given, *earlier])
        return value

    def _after_updates(self, C: Expr, C_old: Expr, old: State, timed: State, h: Expr) -> State:
        """All variables at the end of a step, given those with a rate."""
        state = old | timed
        for variable in self._updated:
            state = state | {variable.name: self._update(variable, C, state, C_old, old, h)}
        return state

    def _update(
        self, variable: InternalVariable, C: Expr, state: State, C_old: Expr, old: State, h: Expr
    ) -> Expr:
        """One variable at the end of a step."""
        value = self._value(variable, C, state, old=Point({"C": C_old, **old}), dt=h)
        return ufl.sym(value) if variable.symmetric else value

    def _relaxing(self, state: State) -> Expr:
        """The variables with a rate, as one vector."""
        packed = (own._layout.pack(state[own.name]) for own in self._timed)
        return ufl.as_vector([entry for vector in packed for entry in vector])

    def _unpacked(self, vector: Expr, first: int = 0) -> State:
        ends = accumulate((own._layout.size for own in self._timed), initial=first)
        return {
            own.name: own._layout.unpack([vector[k] for k in range(*span)])
            for own, span in zip(self._timed, pairwise(ends), strict=True)
        }

    def _rates(self, C: Expr, state: State) -> Expr:
        rates = {own.name: self._value(own, C, state) for own in self._timed}
        return self._relaxing(
            rates | {own.name: ufl.sym(rates[own.name]) for own in self._timed if own.symmetric}
        )

    def _power(self, C: Expr, state: State, change: Expr) -> Expr:
        changes = self._unpacked(change)
        for name in self._isochoric():  # a change of its determinant is only round-off
            changes[name] -= ufl.tr(ufl.inv(state[name]) * changes[name]) / 3 * state[name]
        return sum(ufl.inner(self._force(C, state, name), x) for name, x in changes.items())

    def _stages(self, C: Expr, C_old: Expr, old: State, h: Expr) -> tuple[State, State]:
        if not self._timed:
            return old, self._after_updates(C, C_old, old, {}, h)
        size, before = self._relaxing_size, self._relaxing(old)

        def both(x: Expr) -> tuple[State, State]:
            last = self._after_updates(C, C_old, old, self._unpacked(x, size), h)
            return old | self._unpacked(x), last

        def residual(x: Expr) -> Expr:
            first, last = both(x)
            early, late = self._relaxing(first), self._relaxing(last)
            one = early + late - 2 * before - h * self._earlier._rates(C_old, first)
            two = late - early - h * self._rates(C, last)
            pairs = (one, first), (two, last)
            return ufl.as_vector(
                [x for r, own in pairs for x in self._with_determinants(r, own, old)]
            )

        guess = ufl.as_vector(2 * list(before))
        return both(solve(residual, guess, partial(self._allowed, both), any_size=True))

    def _with_determinants(self, residual: Expr, state: State, old: State) -> Expr:
        """Equations in which a determinant that the rate keeps is kept exactly.

        A long step would otherwise leave it to round-off.
        """
        parts = self._unpacked(residual)
        for name in self._isochoric():
            T, change = state[name], ufl.det(state[name]) - ufl.det(old[name])
            parts[name] += (change - ufl.tr(ufl.inv(T) * parts[name])) / 3 * T
        return self._relaxing(parts)

    def _allowed(self, both: Callable[[Expr], tuple[State, State]], x: Expr) -> Expr:
        """Positive unless a tensor that the energy inverts has stopped being positive definite."""
        least = ufl.as_ufl(1.0)
        for own in self._inverted():
            for T in (state[own.name] for state in both(x)):
                minors = (ufl.tr(T), ufl.tr(ufl.cofac(T))) * own.symmetric
                least = reduce(ufl.min_value, minors, ufl.min_value(least, ufl.det(T)))
        return least

    def _inverted(self) -> list[InternalVariable]:
        """The tensors with a rate for which the energy is not finite if they are singular."""
        state, singular = self._any_state(), singular_tensor()
        tensors = (own for own in self._timed if own._layout.shape == (3, 3))
        return [
            own
            for own in tensors
            if not np.isfinite(probe(self._stored(free_tensor(), state | {own.name: singular})))
        ]

    def _isochoric(self) -> list[str]:
        """The names of the inverted tensors whose rate keeps their determinant, where tried."""

        def keeps(variable: InternalVariable, size: float, changed: bool) -> bool:
            T = tensor_near_rest()
            C, state = strained_tensor(size), self._any_state()
            rate = self._value(variable, C, state | {variable.name: T})
            rate = probe(
                ufl.inv(T) * (ufl.sym(rate) if variable.symmetric else rate), changed=changed
            )
            return bool(abs(rate.trace()) < 1e-9 * np.abs(rate).max())

        trials = list(product((0.5, 1), (False, True)))
        return [own.name for own in self._inverted() if all(keeps(own, *x) for x in trials)]

    def _steps_by_time(self) -> bool:
        """Whether an update uses the length of the step."""
        h, state = ufl.variable(ufl.as_ufl(1.0)), self._any_state()
        new = self._after_updates(free_tensor(), free_tensor(), state, {}, h)
        return not all(is_zero(ufl.diff(new[own.name], h)) for own in self._updated)

    def _any_state(self) -> State:
        """One to try the functions on, about which UFL can simplify nothing."""
        return {
            own.name: own._layout.unpack(ufl.variable(own._layout.pack(own._start)))
            for own in self._variables
        }
