"""Equilibrium at the end of each step, with no inertia."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.rigid import rigid_freedom
from fenics_visco.assembly.symbols import number
from fenics_visco.materials import response
from fenics_visco.ranks import largest, total
from fenics_visco.schemes.mixed import Linearised, MixedSystem
from fenics_visco.schemes.predictor import Predictor
from fenics_visco.schemes.scheme import Memory, Scheme, Solution, Stepper, between
from fenics_visco.schemes.start import Projection
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.newton import Newton

#: The smallest share of a sudden load that is applied at once.
_LEAST_SHARE = 2.0**-8


@dataclass(frozen=True)
class QuasiStatic(Scheme):
    """Creep, relaxation and plain hyperelasticity: equilibrium at the end of each step.

    Loads and displacements that are not zero at t = 0 are applied there at once, so the start is
    the instantaneous response. The velocity is the mean over the last step.
    """

    _dynamic = False

    def _start(
        self, model: Model, solver: Newton, displacement: Expr | None, velocity: Expr | None
    ) -> Stepper:
        return _Stepper(model, solver, displacement)


class _Equilibrium:
    """The equations for U and P, a time h after the accepted state."""

    def __init__(self, model: Model, solver: Newton) -> None:
        self._model, self._solver, self._h = model, solver, number()
        self._moduli = np.zeros(len(model.regions))

        def law(region: Region, _: Expr, H: Expr, P: Expr) -> tuple[Expr, Expr, Expr]:
            self._F = F = ufl.Identity(3) + H
            material = region.material
            state = response.advance(material, F, region.internal.accepted, self._h)
            stress = response.piola_stress(material, F, P, state)
            return ufl.zero(3), stress, ufl.det(F) - response.volume(material, P)

        self.system = MixedSystem(model, law)

    def prepare(self, time: float, h: float, U: Array, dt: float) -> None:
        """Set the time, h, and the U and the dt from which dashpots take their velocity."""
        model, system = self._model, self.system
        model.set_time(time)
        self._h.array[...] = h
        moduli = model.regions.mean_moduli(h)[1]
        if not np.allclose(moduli, self._moduli, rtol=0.25, atol=0):
            self._moduli = moduli
            system.rescale(moduli / model.length, moduli)
            self._solver.forget_tangent()
        (system.prescribed,), system.loads = model.supports.motion(1), model.loads.assemble()
        system.follow([0 * U, -U / dt, 0 * U], (1, 1 / dt, 0))

    def solve(self, U: Array, P: Array, predicted: Array | None = None) -> tuple[Array, Array]:
        """The equilibrium near an earlier one."""
        model, system = self._model, self.system

        def gap(y: Array) -> float:
            return largest(model.comm, (system.prescribed - y)[model.supports.held]) / model.length

        def guesses() -> Iterator[Array]:
            # With the factors at hand if the supports barely distort their cells.
            first = (U, P) if predicted is None else model.unknowns.split(predicted)
            if gap(first[0]) < 1e-2:
                yield system.join(*first)
            if gap(U) > 0:
                self._solver.forget_tangent()
                guess = self._solver.solve_linear(Linearised(system, U, P), rtol=1e-6)
            else:
                guess = system.join(U, P)
            if not gap(first[0]) < 1e-2:
                yield guess
            yield guess

        return system.solve(self._solver, guesses, self._F)

    def solve_gradually(self, U: Array, P: Array, *, loaded: bool) -> tuple[Array, Array]:
        """The same, by a continuation that takes the imbalance of U and P away in parts.

        Follower loads rise along with that, unless the body is `loaded` with them already.
        """
        system, share = self.system, self._model.setup.share
        G, start, done, part, iterations = system.prescribed, U, 0.0, 1.0, 0
        try:
            system.prescribed, share.value = U, loaded
            imbalance = system.residual(system.join(U, P))
            while done < 1:
                goal = min(done + part, 1.0)
                system.prescribed = between(start, G, goal) if goal < 1 else G
                system.offset, share.value = (1 - goal) * imbalance, max(goal, loaded)
                try:
                    U, P = self.solve(U, P)
                    done, part = goal, 1.5 * part
                except SolverFailure as failure:
                    part = (goal - done) / 2
                    if part < _LEAST_SHARE:
                        reached = f"; equilibrium was found for {int(100 * done)}% of the load"
                        raise SolverFailure(f"{failure}{reached * (done >= 0.01)}") from None
                iterations += self._solver.iterations
        finally:
            system.offset, share.value = None, 1.0
        self._solver.iterations = iterations
        return U, P


class _Stepper(Stepper):
    order = 2
    _last: Solution | None = None

    def __init__(self, model: Model, solver: Newton, U0: Expr | None) -> None:
        super().__init__(model, solver)
        instant, U, P = self._instant, model.velocity.zeros(), model.pressure.zeros()
        model.set_time(0.0)
        if U0 is not None:
            projection = Projection(model, solver, instant.F)
            projection.aim_at("initial_displacement", U0)
            U, _ = projection.solve(model.supports.motion(1)[0], constrained=False)
        dashpot_time = self._check_supports(U, P)
        instant.begin(U)
        _, unloaded, _ = instant.measure(0 * U, P)
        instant.require_due_volume()
        self.unloaded_entropy = instant.entropy().copy() if model.heat else None
        model.internal.accept()

        self._equilibrium = _Equilibrium(model, solver)
        self._equilibrium.prepare(0.0, response.NO_TIME, U, dashpot_time)
        U, P = self._equilibrium.solve_gradually(U, P, loaded=False)
        start = self._solution(0.0, response.NO_TIME, U, 0 * U, P)
        if model.live:
            solver.forget_tangent()
        # Nothing relaxes meanwhile, so all the work is stored.
        self.resume(replace(start, external_work=start.potential - unloaded, dt=0.0), {})

    def attempt(self, dt: float, time: float, *, persist: bool = False) -> Solution:
        old, equilibrium = self.solution, self._equilibrium
        equilibrium.prepare(time, dt, old.displacement, dt)
        predicted = self._predictor.predict(time)
        if self._last and self._last.time == time:  # at another temperature
            predicted = np.append(self._last.displacement, self._last.pressure)
        if persist:
            U, P = equilibrium.solve_gradually(old.displacement, old.pressure, loaded=True)
        else:
            U, P = equilibrium.solve(old.displacement, old.pressure, predicted)
        self._last = new = self._solution(time, dt, U, (U - old.displacement) / dt, P)
        dissipated = old.dissipated + self._instant.dissipated()
        work = old.external_work + self._work(new.forces, U)
        return replace(new, dissipated=dissipated, external_work=work)

    def accept(self, new: Solution) -> None:
        self._model.internal.accept()
        self._predictor.learn(new.time, np.append(new.displacement, new.pressure))
        self.solution = new

    def resume(self, solution: Solution, memory: Memory | None) -> None:
        if memory is None:
            solution = replace(solution, velocity=0 * solution.velocity, kinetic=0.0, dt=0.0)
        self._model.internal.accept()
        value = np.append(solution.displacement, solution.pressure)
        size = solution.displacement.size
        self._predictor = Predictor(self._model.comm, solution.time, value, 0 * value, size)
        self._last = None
        self.solution = solution

    def errors(self, new: Solution) -> Array:
        """How far the path strays from a straight line within the step: Ü Δt²/8."""
        old = self.solution
        return self._errors(
            new, (new.velocity - old.velocity) * new.dt**2 / (4 * (new.dt + old.dt))
        )

    def _solution(self, time: float, dt: float, U: Array, V: Array, P: Array) -> Solution:
        system = self._equilibrium.system
        self._instant.advance(U, dt)
        _, potential, rate = self._instant.measure(V, P)
        reactions = system.reactions()
        forces = reactions + system.applied
        return Solution(time, U, V, P, reactions, forces, 0.0, potential, rate, dt=dt)

    def _check_supports(self, U: Array, P: Array) -> float:
        """Raise if the body can move rigidly. Returns a time too short for any dashpot to yield."""
        model, damping = self._model, 0.0
        if model.live:
            model.live.forces([U, 0 * U, 0 * U], P)
            damping = np.abs(model.live.nodal_stiffness((0, 1, 0)).data).max(initial=0)
        model.setup.share.value = 0.0
        freedom = rigid_freedom(model)
        model.setup.share.value = 1.0
        if freedom:
            raise ValueError(
                f"QuasiStatic needs supports against every rigid motion, but {freedom}; "
                "add a Fixed, a Displacement or a Spring"
            )
        stiffness = model.regions.mean_moduli(response.NO_TIME)[1].max() * model.length
        return float(total(model.comm, damping)) / (1e8 * stiffness) or 1.0
