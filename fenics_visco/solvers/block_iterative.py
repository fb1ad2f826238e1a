"""A Krylov method on the tangent without a matrix, with a block triangular preconditioner."""

import numpy as np
from petsc4py import PETSc

from fenics_visco.arguments import Array, Indices
from fenics_visco.assembly.tangent import Tangent
from fenics_visco.model.model import Model
from fenics_visco.solvers.block_matrices import BlockMatrices, PressureForces
from fenics_visco.solvers.global_blocks import GlobalBlocks
from fenics_visco.solvers.krylov import Krylov
from fenics_visco.solvers.linear import field_split
from fenics_visco.solvers.scalar import ComponentSolver, ScalarSolver
from fenics_visco.solvers.sliding_components import SlidingComponents


class BlockIterative(Krylov):
    """PETSc's fieldsplit: first the pressure and the global unknowns, then each axis alone.

    The inverse of the Schur complement is the sum of the inverses of its two limits, as Cahouet
    and Chabard proposed for the Stokes equations.
    """

    cost, patience = 100.0, 300

    def __init__(self, model: Model, prefix: str | None) -> None:
        super().__init__(model, prefix)
        unknowns, prefix = model.unknowns, prefix or ""
        self._matrices = matrices = BlockMatrices(model)
        self._globals = GlobalBlocks(unknowns)
        self._pressure_forces = PressureForces(model)
        sets = list((named := field_split(unknowns)).values())
        vectors, rest = (indices.getSizes() for indices in sets)

        def shell(rows: tuple[int, int], columns: tuple[int, int], context: object) -> PETSc.Mat:
            return PETSc.Mat().createPython((rows, columns), context, comm=model.comm)

        # fieldsplit wants all four blocks, but multiplies by the coupling alone.
        coupling = _Coupling(self._pressure_forces, self._globals)
        nest = [
            [shell(vectors, vectors, object()), shell(vectors, rest, coupling)],
            [shell(rest, vectors, object()), shell(rest, rest, object())],
        ]
        blockwise = PETSc.Mat().createNest(nest, sets, sets, comm=model.comm)
        blockwise.assemble()
        held, pinned = unknowns.split(unknowns.held)
        compiler = model.points.compiler
        self._velocity: _Components | SlidingComponents
        own, scalars = f"{prefix}velocity_", matrices.components
        if rollers := model.supports.rollers:
            self._velocity = SlidingComponents(model, rollers, scalars, own)
        else:
            self._velocity = _Components(
                [(axes, ComponentSolver(A, held[:, axes[0]], own, compiler)) for axes, A in scalars]
            )
        self._pressure = _Schur(
            ScalarSolver(matrices.laplacian, pinned[:, 0], f"{prefix}pressure_laplacian_"),
            ScalarSolver(matrices.mass, pinned[:, 0], f"{prefix}pressure_mass_"),
            self._globals,
        )
        self._split = split = PETSc.PC().create(model.comm)
        split.setOptionsPrefix(prefix)
        split.setOperators(blockwise)
        split.setType("fieldsplit")
        split.setFieldSplitIS(*named.items())
        split.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        split.setFieldSplitSchurFactType(PETSc.PC.FieldSplitSchurFactType.UPPER)
        split.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.A11)
        split.setUp()
        inner = split.getFieldSplitSchurGetSubKSP()
        for sub, context in zip(inner, (self._velocity, self._pressure), strict=True):
            sub.setType("preonly")
            sub.getPC().setType("python")
            sub.getPC().setPythonContext(context)

    def _follow(self, tangent: Tangent) -> None:
        self._follow_coupling(tangent)
        self._globals.find_complement(tangent, self._velocity.solve)

    def _set_up(self, tangent: Tangent) -> None:
        self._follow_coupling(tangent)
        self._matrices.assemble(tangent, self._globals.regularisation())
        scales = tangent.pressure_scales
        self._velocity.set_up(scales.max() / scales.min())
        self._pressure.laplacian.set_up()
        self._pressure.mass.set_up()
        self._globals.find_complement(tangent, self._velocity.solve)

    def _apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._split.apply(b, x)

    def _follow_coupling(self, tangent: Tangent) -> None:
        self._pressure_forces.follow(tangent.points)
        self._globals.find_forces(tangent)


# PETSc calls `mult` and `apply` of the classes below.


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

    def set_up(self, contrast: float) -> None:
        for _, solver in self.solvers:
            solver.set_up(contrast=contrast)

    def solve(self, forces: Array, out: Array | None = None) -> Array:
        out = np.empty_like(forces) if out is None else out
        out[:, 2] = forces[:, 2]  # in case that component cannot move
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
