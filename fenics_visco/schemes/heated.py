"""Steps of the motion and of the temperature, taken in turns until they agree."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import Symbol
from fenics_visco.assembly.temperature import TemperatureField
from fenics_visco.ranks import largest, total
from fenics_visco.schemes.conduction import Conducted, Conduction, Prescription
from fenics_visco.schemes.predictor import Predictor
from fenics_visco.schemes.scheme import Memory, Solution, Stepper, Stored
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.newton import Newton

#: The two have to agree to this share of the step's change in temperature.
_AGREEMENT = 1e-5
_MOST_TURNS = 30


class Heated(Stepper):
    """Any stepper for the motion, with a temperature that is prescribed or solved for.

    In a step, each point releases what it dissipates less Θ Δs, where s is the entropy that is not
    the specific heat's and Θ the mean temperature.
    """

    def __init__(
        self, model: Model, solver: Newton, heat: TemperatureField, start: Callable[[], Stepper]
    ) -> None:
        self._model, self._solver, self._heat = model, solver, heat
        self._given = Prescription(model, heat)
        heat.accept(self._given.at(0.0))
        self._motion = start()
        self.order, self._instant = self._motion.order, self._motion._instant
        self._start, self._conduction = heat.old, None
        new = replace(self._motion.solution, temperature=heat.old)
        self._entropy, self._unreleased = model.points.zeros(2)
        self._jet = model.points.zeros(1, 1)
        if heat.solved:
            self._conduction = Conduction(model, heat)
            T, s = heat.field.value(self._jet), Symbol(self._entropy)
            self._densities = model.regions.function(
                lambda r: ufl.as_vector(
                    [
                        r.capacity * (T - r.material._thermal.reference_temperature) + T * s,
                        r.capacity * ufl.ln(T / r.material._thermal.reference_temperature) + s,
                    ]
                )
            )
            # The heat of a load that came at once is released in the first step.
            unloaded = self._motion.unloaded_entropy
            self._entropy[...] = self._instant.entropy() if unloaded is None else unloaded
            self._unreleased[...] = self._instant.entropy() - self._entropy
            new = replace(new, heat=self._columns(heat.old, 0.0, 0.0))
        self._motion.solution = new
        self._go_to(new)

    def attempt(self, dt: float, time: float, *, persist: bool = False) -> Solution:
        """The solution after a step of dt."""
        heat, old = self._heat, self.solution
        if self._conduction is None:
            self._step = self._given.step(old.time, dt)
            new = self._move(self._step.temperature, dt, time, persist)
            return replace(new, temperature=heat.new)

        before = self._entropy_at(old) - self._unreleased
        predicted = self._predictor.predict(time)[:, None]
        wild = largest(self._model.comm, predicted / heat.old - 1) > 0.05
        guesses, misses, iterations = [heat.old if wild else predicted], [], 0
        for _ in range(_MOST_TURNS):
            new = self._move(guesses[-1], dt, time, persist)
            iterations += self._solver.iterations
            self._step, dissipated = self._conduct(self._conduction, before, dt)
            T = self._step.temperature
            misses.append(T - guesses[-1])
            miss, change, size = (
                largest(self._model.comm, x) for x in (misses[-1], T - heat.old, T)
            )
            if not heat.felt or miss <= _AGREEMENT * change + 1e-11 * size:
                break
            guesses.append(self._accelerated(guesses[-8:], misses[-8:]))
        else:
            raise SolverFailure("the temperature and the motion did not come to agree")
        self._solver.iterations = iterations
        self._place(T)
        mean = (heat.now.array + heat.before.array) / 2
        dissipated, produced = self._model.points.integrate(
            np.array([dissipated, dissipated / mean])
        )
        columns = self._columns(
            T,
            old.heat["heat_exchanged"] + self._step.exchanged,
            old.heat["entropy_produced"] + self._step.produced + float(produced),
        )
        return replace(
            new, dissipated=old.dissipated + float(dissipated), temperature=T, heat=columns
        )

    def accept(self, new: Solution) -> None:
        """Move on to the last attempt."""
        self._motion.accept(new)
        self._heat.accept(self._step.temperature)
        if self._conduction:
            self._predictor.learn(new.time, self._heat.old[:, 0])
        self._unreleased[...], self.solution = 0, new

    def applied(self, solution: Solution) -> dict[str, Array]:
        """That of the motion, and of the conditions on heat."""
        own = (
            self._conduction.applied(self._heat.old) if self._conduction else self._given.applied()
        )
        return self._motion.applied(solution) | own

    def memory(self) -> Memory:
        """That of the motion, and the entropy whose heat has yet to be released."""
        by_cell = self._unreleased.reshape(-1, len(self._model.points.reference))
        return self._motion.memory() | {"unreleased_entropy": Stored("cell", by_cell)}

    def resume(self, solution: Solution, memory: Memory | None) -> None:
        """Go on from a solution, or stay as before if the motion cannot."""
        before = self._heat.old
        self._heat.accept(before if solution.temperature is None else solution.temperature)
        try:
            self._motion.resume(solution, memory)
        except Exception:
            self._heat.accept(before)
            raise
        new = replace(self._motion.solution, temperature=self._heat.old, heat=solution.heat)
        self._motion.solution = new
        self._unreleased[...] = memory["unreleased_entropy"].values.ravel() if memory else 0
        self._go_to(new)

    def errors(self, new: Solution) -> Array:
        """Those of the motion, and that in the path of the temperature."""
        T = self._step.temperature
        parts = self._step.bend, T - self._start, 1e-4 * T
        error, size, least = np.sqrt(total(self._model.comm, [np.vdot(x, x) for x in parts]))
        return np.column_stack([self._motion.errors(new), (error, size + least)])

    def _go_to(self, new: Solution) -> None:
        T = self._heat.old[:, 0]
        self._predictor = Predictor(self._model.comm, new.time, T, 0 * T, len(T))
        self.solution = new

    def _entropy_at(self, old: Solution) -> Array | float:
        """Found anew for each step, so that a change of the parameters makes no heat."""
        if not self._heat.felt:
            return 0.0
        self._model.points.refresh()
        self._model.internal.reject()
        self._heat.accept(self._heat.old)
        self._instant.place(old.displacement)
        self._instant.press(old.pressure)
        return self._instant.entropy()

    def _place(self, T: Array) -> None:
        heat = self._heat
        heat.new = T
        heat.go(1.0)
        if place := self._model.points.first_place(~(heat.now.array > 0)):
            raise SolverFailure(f"the absolute temperature is not positive at {place}")

    def _move(self, T: Array, dt: float, time: float, persist: bool) -> Solution:
        self._place(T)
        return self._motion.attempt(dt, time, persist=persist)

    def _conduct(self, conduction: Conduction, before: Array, dt: float) -> tuple[Conducted, Array]:
        """The temperature for the last motion, and what that dissipates at the points."""
        heat, dissipated = self._heat, self._instant.dissipation()
        self._entropy[...] = self._instant.entropy()
        mean = (heat.now.array + heat.before.array) / 2
        conduction.released[...] = (dissipated - mean * (self._entropy - before)) / dt
        return conduction.step(self.solution.time, dt), dissipated

    def _accelerated(self, guesses: list[Array], misses: list[Array]) -> Array:
        """Anderson's method: the blend of the results whose misses cancel best."""
        x, f = np.hstack(guesses), np.hstack(misses)
        dx, df = np.diff(x), np.diff(f)
        products = total(self._model.comm, df.T @ np.column_stack([df, f[:, -1]]))
        sizes = np.sqrt(products.diagonal()) + 1e-300
        scaled = products[:, :-1] / sizes / sizes[:, None]
        weights = np.linalg.pinv(scaled, 1e-13) @ (products[:, -1] / sizes) / sizes
        return guesses[-1] + misses[-1] - (dx + df) @ weights[:, None]

    def _columns(self, T: Array, exchanged: float, produced: float) -> dict[str, float]:
        self._heat.field.evaluate(T, self._jet)
        stored, entropy = self._model.points.integrate(self._densities()).tolist()
        return {
            "stored_heat": stored,
            "heat_exchanged": exchanged,
            "entropy": entropy,
            "entropy_produced": produced,
        }
