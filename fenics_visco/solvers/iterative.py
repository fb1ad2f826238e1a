"""A Krylov method on the tangent without a matrix, with a block triangular preconditioner."""

from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.block_matrices import BlockMatrices, PressureForces
from fenics_visco.solvers.global_blocks import GlobalBlocks
from fenics_visco.solvers.linear import LinearSolver, field_split
from fenics_visco.solvers.options import OptionValues
from fenics_visco.solvers.scalar import ComponentSolver, ScalarSolver


class Iterative(LinearSolver):
    """FGMRES with PETSc's fieldsplit: first the pressure and the global unknowns, then each axis.

    The inverse of the Schur complement is the sum of the inverses of its two limits, as Cahouet
    and Chabard proposed for the Stokes equations.
    """

    name, uses_current_tangent, cost = "iterative", True, 100.0
    defaults: ClassVar[OptionValues] = {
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
        self._matrices = matrices = BlockMatrices(model)
        self._tangent, self._globals = _Operator(), GlobalBlocks(unknowns)
        self._pressure_forces = PressureForces(model)
        sets = list(field_split(unknowns).values())
        whole, (vectors, rest) = (unknowns.size, unknowns.total), (s.getSizes() for s in sets)

        def shell(rows: tuple[int, int], columns: tuple[int, int], context: object) -> PETSc.Mat:
            return PETSc.Mat().createPython((rows, columns), context, comm=model.comm)

        # fieldsplit wants all four blocks, but multiplies by the coupling alone.
        coupling = _Coupling(self._pressure_forces, self._globals)
        nest = [
            [shell(vectors, vectors, object()), shell(vectors, rest, coupling)],
            [shell(rest, vectors, object()), shell(rest, rest, object())],
        ]
        blockwise = PETSc.Mat().createNest(nest, sets, sets, comm=model.comm)
        self.operators = shell(whole, whole, self._tangent), blockwise
        held, pinned = unknowns.split(unknowns.held)
        compiler = model.points.compiler
        self._velocity = _Components(
            [
                (group, ComponentSolver(A, held[:, group[0]], f"{prefix}velocity_", compiler))
                for group, A in matrices.components
            ]
        )
        self._pressure = _Schur(
            ScalarSolver(matrices.laplacian, pinned[:, 0], f"{prefix}pressure_laplacian_"),
            ScalarSolver(matrices.mass, pinned[:, 0], f"{prefix}pressure_mass_"),
            self._globals,
        )
        self._connected = False

    def update_operator(self, tangent: Tangent) -> None:
        """Bring the operator, the coupling and the global blocks up to a tangent."""
        self._follow_coupling(tangent)
        self._globals.find_complement(tangent, self._velocity.solve)

    def renew(self, tangent: Tangent, ksp: PETSc.KSP) -> None:
        """Assemble the blocks and set up their solvers."""
        self._follow_coupling(tangent)
        self._matrices.assemble(tangent, self._globals.regularisation())
        scales = tangent.pressure_scales
        for _, solver in self._velocity.solvers:
            solver.set_up(contrast=scales.max() / scales.min())
        self._pressure.laplacian.set_up()
        self._pressure.mass.set_up()
        self._globals.find_complement(tangent, self._velocity.solve)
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

    def _follow_coupling(self, tangent: Tangent) -> None:
        self._tangent.follow(tangent)
        self._pressure_forces.follow(tangent.points)
        self._globals.find_forces(tangent)


# PETSc calls `mult` and `apply` of the classes below.


class _Operator:
    def follow(self, tangent: Tangent) -> None:
        self._tangent = tangent

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._tangent.apply(x.array_r, y.array_w)


class _Coupling:
    def __init__(self, pressure_forces: PressureForces, global_blocks: GlobalBlocks) -> None:
        self._pressure_forces, self._globals = pressure_forces, global_blocks

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values, forces = x.array_r, y.array_w.reshape(-1, 3)
        self._pressure_forces.apply(values[: len(values) - self._globals.own_count, None], forces)
        if self._globals.count:
            forces += np.tensordot(self._globals.entries(values), self._globals.forces, 1)


class _Components:
    def __init__(self, solvers: list[tuple[Indices, ComponentSolver]]) -> None:
        self.solvers = solvers

    def solve(self, forces: Array, out: Array | None = None) -> Array:
        out = np.empty_like(forces) if out is None else out
        for group, solver in self.solvers:
            out[:, group] = solver.solve_each(forces[:, group])
        return out

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.solve(x.array_r.reshape(-1, 3), y.array_w.reshape(-1, 3))


class _Schur:
    def __init__(self, laplacian: ScalarSolver, mass: ScalarSolver, others: GlobalBlocks) -> None:
        self.laplacian, self.mass, self._globals = laplacian, mass, others

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        residual, solution = x.array_r, y.array_w
        size = len(residual) - self._globals.own_count
        solution[:size] = -self.laplacian.solve(residual[:size]) - self.mass.solve(residual[:size])
        solution[size:] = self._globals.solve(residual[size:])
