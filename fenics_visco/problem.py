"""A body, its material and its conditions, with the state that they have reached."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Literal

import ufl
from dolfinx import fem
from petsc4py import PETSc

from fenics_visco.arguments import positive_number
from fenics_visco.assembly.collapse import CollapseWatch
from fenics_visco.assembly.compiler import Compiler
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import number
from fenics_visco.assembly.temperature import Given
from fenics_visco.assembly.tilt import TiltWatch
from fenics_visco.conditions import Condition
from fenics_visco.conditions.values import VECTOR, Value, as_ufl
from fenics_visco.errors import ConvergenceError, warn
from fenics_visco.materials import Material
from fenics_visco.schemes import GeneralizedAlpha, Scheme
from fenics_visco.schemes.heated import Heated
from fenics_visco.schemes.scheme import Memory, Solution
from fenics_visco.schemes.start import supports_jump
from fenics_visco.solvers.choice import choose
from fenics_visco.solvers.failures import SolverFailure
from fenics_visco.solvers.newton import Newton
from fenics_visco.solvers.options import Options
from fenics_visco.spaces import Space
from fenics_visco.spaces.division import Division
from fenics_visco.spaces.space import Where

_DEFAULT_SCHEME = GeneralizedAlpha()


class Problem:
    """An initial-boundary value problem, started consistently at t = 0. All of it is collective.

    Args:
        space: A `SplineSpace` or a `LagrangeSpace`.
        material: One material, or a dictionary from regions to materials. A region is a name, a
            tag, a locator for the centres of cells, or a tuple of those.
        conditions: Supports and loads. Any other part of the surface is free.
        scheme: The time scheme.
        initial_displacement: ``X →`` UFL, a DOLFINx function on ``space.mesh``, or three numbers.
            Linear branches are relaxed there. In dynamics an incompressible body keeps the local
            volume J that this gives it; `QuasiStatic` goes from there to equilibrium.
        initial_velocity: Likewise. It is projected onto the velocities that keep the volume and
            agree with the supports.
        initial_temperature: Likewise a scalar. By default the materials' reference temperature.
        prescribed_temperature: A number or ``(X, t) →`` UFL for the whole body, which then has no
            equation of heat and needs no `Thermal`.
        solver: The linear solver. "direct" factorises the tangent with MUMPS; "iterative" is a
            Krylov method that never assembles it. "auto" picks by size, and changes to the other
            if one fails.
        petsc_options: Options for the SNES and all below it. The command line overrides them.
        petsc_options_prefix: A prefix for this problem's options on the command line.
        jit_options: DOLFINx' JIT options, such as ``cache_dir``.

    Attributes:
        displacement: U at `time`. Like the two below, it is a copy that each step overwrites.
        velocity: V.
        pressure: P, positive in compression. It may jump between materials. In an incompressible
            part that is confined on all sides its mean is zero.
    """

    def __init__(
        self,
        space: Space,
        material: Material | Mapping[Where, Material],
        conditions: Iterable[Condition] = (),
        *,
        scheme: Scheme = _DEFAULT_SCHEME,
        initial_displacement: Value = None,
        initial_velocity: Value = None,
        initial_temperature: Value = None,
        prescribed_temperature: Value = None,
        solver: Literal["auto", "direct", "iterative"] = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str | None = None,
        jit_options: Mapping[str, Any] | None = None,
    ) -> None:
        for name, value, kind, example in (
            ("space", space, Space, "SplineSpace(patch, cells) or LagrangeSpace(mesh)"),
            ("scheme", scheme, Scheme, "GeneralizedAlpha(), EnergyMomentum() or QuasiStatic()"),
        ):
            if not isinstance(value, kind):
                raise TypeError(f"{name} must be such as {example}, not {value!r}")
        materials, regions = _materials(material)
        if scheme._dynamic and any(own.density is None for own in materials):
            raise ValueError(
                "density is missing: dynamics needs Material(..., density=...); "
                "scheme=QuasiStatic() does not"
            )
        if initial_velocity is not None and not scheme._dynamic:
            raise ValueError(f"initial_velocity has no meaning for {scheme}, which has no inertia")
        self.space, self.material, self.scheme = space, material, scheme
        self.conditions = tuple(conditions if isinstance(conditions, Iterable) else [conditions])
        X = ufl.SpatialCoordinate(space.mesh)
        U0, V0 = (
            None if value is None else as_ufl(f"initial_{name}", value, [VECTOR], number, X=X)
            for name, value in (
                ("displacement", initial_displacement),
                ("velocity", initial_velocity),
            )
        )
        options = Options(petsc_options, petsc_options_prefix)
        kinds = choose(solver, space.unknowns, options)

        compiler, division = Compiler(space.comm, jit_options), Division(space, regions)
        if division.count > 1 and (place := division.smooth_interface()):
            warn(
                f"two materials meet near {place}, where the splines are too smooth for the strain "
                "to jump. Make each material a patch of a splines.Body, or use pressure_degree=1.",
                space.comm,
            )
        temperature = Given(initial_temperature, prescribed_temperature)
        self._model = model = Model(
            space, division, materials, self.conditions, compiler, temperature
        )
        if model.heat and not scheme._thermal:
            raise ValueError(
                f"{type(scheme).__name__} keeps the energy of an isothermal body, and cannot carry "
                "a temperature; use GeneralizedAlpha or QuasiStatic"
            )
        self._newton = Newton(model, options, kinds)
        start = partial(scheme._start, model, self._newton, U0, V0)
        try:
            self._stepper = (
                Heated(model, self._newton, model.heat, start) if model.heat else start()
            )
        except SolverFailure as failure:
            raise ConvergenceError(0.0, 0.0, str(failure)) from None
        self._iterations = 0
        T0 = model.heat.given if model.heat and initial_temperature is not None else None
        given = {"initial_displacement": U0, "initial_velocity": V0, "initial_temperature": T0}
        #: By these a checkpoint tells whether it is from the same start.
        self._initial_means = {
            name: model.points.weighted_means(value)
            for name, value in given.items()
            if value is not None
        }
        self.displacement = fem.Function(space._velocity.function_space, name="displacement")
        self.velocity = fem.Function(space._velocity.function_space, name="velocity")
        self.pressure = fem.Function(self._model.pressure.basis.function_space, name="pressure")
        self._temperature = None
        if model.heat:
            scalars = model.heat.field.basis.function_space
            self._temperature = fem.Function(scalars, name="temperature")
        self._collapse, self._mesh_has_moved = CollapseWatch(model), False
        self._tilt = TiltWatch(model, self.displacement)
        self._publish()
        self._watch()

    @property
    def time(self) -> float:
        """The time that the body has reached."""
        return self._solution.time

    @property
    def temperature(self) -> fem.Function:
        """Θ, which each step overwrites."""
        if self._temperature is None:
            raise AttributeError(
                "this problem has no temperature; give Material(..., thermal=Thermal(...))"
            )
        return self._temperature

    @property
    def solver(self) -> PETSc.SNES:
        """The SNES that solves each step."""
        return self._newton.snes

    @property
    def linear_solver(self) -> str:
        """Which is in use: "direct" or "iterative"."""
        return self._newton.linear.name

    @property
    def internal_variables(self) -> Mapping[str, fem.Function]:
        """Symmetric tensors at the quadrature points: "C", and "Q_i" or "Gamma_i" of branch i."""
        return MappingProxyType(self._model.internal.functions)

    def step(self, dt: float) -> None:
        """Advance by dt, or raise `ConvergenceError` and stay at the present state."""
        dt = positive_number("dt", dt)
        self._accept(self._attempt(dt, self.time + dt))

    @property
    def _solution(self) -> Solution:
        return self._stepper.solution

    def _attempt(
        self,
        dt: float,
        time: float,
        *,
        persist: bool = False,
        poll: Callable[[], None] | None = None,
    ) -> Solution:
        """Try a step of dt, and call the new time `time`, which is free of summed round-off.

        `poll` is called in each iteration, and raises to abandon the step.
        """
        if time <= self.time:
            raise ValueError(f"dt = {dt:g} is too small to advance the time from {self.time:g}")
        if not self._mesh_has_moved and self._model.points.has_moved():
            self._mesh_has_moved = True
            warn(
                "the mesh has been moved since this Problem was made. The body keeps its old shape "
                "while surface loads see the new one; move the mesh back, or make a new Problem.",
                self.space.comm,
            )
        try:
            with self._newton.polling(poll):
                return self._stepper.attempt(dt, time, persist=persist)
        except SolverFailure as failure:
            self._newton.forget_tangent()
            error = ConvergenceError(self.time, dt, str(failure))
            error._final = failure.final
            raise error from None

    def _accept(self, new: Solution) -> None:
        self._stepper.accept(new)
        self._iterations = self._newton.iterations
        self._publish()
        self._watch()

    def _watch(self) -> None:
        """Warn of what makes the present state doubtful."""
        self._tilt.check(self.time)
        self._collapse.check(self.time, self.displacement.x.array, *self._stepper.volume_ratios)

    def _resume(
        self, solution: Solution, memory: Memory | None, iterations: int, *, finished: bool
    ) -> None:
        """Go on from a stored solution, whose internal variables are the trial values.

        It is `finished` if it is only to be looked at, as it lies beyond the end of a run.
        """
        if self.scheme._dynamic and supports_jump(self._model, solution):
            words = (
                f"at t = {solution.time:g} the supports are not where the checkpoint has the body, "
                "and a body with mass cannot jump there"
            )
            # A script may be about to set a constant in their value.
            if memory is None or not (finished or self._model.supports.changeable):
                raise ValueError(words)
            warn(f"{words}. Bring them there before any further step.", self.space.comm)
        try:
            self._stepper.resume(solution, memory)
        except SolverFailure as failure:
            raise ConvergenceError(solution.time, 0.0, str(failure)) from None
        finally:
            self._newton.forget_tangent()
        self._iterations = iterations
        self._publish()

    def _publish(self) -> None:
        solution, model = self._solution, self._model
        for function, field, coefficients in (
            (self.displacement, model.velocity, solution.displacement),
            (self.velocity, model.velocity, solution.velocity),
            (self.pressure, model.pressure, solution.pressure),
        ):
            function.x.array[:] = field.basis.to_nodes(coefficients).ravel()
        if model.heat:
            self.temperature.x.array[:] = model.heat.field.basis.to_nodes(model.heat.old).ravel()


def _materials(material: Any) -> tuple[list[Material], list[list[Where]] | None]:
    """The distinct materials, and the parts of the body that each has unless one has all."""
    if isinstance(material, Material):
        return [material], None
    given = list(material.values()) if isinstance(material, Mapping) else []
    wrong = [own for own in given or [material] if not isinstance(own, Material)]
    if wrong:
        raise TypeError(
            "material must be such as Material(energy, branches, density=...), or a dictionary "
            f"from regions to those, not {wrong[0]!r}"
        )
    distinct = list({id(own): own for own in given}.values())
    return distinct, [[key for key in material if material[key] is own] for own in distinct]
