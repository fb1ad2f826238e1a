"""Continuous fields from values at the quadrature points, by global L² smoothing."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.regions import Region
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.materials import response
from fenics_visco.problem import Problem
from fenics_visco.results.present import Present, present
from fenics_visco.solvers.scalar import ScalarSolver


def recover(problem: Problem, name: str) -> fem.Function:
    """A new function with the L² projection of a quantity onto the velocity's basis. Collective.

    With several materials each region is projected alone, so the function jumps between them.

    Args:
        problem: The problem, at its present time.
        name: "cauchy_stress", "piola_stress" (the first), "second_piola_stress",
            "von_mises_stress", "J", or an internal variable such as "Q_0", the Q of branch 0.
            Tensors have all nine entries.
    """
    state = present(problem)
    quantities = _quantities(state)
    if not isinstance(name, str) or name not in quantities:
        raise ValueError(f"cannot recover {name!r}; this problem has {', '.join(quantities)}")
    smoother = state.keep("smoother", lambda: _Smoother(state.model))
    function = smoother.project(state.values(name, quantities[name]))
    function.name = name
    return function


def own_fields(problem: Problem) -> dict[str, fem.Function]:
    """The functions that the problem solves for."""
    functions = problem.displacement, problem.velocity, problem.pressure, problem._temperature
    return {f.name: f for f in functions if f is not None}


def check_field(problem: Problem, name: str) -> None:
    """Raise unless `field` knows this name."""
    known = [*own_fields(problem), *_quantities(present(problem))]
    if name not in known:
        raise ValueError(f"no field named {name!r}; this problem has {', '.join(known)}")


def field(problem: Problem, name: str) -> fem.Function:
    """One of the problem's own functions, or a recovered one. Collective."""
    check_field(problem, name)
    own = own_fields(problem)
    return own[name] if name in own else recover(problem, name)


def _quantities(state: Present) -> dict[str, Callable[[Region], Expr]]:
    F = state.F

    def piola(region: Region) -> Expr:
        return response.piola_stress(region.material, F, state.P, region.internal.accepted)

    def cauchy(region: Region) -> Expr:
        return ufl.sym(piola(region) * F.T) / ufl.det(F)

    def variable(name: str, region: Region) -> Expr:
        return region.internal.accepted.get(name, ufl.zero(3, 3))

    def von_mises(region: Region) -> Expr:
        deviator = ufl.dev(cauchy(region))
        return ufl.sqrt(1.5 * ufl.inner(deviator, deviator))

    return {
        "cauchy_stress": cauchy,
        "piola_stress": piola,
        "second_piola_stress": lambda region: ufl.sym(ufl.inv(F) * piola(region)),
        "von_mises_stress": von_mises,
        "J": lambda _: ufl.det(F),
    } | {name: partial(variable, name) for name in state.model.internal.accepted}


class _Smoother:
    """The mass matrix of one component of the velocity's basis, and its solver."""

    def __init__(self, model: Model) -> None:
        basis, _ = model.division.broken(model.velocity.basis.scalar)
        self._space = cache(basis.nodal_space)
        self._field = Field(basis, model.points, gradient=False)
        unknowns = Unknowns({"value": self._field}, [np.zeros((basis.owned, 1), dtype=bool)])
        mass = unknowns.create_matrix()
        Equations(unknowns, lambda _, jets: jets).assemble_tangent(mass)
        self._solver = ScalarSolver(
            mass, unknowns.held, "recover_", ksp_type="gmres", ksp_rtol=1e-13, ksp_atol=0
        )
        self._solver.set_up()

    def project(self, values: Array) -> fem.Function:
        shape = values.shape[:-1]
        function = fem.Function(self._space(shape))
        nodal = function.x.array.reshape(-1, int(np.prod(shape)))
        loads = values * self._field.points.weights.array
        for k, index in enumerate(np.ndindex(shape)):
            moments, _ = self._field.integrate(loads[index][None, None])
            solution = self._solver.solve_exactly(moments[:, 0])
            nodal[:, k] = self._field.basis.to_nodes(solution[:, None])[:, 0]
        return function
