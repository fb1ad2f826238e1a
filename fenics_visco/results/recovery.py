"""Continuous fields from values at the quadrature points, by global L² smoothing."""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.equations import Equations
from fenics_visco.assembly.fields import Field
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.unknowns import Unknowns
from fenics_visco.materials import response
from fenics_visco.problem import Problem
from fenics_visco.results.present import Present, present
from fenics_visco.spaces.basis import Basis


def recover(problem: Problem, name: str) -> fem.Function:
    """A new function with the L² projection of a quantity onto the velocity's basis. Collective.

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


def check_field(problem: Problem, name: str) -> None:
    """Raise unless `field` knows this name."""
    known = ["displacement", "velocity", "pressure", *_quantities(present(problem))]
    if name not in known:
        raise ValueError(f"no field named {name!r}; this problem has {', '.join(known)}")


def field(problem: Problem, name: str) -> fem.Function:
    """One of the problem's own functions, or a recovered one. Collective."""
    check_field(problem, name)
    own = {f.name: f for f in (problem.displacement, problem.velocity, problem.pressure)}
    return own[name] if name in own else recover(problem, name)


def _quantities(state: Present) -> dict[str, Callable[[], Expr]]:
    F, internal = state.F, state.model.internal.accepted

    def piola() -> Expr:
        return response.piola_stress(state.model.material, F, state.P, internal)

    def cauchy() -> Expr:
        return ufl.sym(piola() * F.T) / ufl.det(F)

    def von_mises() -> Expr:
        deviator = ufl.dev(cauchy())
        return ufl.sqrt(1.5 * ufl.inner(deviator, deviator))

    return {
        "cauchy_stress": cauchy,
        "piola_stress": piola,
        "second_piola_stress": lambda: ufl.sym(ufl.inv(F) * piola()),
        "von_mises_stress": von_mises,
        "J": lambda: ufl.det(F),
    } | {name: (lambda T=T: T) for name, T in internal.items()}


class _Smoother:
    """The factorised mass matrix of one component of the velocity's basis."""

    def __init__(self, model: Model) -> None:
        self._vector = model.velocity.basis
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}
        basis = Basis(self._space(()), self._vector.extraction, self._vector.index_map)
        self._field = Field(basis, model.points, gradient=False)
        unknowns = Unknowns({"value": self._field}, [np.zeros((basis.owned, 1), dtype=bool)])
        mass = unknowns.create_matrix()
        Equations(unknowns, lambda jets: jets).assemble_tangent(mass)
        mass.setOption(PETSc.Mat.Option.SPD, True)
        self._x, self._b = mass.createVecs()
        self._solver = PETSc.KSP().create(model.comm)
        self._solver.setOptionsPrefix("recover_")
        self._solver.setOperators(mass)
        self._solver.setType("preonly")
        self._solver.getPC().setType("cholesky")
        self._solver.getPC().setFactorSolverType("mumps")
        self._solver.setErrorIfNotConverged(True)
        self._solver.setFromOptions()

    def project(self, values: Array) -> fem.Function:
        function = fem.Function(self._space(values.shape[:-1]))
        nodal = function.x.array.reshape(-1, int(np.prod(values.shape[:-1])))
        loads = values * self._field.points.weights.array
        for k, index in enumerate(np.ndindex(values.shape[:-1])):
            self._b.array[:] = self._field.integrate(loads[index][None, None])[0][:, 0]
            self._solver.solve(self._b, self._x)
            nodal[:, k] = self._field.basis.to_nodes(self._x.array_r[:, None])[:, 0]
        return function

    def _space(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        if shape not in self._spaces:
            vector = self._vector.function_space
            element = vector.ufl_element().sub_elements[0]
            element = basix.ufl.blocked_element(element, shape) if shape else element
            self._spaces[shape] = space = fem.functionspace(vector.mesh, element)
            if not np.array_equal(space.dofmap.list, vector.dofmap.list):
                raise RuntimeError("DOLFINx numbers the nodes of one element in two ways")
        return self._spaces[shape]
