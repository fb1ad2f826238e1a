"""The generalized-α method for first-order systems."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, finite_number
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import response
from fenics_visco.ranks import total
from fenics_visco.schemes.end_values import EndValues
from fenics_visco.schemes.instant import Instant, inversion
from fenics_visco.schemes.mixed import Linearised, MixedSystem
from fenics_visco.schemes.predictor import Predictor
from fenics_visco.schemes.scheme import Scheme, Solution, Stepper
from fenics_visco.schemes.start import consistent_start
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.newton import Newton


@dataclass(frozen=True)
class GeneralizedAlpha(Scheme):
    """Second-order dynamics, with rates at n + α_m and all else at n + α_f.

    α_m = (3 - ρ∞) / (2 (1 + ρ∞)) and α_f = γ = 1 / (1 + ρ∞).

    Args:
        rho_inf: ρ∞, the share that a step keeps of a vibration too fast for it. 1 is the
            mid-point rule, which damps nothing; 0 removes such a vibration at once.
    """

    rho_inf: float = 0.5

    def __post_init__(self) -> None:
        if not 0 <= finite_number("rho_inf", self.rho_inf) <= 1:
            raise ValueError(f"rho_inf must lie in [0, 1], not {self.rho_inf}")

    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        return _Stepper(float(self.rho_inf), model, solver, displacement, velocity)


class _Stage:
    """The equations within a step, for x = U̇(n+α_m) and P(n+α_f).

    U(n+α_f) = U* + k x and V̇(n+α_m) = (x - V*)/k, where U* and V* are known. The constraint is
    on x, which is also V(n+α_f) except on moving supports.
    """

    def __init__(self, model: Model) -> None:
        self._model, field, material = model, model.velocity, model.material
        self._U, self._V = field.jet(), model.points.zeros(1, 3)
        self._k, self._h = k, h = number(), number()
        self._scaled_for = 0.0

        def law(x: Expr, grad_x: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
            self.F = F = ufl.Identity(3) + field.gradient(self._U) + k * grad_x
            state = response.advance(material, F, model.internal.accepted, h)
            return (
                material.density * (x - field.value(self._V)) / k,
                response.piola_stress(material, F, P, state),
                ufl.inner(ufl.cofac(F), grad_x),
            )

        self.system = MixedSystem(model, law)

    def prepare(self, U_known: Array, V_known: Array, k: float, h: float, solver: Newton) -> None:
        """Set U*, V*, k, and the time h from the step's beginning to the stage."""
        model = self._model
        model.velocity.evaluate(U_known, self._U)
        model.velocity.evaluate(V_known, self._V)
        self._k.array[...], self._h.array[...] = k, h
        if not 0.8 * k < self._scaled_for < 1.25 * k:
            density, self.system.modulus = model.mean_moduli(h)
            inertia, stiffness = density * model.length / k, self.system.modulus * k / model.length
            self.system.scale.array[...] = inertia + stiffness
            self._scaled_for = k
            solver.forget_tangent()


class _Stepper(Stepper):
    def __init__(
        self, rho_inf: float, model: Model, solver: Newton, U0: Expr | None, V0: Expr | None
    ) -> None:
        self._model, self._solver = model, solver
        self._alpha_m = (3 - rho_inf) / (2 * (1 + rho_inf))
        self._alpha_f = self._gamma = 1 / (1 + rho_inf)
        self._instant = Instant(model)
        self.solution, self._V_rate = start, A = consistent_start(
            model, solver, self._instant, U0, V0
        )
        self._stage = _Stage(model)
        self._dt, self._U_rate = 0.0, start.velocity
        self._forces = start.reactions + model.loads.assemble()
        self._ends = EndValues((0.0,), (self._algebraic(start.pressure, start.reactions),))
        value = np.concatenate([start.velocity.ravel(), start.pressure.ravel()])
        slope = np.concatenate([A.ravel(), 0 * start.pressure.ravel()])
        self._predictor = Predictor(model.comm, value, slope, start.velocity.size)

    def step(self, dt: float, time: float) -> None:
        model, old, system = self._model, self.solution, self._stage.system
        alpha_f, alpha_m, held = self._alpha_f, self._alpha_m, model.supports.held
        # Y(n+α_f) = Y* + k Ẏ(n+α_m), for Y = U and Y = V.
        k = alpha_f * dt * self._gamma / alpha_m
        U_rate = self._U_rate
        if model.supports.moving:
            # The scheme's U̇(n) stands for the rate at t(n) + (α_f - α_m) Δt. Unless it is moved
            # when Δt changes, and at the start, a support jerks and the pressure has a spike.
            U_rate = U_rate + (alpha_f - alpha_m) * (dt - self._dt) * self._V_rate
        U_known = old.displacement + (alpha_f * dt - k) * U_rate
        V_known = old.velocity + (alpha_f * dt - k) * self._V_rate

        # On a moving support both U(n+1) and V(n+1) are given, so x differs from V(n+α_f).
        slip: Array | float = 0.0
        if model.supports.moving:
            model.set_time(time)
            G, G_dot = model.supports.motion(2)
            system.prescribed = (_between(old.displacement, G, alpha_f) - U_known) / k
            slip = np.where(held, system.prescribed - _between(old.velocity, G_dot, alpha_f), 0)
        stage_time = old.time + alpha_f * dt
        model.set_time(stage_time)
        system.loads = model.loads.assemble()
        self._stage.prepare(U_known, V_known + slip, k, alpha_f * dt, self._solver)
        x, P = self._solve(stage_time, (old.displacement - U_known) / k)

        U = _between(old.displacement, U_known + k * x, 1 / alpha_f)
        V = _between(old.velocity, x - slip, 1 / alpha_f)
        self._instant.deform(U, dt)
        kinetic, potential, rate = self._instant.measure(V)

        within = system.reactions()
        ends = self._ends.extended(time, self._algebraic(P, within), alpha_f)
        end = ends.without_sawtooth() if alpha_f == 0.5 else ends.values[0]
        reactions = np.zeros_like(U)
        reactions[held] = end[P.size :]
        forces = _between(self._forces, system.loads + within, 1 / alpha_f)
        work = total(model.comm, np.vdot(self._forces + forces, U - old.displacement) / 2)

        # Nothing has changed so far, and nothing below can fail.
        model.internal.accept()
        self._predictor.learn(stage_time, np.concatenate([x.ravel(), P.ravel()]))
        self._ends, self._forces = ends, forces
        self._dt, self._U_rate = dt, _between(U_rate, x, 1 / alpha_m)
        self._V_rate = _between(self._V_rate, (x - slip - V_known) / k, 1 / alpha_m)
        self.solution = Solution(
            *(time, U, V, end[: P.size, None], reactions, kinetic, potential, rate),
            dissipated=old.dissipated + dt * (old.dissipation_rate + rate) / 2,
            external_work=old.external_work + float(work),
        )

    def _solve(self, stage_time: float, standing_still: Array) -> tuple[Array, Array]:
        model, old, system = self._model, self.solution, self._stage.system
        predicted = self._predictor.predict(stage_time)

        def guesses() -> Iterator[Array]:
            yield system.join(*model.unknowns.split(predicted))
            yield system.join(old.velocity, old.pressure)
            if model.supports.moving:
                linearised = Linearised(system, standing_still, old.pressure)
                yield self._solver.solve_linear(linearised, rtol=1e-5)
            else:
                yield system.join(standing_still, old.pressure)

        try:
            return system.split(self._solver.solve(system, guesses))
        except SolverFailure as failure:
            if model.comm.allreduce(int(not np.isfinite(system.loads + system.prescribed).all())):
                raise SolverFailure("a condition's value is not finite (NaN or infinity)") from None
            raise SolverFailure(inversion(model, self._stage.F) or str(failure)) from None

    def _algebraic(self, pressure: Array, reactions: Array) -> Array:
        return np.concatenate([pressure.ravel(), reactions[self._model.supports.held]])


def _between(start: Array, end: Array, fraction: float) -> Array:
    return start + fraction * (end - start)
