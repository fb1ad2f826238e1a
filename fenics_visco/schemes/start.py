"""The consistent start of a dynamic problem."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.symbols import Symbol, number
from fenics_visco.errors import warn
from fenics_visco.materials import heating, response
from fenics_visco.ranks import largest, total
from fenics_visco.schemes.compression import Compression
from fenics_visco.schemes.instant import Instant
from fenics_visco.schemes.mixed import MixedSystem
from fenics_visco.schemes.scheme import Solution
from fenics_visco.solvers.newton import Newton


class Started(NamedTuple):
    """A solution with the rates that go with it. That of P is zero where it has no equation."""

    solution: Solution
    acceleration: Array
    pressure_rate: Array


class Start:
    """Makes fields agree with the supports, the volume and the balance of momentum. Collective.

    U is the L² projection onto the boundary data; V is projected onto the constraint as well. The
    acceleration and P solve the momentum balance with the time derivative of the constraint. Where
    the body is compressible there is no constraint, and P follows from the volume.
    """

    def __init__(self, model: Model, solver: Newton, instant: Instant, time: float) -> None:
        self._model, self._solver, self._instant, self._time = model, solver, instant, time
        model.set_time(time, leaving=True)
        self._G = model.supports.motion(3)
        if total(model.comm, not np.isfinite(self._G).all()):
            raise ValueError(
                "value of Displacement and its first two time derivatives must be finite at "
                f"t = {time:g}"
            )
        self._projection = Projection(model, solver, instant.F)
        #: The first and second rate that J is to have, where the material is incompressible.
        self._volume_rates = np.zeros(2)
        compressible = any(region.compressible for region in model.regions)
        self._compression = Compression(model, instant.F) if compressible else None

    def from_fields(self, displacement: Expr | None, velocity: Expr | None) -> Started:
        """Start from the user's initial fields."""
        model, projection = self._model, self._projection
        U, P = model.velocity.zeros(), model.pressure.zeros()
        if displacement is not None:
            projection.aim_at("initial_displacement", displacement)
            U, _ = projection.solve(self._G[0], constrained=False)
        elif _jumps(model, U):
            raise ValueError(
                "value of Displacement is not zero at t = 0, and a body with mass cannot jump "
                "there: raise it from zero, as with PiecewiseLinear, or give an "
                "initial_displacement to match"
            )
        if displacement is None and model.heat:
            self._check_expansion()
        if model.heat and model.heat.solved and model.heat.felt:
            self._check_sound(model.heat.now)
        self._instant.begin(U)
        self._instant.measure(0 * U, P)
        if displacement is not None:
            self._check_volume()
        projection.aim_at("initial_velocity", velocity)
        return self._complete(U, self._compression.pressure() if self._compression else P)

    def from_solution(self, old: Solution) -> Started:
        """Start where another scheme has stopped, with the trial internal variables."""
        self._instant.place(old.displacement)
        self._model.velocity.evaluate(old.velocity, self._projection.target[None])
        new = self._complete(old.displacement, np.where(self._model.compressible, old.pressure, 0))
        solution = replace(new.solution, dissipated=old.dissipated, external_work=old.external_work)
        return new._replace(solution=solution)

    def within_motion(self, old: Solution, acceleration: Array, dt: float) -> Started:
        """Start anew before a step of dt, with the supports and any expansion still under way."""
        model, self._G[1] = self._model, old.velocity
        model.internal.reject()
        if heat := model.heat:
            self._instant.place(old.displacement)
            F, (V, A) = self._instant.F, map(self._gradient, (old.velocity, acceleration))
            J_ddot = ufl.inner(ufl.cofac(F), A) + 2 * ufl.inner(F, ufl.cofac(V))

            def rates(region: Region) -> Expr:
                if not heating.expands(region.law):
                    return ufl.zero(2)
                ends = (heating.at(region.law, T, T) for T in (heat.before, heat.now))
                before, after = (response.volume(material, ufl.zero()) for material in ends)
                step = number(dt)
                return ufl.as_vector([(after - before) / step - step / 2 * J_ddot, J_ddot])

            heat.go(1.0)
            self._volume_rates = model.regions.function(rates)()
            heat.go(0.0)
        return self.from_solution(old)

    def _gradient(self, coefficients: Array) -> Expr:
        field = self._model.velocity
        field.evaluate(coefficients, jet := field.jet())
        return field.gradient(jet)

    def _check_expansion(self) -> None:
        J = self._model.regions.function(
            lambda r: ufl.as_ufl(1 if r.compressible else response.volume(r.material, ufl.zero()))
        )()
        if place := self._model.points.first_place(np.abs(J - 1) > 1e-9):
            raise ValueError(
                f"the temperature at t = 0 has expanded the incompressible body at {place}, and a "
                "body with mass cannot jump: start at the reference temperature of its expansion, "
                "or give an initial_displacement to match"
            )

    def _check_volume(self) -> None:
        """Warn if the initial displacement changes the volume of an incompressible region."""
        model = self._model
        J, due = self._instant.volume_ratios
        changes = model.regions.integrals(J - due) / model.regions.volumes
        change = max(changes * [not region.compressible for region in model.regions], key=abs)
        if abs(change) > 0.01:
            warn(
                f"initial_displacement changes the volume of an incompressible material by "
                f"{100 * change:.3g}%, and dynamics keeps that volume. Give one with J = 1, or "
                "load the checkpoint of a QuasiStatic problem.",
                model.comm,
            )

    def _check_sound(self, T: Expr) -> None:
        """Warn if the bulk modulus without conduction is negative."""
        P = ufl.zero()
        needed, compliance = self._model.regions.function(
            lambda r: ufl.as_vector(
                [
                    T * heating.expansion(r.law, P, T) ** 2 / r.capacity,
                    response.compliance(r.material, P),
                ]
            )
        )()
        if worst := largest(self._model.comm, needed[needed > compliance]):
            warn(
                f"a body that expands with heat and has a bulk modulus above {1 / worst:.3g} has "
                "no speed of sound, and its dynamics blows up at short steps. Give "
                "ThermalExpansion a volumetric law with the real modulus, such as SimoTaylor.",
                self._model.comm,
            )

    def _complete(self, U: Array, P: Array) -> Started:
        model, instant, projection = self._model, self._instant, self._projection
        self._solver.forget_tangent()
        projection.offset[...] = -self._volume_rates[0]
        V, _ = projection.solve(self._G[1])
        energies = instant.measure(V, P)

        F, grad_V = instant.F, self._gradient(V)
        # d/dt (cof F : Grad V) = cof F : Grad V̇ + 2 F : cof Grad V
        convective = 2 * ufl.inner(F, ufl.cofac(grad_V))
        model.regions.kernel(
            lambda r: [
                (
                    response.piola_stress(r.material, F, instant.P, r.internal.pending),
                    projection.stress,
                ),
                (convective, projection.offset),
            ]
        )()
        projection.offset -= self._volume_rates[1]
        projection.target[...] = 0
        system = projection.system
        system.loads = model.loads.assemble()
        system.rescale(projection.scales, model.regions.mean_moduli(1.0)[1])
        if model.live:
            system.follow([U, V, 0 * U], (0, 0, 1), P)
            self._solver.forget_tangent()
        A, multiplier = projection.solve(self._G[2])
        reactions, P_rate = system.reactions(), 0 * P
        if self._compression:
            J_dot = model.points.evaluate(ufl.inner(ufl.cofac(F), grad_V))
            P_rate = self._compression.rate(P, J_dot)
        P = np.where(model.compressible, P, multiplier)
        solution = Solution(self._time, U, V, P, reactions, reactions + system.applied, *energies)
        return Started(solution, A, P_rate)


def supports_jump(model: Model, stored: Solution) -> bool:
    """Whether the supports are elsewhere than a checkpoint has the body. Collective."""
    model.set_time(stored.time)
    return _jumps(model, stored.displacement)


def _jumps(model: Model, U: Array) -> bool:
    """Whether the supports are elsewhere than this displacement has them."""
    gap = np.where(model.supports.held, model.supports.motion(1)[0] - U, 0)
    gap, size = total(model.comm, (np.vdot(gap, gap), np.vdot(U, U)))
    return bool(gap > (1e-12 * model.length) ** 2 + 1e-16 * size)


class Projection:
    """ρ (y - target) = Div(stress - π cof F) + loads, with cof F : Grad y + offset = 0.

    Where the constraint is off or the body is compressible, π = 0 takes its place.
    """

    def __init__(self, model: Model, solver: Newton, F: Expr) -> None:
        self._points, self._solver = model.points, solver
        self.target, self.stress, self.offset = (model.points.zeros(*s) for s in ((3,), (3, 3), ()))
        self._constrained = number()
        self.scales = model.regions.mean_moduli(1.0)[0] * model.length

        def law(region: Region, y: Expr, grad_y: Expr, pi: Expr) -> tuple[Expr, Expr, Expr]:
            on = number(0.0) if region.compressible else self._constrained
            off = (1 - on) / number(self.scales[region.index] * model.length)
            return (
                region.density * (y - Symbol(self.target)),
                Symbol(self.stress) - on * pi * ufl.cofac(F),
                on * (ufl.inner(ufl.cofac(F), grad_y) + Symbol(self.offset)) + off * pi,
            )

        self.system = MixedSystem(model, law)
        self.system.rescale(self.scales, 0 * self.scales)

    def aim_at(self, name: str, target: Expr | None) -> None:
        """Set the target to a user's field."""
        self.target[...] = 0 if target is None else self._points.evaluate(target)
        if place := self._points.first_place(~np.isfinite(self.target).all(axis=0)):
            raise ValueError(f"{name} must be finite, but is not at {place}")

    def solve(self, prescribed: Array, *, constrained: bool = True) -> tuple[Array, Array]:
        """The y and π."""
        self._constrained.array[...] = constrained
        self.system.prescribed = prescribed
        return self.system.split(self._solver.solve_linear(self.system))
