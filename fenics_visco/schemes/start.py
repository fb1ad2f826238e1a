"""The consistent start of a dynamic problem."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array
from fenics_visco.assembly.model import Model
from fenics_visco.assembly.symbols import Symbol, number
from fenics_visco.materials import response
from fenics_visco.ranks import total
from fenics_visco.schemes.instant import Instant
from fenics_visco.schemes.mixed import MixedSystem
from fenics_visco.schemes.scheme import Solution
from fenics_visco.solvers.newton import Newton


def consistent_start(
    model: Model, solver: Newton, instant: Instant, displacement: Expr | None, velocity: Expr | None
) -> tuple[Solution, Array]:
    """The solution and the acceleration at t = 0. Collective.

    U is the L² projection onto the boundary data; V is projected onto the constraint as well. The
    acceleration and P solve the momentum balance with the time derivative of the constraint.
    """
    field, points = model.velocity, model.points
    G, G_dot, G_ddot = model.supports.motion(3)
    if total(model.comm, not np.isfinite([G, G_dot, G_ddot]).all()):
        raise ValueError(
            "value of Displacement and its first two time derivatives must be finite at t = 0"
        )
    if displacement is None and model.comm.allreduce(np.vdot(G, G)) > (1e-12 * model.length) ** 2:
        raise ValueError(
            "value of Displacement is not zero at t = 0, and a body with mass cannot jump there: "
            "raise it from zero, as with PiecewiseLinear, or give an initial_displacement to match"
        )
    projection = _Projection(model, solver, instant.F)
    U = field.zeros()
    if displacement is not None:
        projection.aim_at("initial_displacement", displacement)
        U, _ = projection.solve(G, constrained=False)
    instant.deform(U, 0)
    instant.measure(field.zeros())

    solver.forget_tangent()
    projection.aim_at("initial_velocity", velocity)
    V, _ = projection.solve(G_dot)
    energies = instant.measure(V)

    jet = field.jet()
    field.evaluate(V, jet)
    stress = response.piola_stress(model.material, instant.F, ufl.zero(), model.internal.pending)
    # d/dt (cof F : Grad V) = cof F : Grad V̇ + 2 F : cof Grad V
    convective = 2 * ufl.inner(instant.F, ufl.cofac(field.gradient(jet)))
    points.kernel((stress, projection.stress), (convective, projection.offset))()
    projection.target[...] = 0
    projection.system.loads = model.loads.assemble()
    projection.system.modulus = model.mean_moduli(1.0)[1]
    A, P = projection.solve(G_ddot)
    model.internal.accept()
    return Solution(0.0, U, V, P, projection.system.reactions(), *energies), A


class _Projection:
    """ρ (y - target) = Div(stress - π cof F) + loads, with cof F : Grad y + offset = 0."""

    def __init__(self, model: Model, solver: Newton, F: Expr) -> None:
        self._points, self._solver = model.points, solver
        self.target, self.stress, self.offset = (model.points.zeros(*s) for s in ((3,), (3, 3), ()))
        self._constrained = on = number()
        density, _ = model.mean_moduli(1.0)
        off = (1 - on) / number(density * model.length**2)

        def law(y: Expr, grad_y: Expr, pi: Expr) -> tuple[Expr, Expr, Expr]:
            return (
                model.material.density * (y - Symbol(self.target)),
                Symbol(self.stress) - on * pi * ufl.cofac(F),
                on * (ufl.inner(ufl.cofac(F), grad_y) + Symbol(self.offset)) + off * pi,
            )

        self.system = MixedSystem(model, law)
        self.system.scale.array[...] = density * model.length

    def aim_at(self, name: str, target: Expr | None) -> None:
        self.target[...] = 0 if target is None else self._points.evaluate(target)
        if place := self._points.first_place(~np.isfinite(self.target).all(axis=0)):
            raise ValueError(f"{name} must be finite, but is not at {place}")

    def solve(self, prescribed: Array, *, constrained: bool = True) -> tuple[Array, Array]:
        self._constrained.array[...] = constrained
        self.system.prescribed = prescribed
        return self.system.split(self._solver.solve_linear(self.system))
