"""A Krylov method on the tangent without a matrix, with a block triangular preconditioner."""

from typing import Any, ClassVar

from petsc4py import PETSc

from fenics_visco.arguments import Indices
from fenics_visco.assembly.blocks import Blocks, Coupling
from fenics_visco.assembly.equations import Equations
from fenics_visco.assembly.model import Model
from fenics_visco.solvers.linear import LinearSolver
from fenics_visco.solvers.scalar import ComponentSolver, ScalarSolver


class Iterative(LinearSolver):
    """FGMRES with PETSc's fieldsplit: first the pressure, then each velocity component alone.

    The inverse of the Schur complement is the sum of the inverses of its two limits, as Cahouet
    and Chabard proposed for the Stokes equations.
    """

    name, exact, cost = "iterative", True, 100.0
    defaults: ClassVar[dict[str, Any]] = {
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 150,
        "ksp_max_it": 600,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "upper",
        "pc_fieldsplit_schur_precondition": "a11",
    }

    def __init__(self, model: Model, prefix: str | None) -> None:
        unknowns, prefix = model.unknowns, prefix or ""
        self._blocks = blocks = Blocks(model)
        self._tangent = _Tangent()
        self._coupling = Coupling(model)
        sets = list(unknowns.index_sets.values())
        whole, (velocity, pressure) = (unknowns.size, unknowns.total), (s.getSizes() for s in sets)

        def shell(rows: tuple[int, int], columns: tuple[int, int], context: object) -> PETSc.Mat:
            return PETSc.Mat().createPython((rows, columns), context, comm=model.comm)

        # fieldsplit wants all four blocks, but multiplies by the coupling alone.
        nest = [
            [
                shell(velocity, velocity, object()),
                shell(velocity, pressure, _Forces(self._coupling)),
            ],
            [shell(pressure, velocity, object()), blocks.mass],
        ]
        blockwise = PETSc.Mat().createNest(nest, sets, sets, comm=model.comm)
        self.operators = shell(whole, whole, self._tangent), blockwise
        held, pinned = unknowns.split(unknowns.held)
        compiler = model.points.compiler
        self._velocity = _Components(
            [
                (group, ComponentSolver(A, held[:, group[0]], f"{prefix}velocity_", compiler))
                for group, A in blocks.components
            ]
        )
        self._pressure = _Schur(
            ScalarSolver(blocks.laplacian, pinned[:, 0], f"{prefix}pressure_laplacian_"),
            ScalarSolver(blocks.mass, pinned[:, 0], f"{prefix}pressure_mass_"),
        )
        self._connected = False

    def follow(self, equations: Equations) -> None:
        """Bring the operator and the coupling up to the present tangent."""
        self._tangent.equations = equations
        self._coupling.follow(equations)

    def renew(self, equations: Equations, ksp: PETSc.KSP) -> None:
        """Assemble the blocks and set up their solvers."""
        self.follow(equations)
        self._blocks.assemble(equations)
        for _, solver in self._velocity.solvers:
            solver.set_up(contrast=equations.scales.max() / equations.scales.min())
        self._pressure.laplacian.set_up()
        self._pressure.mass.set_up()
        if not self._connected:
            self.operators[1].assemble()
            ksp.setOperators(*self.operators)
            ksp.setUp()
            inner = ksp.getPC().getFieldSplitSchurGetSubKSP()
            for sub, context in zip(inner, (self._velocity, self._pressure), strict=True):
                sub.setType("preonly")
                sub.getPC().setType("python")
                sub.getPC().setPythonContext(context)
            self._connected = True


class _Tangent:
    equations: Equations

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.equations.apply_tangent(x.array_r, y.array_w)


class _Forces:
    def __init__(self, coupling: Coupling) -> None:
        self._coupling = coupling

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._coupling.apply(x.array_r[:, None], y.array_w.reshape(-1, 3))


class _Components:
    def __init__(self, solvers: list[tuple[Indices, ComponentSolver]]) -> None:
        self.solvers = solvers

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        forces, velocities = x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3)
        for group, solver in self.solvers:
            velocities[:, group] = solver.solve_each(forces[:, group])


class _Schur:
    def __init__(self, laplacian: ScalarSolver, mass: ScalarSolver) -> None:
        self.laplacian, self.mass = laplacian, mass

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = -self.laplacian.solve(x.array_r) - self.mass.solve(x.array_r)
