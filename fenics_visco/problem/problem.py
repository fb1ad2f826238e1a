"""A body, its material and its conditions, with the state that they have reached."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Literal

from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from fenics_visco.arguments import positive_number
from fenics_visco.checks.contact import SweepCheck
from fenics_visco.conditions import Condition
from fenics_visco.conditions.setup import Setup
from fenics_visco.conditions.values import VECTOR, Value, as_ufl
from fenics_visco.driver import Driver, Step
from fenics_visco.errors import AccuracyWarning, warn
from fenics_visco.heat.given import given_temperature
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import Material
from fenics_visco.model.model import Model
from fenics_visco.problem.fixed_step import FixedStep
from fenics_visco.problem.integrator import Integrator
from fenics_visco.problem.view import View
from fenics_visco.schemes import GeneralizedAlpha, Scheme
from fenics_visco.solvers.choice import check_choice, choose
from fenics_visco.solvers.options import Options
from fenics_visco.spaces import Space
from fenics_visco.spaces.region_map import RegionMap
from fenics_visco.spaces.space import Where
from fenics_visco.state import DISPLACEMENT, PRESSURE, TEMPERATURE, VELOCITY

_DEFAULT_SCHEME = GeneralizedAlpha()


class Problem:
    """An initial-boundary value problem, started consistently at t = 0.

    Making one and all of its methods are collective.

    Args:
        space: A `SplineSpace` or a `LagrangeSpace`.
        material: One material, or a dictionary from regions to materials. A region is a name, a
            tag, a locator for the centres of cells, or a tuple of those.
        conditions: Supports and loads. Any other part of the surface is free.
        scheme: The time scheme.
        initial_displacement: ``X →`` UFL, a DOLFINx function on ``space.mesh``, or three numbers.
            Linear branches are relaxed there. In dynamics an incompressible body keeps the local
            volume J that this gives it; `QuasiStatic` goes from there to equilibrium.
        initial_velocity: A vector, given as the displacement is. It is projected onto the
            velocities that keep the volume and agree with the supports.
        initial_temperature: ``X →`` UFL, a DOLFINx function or a number. By default the materials'
            reference temperature.
        prescribed_temperature: A number or ``(X, t) →`` UFL for the whole body, which then has no
            equation of heat and needs no `Thermal`.
        solver: The linear solver. "direct" factorises the tangent with MUMPS; "iterative" is a
            preconditioned Krylov method. "auto" picks by size, and changes to the other if
            one fails.
        petsc_options: Options for the SNES and all below it. The command line overrides them.
        petsc_options_prefix: A prefix for this problem's options on the command line.
        jit_options: DOLFINx' JIT options, such as ``cache_dir``.

    Attributes:
        displacement: U at `time`. Like the two below, it is a copy that each step overwrites.
        velocity: The velocity V.
        pressure: P, positive in compression. It may jump between materials. In an incompressible
            part that is confined on all sides its mean is zero.
        view: What results read: the model and the accepted state. Like the next, it is meant for
            the package's own parts and may change.
        integrator: What attempts and accepts steps.

    Example:
        ```python
        conditions = [Fixed("z_min"), Traction("z_max", lambda X, t: (0.05 * t, 0, 0))]
        problem = Problem(space, rubber, conditions, scheme=QuasiStatic())
        ```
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
        petsc_options: Mapping[str, object] | None = None,
        petsc_options_prefix: str | None = None,
        jit_options: Mapping[str, object] | None = None,
    ) -> None:
        _check_types(space, scheme)
        materials, regions = _materials(material)
        materials = [scheme._suited(law) for law in materials]
        lacks_density = any(law.density is None for law in materials)
        if scheme._dynamic and lacks_density:
            raise ValueError(
                "density is missing: dynamics needs Material(..., density=...); "
                "scheme=QuasiStatic() does not"
            )
        if initial_velocity is not None and not scheme._dynamic:
            raise ValueError(f"initial_velocity has no meaning for {scheme}, which has no inertia")
        self.space = space
        self.material = material
        self.scheme = scheme
        self.conditions = tuple(conditions if isinstance(conditions, Iterable) else [conditions])
        X = space.position
        U0 = _initial_vector("initial_displacement", initial_displacement, X)
        V0 = _initial_vector("initial_velocity", initial_velocity, X)
        options = Options(petsc_options, petsc_options_prefix)
        check_choice(solver, options)

        compiler = Compiler(space.comm, jit_options)
        region_map = RegionMap(space, regions)
        _warn_of_smooth_interface(space, region_map)
        setup = Setup(space, region_map.pressure[0].function_space, self.conditions)
        if setup.body_forces and lacks_density:
            raise ValueError("density is missing: BodyForce needs Material(..., density=...)")
        heat = given_temperature(setup, materials, initial_temperature, prescribed_temperature)
        if heat and not scheme._thermal:
            raise ValueError(
                f"{type(scheme).__name__} keeps the energy of an isothermal body, and cannot carry "
                "a temperature; use GeneralizedAlpha or QuasiStatic"
            )
        self._model = model = Model(setup, region_map, materials, heat, compiler)
        linear_solver = choose(solver, model, options, dynamic=scheme._dynamic)
        driver = Driver(model, options, linear_solver)
        self._newton = driver.newton
        self.integrator = Integrator(model, scheme, driver, U0, V0)

        # A resumed run tells by their weighted means whether the initial fields have changed.
        T0 = heat.value if heat and initial_temperature is not None else None
        given = {"initial_displacement": U0, "initial_velocity": V0, "initial_temperature": T0}
        means = {
            name: model.points.weighted_means(field)
            for name, field in given.items()
            if field is not None
        }
        self.view = View(model, self.integrator, means)
        self.displacement = self.view.functions[DISPLACEMENT]
        self.velocity = self.view.functions[VELOCITY]
        self.pressure = self.view.functions[PRESSURE]

    @property
    def time(self) -> float:
        """The time that the body has reached."""
        return self.integrator.state.time

    @property
    def temperature(self) -> fem.Function:
        """The temperature Θ, as a copy that each step overwrites."""
        if TEMPERATURE not in self.view.functions:
            raise AttributeError(
                "this problem has no temperature; give Material(..., thermal=Thermal(...))"
            )
        return self.view.functions[TEMPERATURE]

    @property
    def solver(self) -> PETSc.SNES:
        """The SNES that solves each step."""
        return self._newton.snes

    @property
    def linear_solver(self) -> str:
        """The linear solver that is in use: "direct" or "iterative"."""
        return self._newton.linear.name

    @property
    def internal_variables(self) -> Mapping[str, fem.Function]:
        """Read-only copies at the quadrature points: "C", "Q_i", "Gamma_i", and your own."""
        return MappingProxyType(self.integrator.functions.internal_variables)

    def step(self, dt: float) -> None:
        """Advance by dt, or raise `ConvergenceError` and stay at the present state.

        A step that would jump to another branch is taken in shorter parts.
        """
        dt = positive_number("dt", dt)
        # Contact often needs the load in increments, and here no shorter step follows a failure.
        in_increments = bool(self._model.switching) and not self.scheme._dynamic
        integrator = self.integrator
        end = self.time + dt
        state = integrator.state
        iterations = 0
        while dt > 0:  # a step that would jump is taken in parts
            sizes = FixedStep(Step(dt, end, is_last=True), in_increments=in_increments)
            state = integrator.advance(sizes, [SweepCheck(self._model, math.inf)], start=state)
            iterations += state.iterations
            dt = end - state.time
        integrator.accept(replace(state, iterations=iterations))


def view_of(problem: Problem) -> View:
    """A problem's view, or a `TypeError` if what a user has given is no `Problem`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    return problem.view


def _check_types(space: object, scheme: object) -> None:
    """Raise unless these are a space and a scheme, with examples of what is wanted."""
    for name, value, kind, example in (
        ("space", space, Space, "SplineSpace(patch, cells) or LagrangeSpace(mesh)"),
        ("scheme", scheme, Scheme, "GeneralizedAlpha(), EnergyMomentum() or QuasiStatic()"),
    ):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be such as {example}, not {value!r}")


def _materials(material: object) -> tuple[list[Material], list[list[Where]] | None]:
    """The distinct materials, and the parts of the body that each has unless one has all."""
    if isinstance(material, Material):
        return [material], None
    by_part = material if isinstance(material, Mapping) else {}
    given = list(by_part.values())
    for candidate in given or [material]:
        if not isinstance(candidate, Material):
            raise TypeError(
                "material must be such as Material(energy, branches, density=...), or a dictionary "
                f"from regions to those, not {candidate!r}"
            )
    distinct = list({id(law): law for law in given}.values())
    parts = [[part for part in by_part if by_part[part] is law] for law in distinct]
    return distinct, parts


def _initial_vector(name: str, value: Value, X: Expr) -> Expr | None:
    """A user's initial displacement or velocity as UFL, or None if it was not given."""
    return None if value is None else as_ufl(name, value, [VECTOR], number, X=X)


def _warn_of_smooth_interface(space: Space, region_map: RegionMap) -> None:
    """Warn if two materials meet where the basis has no kink for the strain to jump at."""
    if region_map.count > 1 and (place := region_map.smooth_interface()):
        warn(
            AccuracyWarning,
            f"two materials meet near {place}, where the splines are too smooth for the strain "
            "to jump. Make each material a patch of a splines.Body, or use pressure_degree=1.",
            space.comm,
        )
