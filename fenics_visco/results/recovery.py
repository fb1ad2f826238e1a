"""Continuous fields from values at the quadrature points, by global L² smoothing."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, by_parts
from fenics_visco.assembly.equations import PointEquations
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.materials import response
from fenics_visco.model.model import Model
from fenics_visco.model.regions import Region
from fenics_visco.model.state import State
from fenics_visco.problem import Problem, View, view_of
from fenics_visco.results.contact import contact_pressure, contacts
from fenics_visco.results.oscillation import FIELDS, Oscillation
from fenics_visco.results.point_values import point_values
from fenics_visco.results.stress_amplitudes import AMPLITUDES
from fenics_visco.solvers.scalar import ScalarSolver


def recover(problem: Problem | Oscillation, name: str) -> fem.Function:
    """A new function with the L² projection of a quantity onto the basis of U. Collective.

    With several materials each region is projected alone, so the function jumps between them.

    Args:
        problem: The problem, at its present time.
        name: "cauchy_stress", "piola_stress" (the first), "second_piola_stress",
            "von_mises_stress", "J", or an internal variable such as "Q_0", the Q of branch 0.
            Tensors have all nine entries. "contact_pressure" is the normal force of all contacts
            for a unit of deformed area, and has a meaning only on the surface.
    """
    if isinstance(problem, Oscillation):
        if not isinstance(name, str) or name not in AMPLITUDES:
            raise ValueError(f"cannot recover {name!r}; an oscillation has {', '.join(AMPLITUDES)}")
        return _smoother(problem.preload.view).project(AMPLITUDES[name](problem.stresses()), name)
    view = view_of(problem)
    if not isinstance(name, str) or name not in _names(view):
        raise ValueError(f"cannot recover {name!r}; this problem has {', '.join(_names(view))}")
    if name == "contact_pressure":
        return contact_pressure(view)
    return recovered_in(view, view.state, name)


def recovered_in(view: View, state: State, name: str) -> fem.Function:
    """The projection of a quantity at the points, in any state of a problem. Collective."""
    with view.model.setup.time.at(state.time):
        values = point_values(view).evaluate(state, name, _quantities(view)[name])
    return _smoother(view).project(values, name)


def check_amplitude(name: str) -> None:
    """Raise unless `field` knows this name for an oscillation."""
    if name not in (known := [*FIELDS, *AMPLITUDES]):
        raise ValueError(f"no field named {name!r}; an oscillation has {', '.join(known)}")


def check_field(problem: Problem, name: str) -> None:
    """Raise unless `field` knows this name."""
    known = [*view_of(problem).functions, *_names(problem.view)]
    if name not in known:
        raise ValueError(f"no field named {name!r}; this problem has {', '.join(known)}")


def field(problem: Problem | Oscillation, name: str) -> fem.Function:
    """One of the problem's own functions, or a recovered one. Collective."""
    if isinstance(problem, Oscillation):
        check_amplitude(name)
        return getattr(problem, name) if name in FIELDS else recover(problem, name)
    check_field(problem, name)
    own = problem.view.functions
    return own[name] if name in own else recover(problem, name)


def _names(view: View) -> list[str]:
    return [*_quantities(view), *["contact_pressure"] * bool(contacts(view))]


def _quantities(view: View) -> dict[str, Callable[[Region], Expr]]:
    at = point_values(view)
    F = at.F

    def piola(region: Region) -> Expr:
        passive = response.piola_stress(at.material(region), F, at.P, at.variables(region))
        return passive if (active := view.model.active_stress) is None else passive + F * active

    def cauchy(region: Region) -> Expr:
        return ufl.sym(piola(region) * F.T) / ufl.det(F)

    def variable(name: str, region: Region) -> Expr:
        return at.variables(region).get(name, ufl.zero(*view.model.regions.variables[name].shape))

    def von_mises(region: Region) -> Expr:
        deviator = ufl.dev(cauchy(region))
        return ufl.sqrt(1.5 * ufl.inner(deviator, deviator))

    return {
        "cauchy_stress": cauchy,
        "piola_stress": piola,
        "second_piola_stress": lambda region: ufl.sym(ufl.inv(F) * piola(region)),
        "von_mises_stress": von_mises,
        "J": lambda _: ufl.det(F),
    } | {name: partial(variable, name) for name in view.model.regions.variables}


def _smoother(view: View) -> "_Smoother":
    return view.keep(_Smoother, lambda: _Smoother(view.model))


class _Smoother:
    """The mass matrix of one component of the displacement's basis, and its solver."""

    def __init__(self, model: Model) -> None:
        basis, _ = model.region_map.broken(model.vector_field.basis.scalar)
        self._space = cache(basis.nodal_space)
        self._field = Field(basis, model.points, gradient=False)
        unknowns = Unknowns({"value": self._field}, [np.zeros((basis.owned, 1), dtype=bool)])
        mass = unknowns.create_matrix()
        Tangent(PointEquations(unknowns, lambda _, jets: jets).tangent).assemble(mass)
        self._solver = ScalarSolver(
            mass, unknowns.held, "recover_", ksp_type="gmres", ksp_rtol=1e-13, ksp_atol=0
        )
        self._solver.set_up()

    def project(self, values: np.ndarray, name: str) -> fem.Function:
        shape = values.shape[:-1]
        function = fem.Function(self._space(shape), name=name, dtype=values.dtype)
        nodal = function.x.array.reshape(-1, int(np.prod(shape)))
        for k, index in enumerate(np.ndindex(shape)):
            nodal[:, k] = by_parts(self._nodal_values, values[index])
        return function

    def _nodal_values(self, values: Array) -> Array:
        solution = self._solver.solve_exactly(self._field.moments(values)[:, 0])
        return self._field.basis.to_nodes(solution[:, None])[:, 0]
