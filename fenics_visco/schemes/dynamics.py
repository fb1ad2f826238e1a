"""The steps of a dynamic scheme: generalized-α for first-order systems, around any stage."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.schemes.end_values import EndValues
from fenics_visco.schemes.mixed import Linearised
from fenics_visco.schemes.predictor import Predictor
from fenics_visco.schemes.scheme import Memory, Solution, Stepper, Stored, between
from fenics_visco.schemes.stage import Known, Stage
from fenics_visco.schemes.start import Start, Started
from fenics_visco.solvers.newton import Newton

#: A step that is shorter than this share of those before it begins with a new start.
_ABRUPT = 1 / 16


class _Rates(NamedTuple):
    """The scheme's own U̇, V̇, Ṗ and Θ̇, and the pressures and reactions of the last steps.

    Attributes:
        stride: The length of step whose error, of O(Δt²), the velocity has in the constraint.
    """

    U: Array
    V: Array
    P: Array
    T: Array
    ends: EndValues
    stride: float = 0.0


class DynamicStepper(Stepper):
    """Solves the stage, and carries its result to the end of the step."""

    order = 3
    _rates: _Rates
    _predictor: Predictor

    def __init__(
        self,
        rho_inf: float,
        stage: Callable[[Model, Newton, float], Stage],
        model: Model,
        solver: Newton,
        U0: Expr | None,
        V0: Expr | None,
    ) -> None:
        super().__init__(model, solver)
        self._alpha_m = (3 - rho_inf) / (2 * (1 + rho_inf))
        self._alpha_f = self._gamma = 1 / (1 + rho_inf)
        self._rho_inf = rho_inf
        start = Start(model, solver, self._instant, 0.0)
        self._go_to(*self._with_rates(start.from_fields(U0, V0)))
        self._stage = stage(model, solver, self._alpha_f)
        self._stage.begin(self.solution.displacement, self.solution.pressure, resumed=False)
        incompressible = not all(region.compressible for region in model.regions)
        self._restarts = self._stage.keeps_volume and incompressible

    def attempt(self, dt: float, time: float, *, persist: bool = False) -> Solution:
        """The solution after a step of dt."""
        model, system = self._model, self._stage.system
        old, rates = self._from = self._origin(dt)
        alpha_f, alpha_m, held = self._alpha_f, self._alpha_m, model.supports.held
        # Y(n+α_f) = Y(n) + lead Ẏ(n) + k Ẏ(n+α_m), for Y = U, V and P.
        k = alpha_f * dt * self._gamma / alpha_m
        lead, (U_rate, share) = alpha_f * dt - k, self._displacement_rate(dt)
        V_known, P_known = old.velocity + lead * rates.V, old.pressure + lead * rates.P
        if self._stage.keeps_volume:
            ratio = k / (k + lead * share)
            known = Known(old.displacement, V_known, old.pressure, lead / k * U_rate, ratio)
        else:
            known = Known(old.displacement + lead * U_rate, V_known, P_known, 0 * V_known)
        if model.supports.moving:
            known = self._move_supports(known, k, dt, time)
        known = known._replace(V=V_known / known.ratio + known.slip)

        stage_time = old.time + alpha_f * dt
        model.set_time(stage_time)
        system.loads = model.loads.assemble()
        T_rate = rates.T
        if heat := model.heat:
            T_rate = (alpha_f * (heat.new - heat.old) - lead * rates.T) / k
            heat.set_rate(T_rate)
            heat.go(alpha_f)
        self._stage.prepare(known, k, alpha_f * dt)
        x, P_within = self._solve(stage_time, known, k)
        V_within = known.ratio * (x - known.slip)
        U_rate = U_rate + share * V_within

        within = system.reactions()
        ends = rates.ends.extended(time, np.append(P_within, within[held]), alpha_f)
        P, reactions = self._unpack(ends.without_sawtooth() if alpha_f == 0.5 else ends.values[0])
        P = np.where(model.compressible, ends.values[0][: P.size, None], P)
        forces = between(old.forces, system.applied + within, 1 / alpha_f)
        U = between(old.displacement, known.U + k * x, 1 / alpha_f)
        V = between(old.velocity, V_within, 1 / alpha_f)
        if heat:
            heat.go(1.0)
        self._instant.advance(U, dt)
        kinetic, potential, rate = self._instant.measure(V, P)

        self._within = stage_time, np.append(V_within, P_within)
        self._new_rates = _Rates(
            between(U_rate, x - lead / k * U_rate if self._stage.keeps_volume else x, 1 / alpha_m),
            between(rates.V, (V_within - V_known) / k, 1 / alpha_m),
            between(rates.P, model.compressible * (P_within - P_known) / k, 1 / alpha_m),
            between(rates.T, T_rate, 1 / alpha_m),
            ends,
            max(dt, rates.stride * self._rho_inf**0.5),
        )
        dissipated, work = self._stage.accounts(x) or (
            dt * (old.dissipation_rate + rate) / 2,
            self._work(forces, U),
        )
        return Solution(
            *(time, U, V, P, reactions, forces, kinetic, potential, rate),
            dissipated=old.dissipated + dissipated,
            external_work=old.external_work + work,
            dt=dt,
        )

    def _origin(self, dt: float) -> tuple[Solution, _Rates]:
        """The solution and the rates that a step of dt begins with.

        A much shorter step would have to remove the velocity's error in the constraint within its
        own length, by a spike in the pressure. So that error is projected out before.
        """
        model, old = self._model, self.solution
        if not (self._restarts and dt < _ABRUPT * self._rates.stride):
            return old, self._rates
        start = Start(model, self._solver, self._instant, old.time)
        new, rates = self._with_rates(start.within_motion(old, self._rates.V, dt))
        lost = old.kinetic - new.kinetic
        if model.supports.moving or model.heat:
            new = replace(new, external_work=old.external_work - lost)
        else:
            new = replace(new, dissipated=old.dissipated + max(lost, 0))
        return new, rates._replace(T=self._rates.T)

    def _displacement_rate(self, dt: float) -> tuple[Array, float]:
        """The U̇(n) for a step of dt, as a known part and a multiple of V(n+α_f) to add to it.

        The scheme's U̇(n) stands for the rate at t(n) + (α_f - α_m) Δt. Where supports or the volume
        bind U itself, it has to be moved at the start and when Δt changes, or else the pressure has
        a spike that no shorter step removes.
        """
        (old, rates), lag = self._from, self._alpha_f - self._alpha_m
        if not self._stage.keeps_volume:
            return rates.U + self._model.supports.moving * lag * (dt - old.dt) * rates.V, 0.0
        if dt < old.dt:
            return between(old.velocity, rates.U, dt / old.dt), 0.0
        # With the step's own mean acceleration. After a sudden load, V̇(n) Δt can be far larger than
        # any velocity that the body reaches.
        share = lag * (1 - old.dt / dt) / self._alpha_f
        return rates.U - share * old.velocity, share

    def _move_supports(self, known: Known, k: float, dt: float, time: float) -> Known:
        """Prescribe U(n+1) on the supports, and the slip that gives them their V(n+1) as well."""
        model, (old, _), system = self._model, self._from, self._stage.system
        model.set_time(old.time)
        before, speed = model.supports.motion(2)
        model.set_time(time)
        G, G_dot = model.supports.motion(2)
        # In a very short step, round-off in G and t would act as a large acceleration.
        noise = 1e-14 * (np.abs(G) + np.abs(time * G_dot))
        change, smooth = G - old.displacement, dt * (speed + G_dot) / 2
        change = np.where(np.abs(change - smooth) < noise, smooth, change)
        # A value that the user has changed since the last step moves at the mean rate.
        jump = before - old.displacement
        G_dot += np.where(np.abs(jump) < noise, 0, jump) / dt
        system.prescribed = (old.displacement - known.U + self._alpha_f * change) / k
        velocity = between(old.velocity, G_dot, self._alpha_f)
        slip = system.prescribed - velocity / known.ratio
        return known._replace(slip=np.where(model.supports.held, slip, known.slip))

    def accept(self, new: Solution) -> None:
        """Move on to the last attempt."""
        self._model.internal.accept()
        self._predictor.learn(*self._within)
        self.solution, self._rates = new, self._new_rates

    def memory(self) -> Memory:
        """The rates, and the last pressures and reactions."""
        U, V, P, T, ends, stride = self._rates
        count = len(ends.times) if self._alpha_f == 0.5 else 1
        pressures, reactions = zip(*map(self._unpack, ends.values[:count]), strict=True)
        return {
            "displacement_rate": Stored("velocity", U),
            "velocity_rate": Stored("velocity", V),
            "pressure_rate": Stored("pressure", P),
            "temperature_rate": Stored("velocity", T),
            "stride": Stored(None, np.array([stride])),
            "last_times": Stored(None, np.array(ends.times[:count])),
            "last_pressures": Stored("pressure", np.stack(pressures, axis=-1)),
            "last_reactions": Stored("velocity", np.stack(reactions, axis=-1)),
        }

    def resume(self, solution: Solution, memory: Memory | None) -> None:
        """Go on from a solution. Without a memory, find rates as at the start."""
        if memory is None:
            start = Start(self._model, self._solver, self._instant, solution.time)
            self._go_to(*self._with_rates(start.from_solution(solution)))
        else:
            self._go_to(solution, self._remembered(memory, solution.dt))
        self._stage.begin(solution.displacement, self.solution.pressure, resumed=True)

    def _remembered(self, memory: Memory, dt: float) -> _Rates:
        kept = {name: stored.values for name, stored in memory.items()}
        values = np.vstack(
            [kept["last_pressures"][:, 0], kept["last_reactions"][self._model.supports.held]]
        )
        ends = EndValues(tuple(kept["last_times"].tolist()), tuple(values.T))
        names = "displacement", "velocity", "pressure", "temperature"
        stride = float(kept["stride"][0]) if "stride" in kept else dt
        return _Rates._make([*(kept[f"{name}_rate"] for name in names), ends, stride])

    def _with_rates(self, started: Started) -> tuple[Solution, _Rates]:
        new, A, P_rate = started
        values = np.append(new.pressure, new.reactions[self._model.supports.held])
        ends = EndValues((new.time,), (values,))
        return new, _Rates(new.velocity, A, P_rate, np.zeros((len(A), 1)), ends)

    def _go_to(self, new: Solution, rates: _Rates) -> None:
        self._model.internal.accept()
        self.solution, self._rates = new, rates
        value, slope = np.append(new.velocity, new.pressure), np.append(rates.V, 0 * rates.P)
        self._within = new.time, value
        self._predictor = Predictor(self._model.comm, new.time, value, slope, new.velocity.size)

    def errors(self, new: Solution) -> Array:
        """The leading term, a multiple of Δt³ times the third derivative."""
        change = np.where(self._model.supports.held, 0, self._new_rates.V - self._from[1].V)
        return self._errors(new, (1 / 12 + (self._gamma - 0.5) ** 2) * new.dt**2 * change)

    def _solve(self, stage_time: float, known: Known, k: float) -> tuple[Array, Array]:
        model, old, system = self._model, self.solution, self._stage.system
        predicted = self._predictor.predict(stage_time)
        if self._within[0] == stage_time:  # at another temperature
            predicted = self._within[1]

        def guesses() -> Iterator[Array]:
            for V, P in model.unknowns.split(predicted), (old.velocity, old.pressure):
                yield system.join(V / known.ratio + known.slip, P)
            standing_still = (old.displacement - known.U) / k
            if model.supports.moving:
                linearised = Linearised(system, standing_still, old.pressure)
                yield self._solver.solve_linear(linearised, rtol=1e-5)
            else:
                yield system.join(standing_still, old.pressure)

        return system.solve(self._solver, guesses, self._stage.F)

    def _unpack(self, values: Array) -> tuple[Array, Array]:
        """The pressure and the reactions in one of the end values."""
        size, reactions = self._model.pressure.basis.owned, self._model.velocity.zeros()
        reactions[self._model.supports.held] = values[size:]
        return values[:size, None], reactions
