"""The bending beam as a careful user would write it in DOLFINx alone, on one rank.

One UFL form and its derivative, compiled at -O3 -march=native. Splines by Eᵀ K E. The mid-point
rule, with Newton's method proper and MUMPS, which analyses the matrix once.
"""

import time

from mpi4py import MPI

import basix.ufl
import beam
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc
from scipy import sparse
from scipy.interpolate import BSpline

args = beam.parser(__doc__).parse_args()
p, dt = args.pressure_degree, beam.DT
jit = {"cffi_extra_compile_args": ["-O3", "-march=native"]}

corners = np.array([beam.LOWER, beam.UPPER])
body = mesh.create_box(MPI.COMM_SELF, corners, args.cells, mesh.CellType.hexahedron)
elements = [
    basix.ufl.element("P", "hexahedron", p + 1, shape=(3,)),
    basix.ufl.element("P", "hexahedron", p),
]
mixed = fem.functionspace(body, basix.ufl.mixed_element(elements))
(vectors, v_dofs), (scalars, p_dofs) = (mixed.sub(i).collapse() for i in range(2))
v_dofs, p_dofs = np.ravel(v_dofs), np.ravel(p_dofs)


def splines_at_nodes(space: fem.FunctionSpace, degree: int, *, clamped: bool) -> sparse.csr_array:
    """The values of the C^(p-1) splines of this degree at the nodes of a Lagrange space."""
    x, product = space.tabulate_dof_coordinates(), None
    for d, (low, high) in enumerate(corners.T):
        repeats = [degree + 1, *[degree - p + 1] * (args.cells[d] - 1), degree + 1]
        knots = np.repeat(np.linspace(low, high, args.cells[d] + 1), repeats)
        line = BSpline.design_matrix(x[:, d].clip(low, high), knots, degree)
        line = line[:, 1:] if clamped and d == 2 else line
        if product is not None:
            ones = [np.ones((1, factor.shape[1])) for factor in (product, line)]
            line = sparse.kron(product, ones[1], "csr") * sparse.kron(ones[0], line, "csr")
        product = sparse.csr_array(line)
    product.data[np.abs(product.data) < 1e-13] = 0
    product.eliminate_zeros()
    return product


blocks = [
    sparse.kron(splines_at_nodes(vectors, p + 1, clamped=True), sparse.eye_array(3), "csr"),
    splines_at_nodes(scalars, p, clamped=False),
]
E = sparse.block_diag(blocks, "csr")[np.argsort(np.concatenate([v_dofs, p_dofs]))]
E_petsc = PETSc.Mat().createAIJ(E.shape, csr=(E.indptr, E.indices, E.data), comm=MPI.COMM_SELF)

degree = 2 * p + 3
dx = ufl.dx(degree=degree)
tensors = basix.ufl.blocked_element(
    basix.ufl.quadrature_element("hexahedron", degree=degree), (3, 3), symmetry=True
)
Q_old, C_old = (fem.Function(fem.functionspace(body, tensors)) for _ in range(2))
U_old, V_old, U_new = (fem.Function(vectors) for _ in range(3))
C_old.x.array.reshape(-1, 6)[:] = 1, 0, 1, 0, 0, 1
V_old.interpolate(lambda x: (beam.SPIN * x[2], 0 * x[0], 0 * x[0]))
I = ufl.Identity(3)


def deformation(U: ufl.core.expr.Expr, h: float) -> tuple:
    """F, C̃ and Q for a displacement that is reached a time h into the step."""
    F = I + ufl.grad(U)
    C = ufl.det(F) ** (-2 / 3) * F.T * F
    x = h / beam.TAU
    return F, C, np.exp(-x) * Q_old - np.expm1(-x) / x * beam.MU * (C - C_old)


w = fem.Function(mixed)  # V and P in the middle of the step
w.x.array[v_dofs] = V_old.x.array
(V, P), (W, q) = ufl.split(w), ufl.TestFunctions(mixed)
F, C, Q = deformation(U_old + dt / 2 * V, dt / 2)
S = beam.C * (1 + ufl.tr(C)) * I - beam.C * C + Q
J = ufl.det(F)
stress = J ** (-2 / 3) * F * S - (ufl.inner(S, C) / (3 * J) + P) * ufl.cofac(F)
balance = beam.DENSITY * 2 / dt * ufl.dot(V - V_old, W) + ufl.inner(stress, ufl.grad(W))
# The factor gives the constraint the size of the other rows.
form = (balance - beam.DENSITY / dt * q * ufl.inner(ufl.cofac(F), ufl.grad(V))) * dx
residual, tangent = fem.form([form, ufl.derivative(form, w)], jit_options=jit)

_, C, Q = deformation(U_new, dt)
entries = [T[i, j] for T in (Q, C) for i in range(3) for j in range(i + 1)]
points = basix.make_quadrature(basix.CellType.hexahedron, degree)[0]
update = fem.Expression(ufl.as_vector(entries), points, jit_options=jit)
cells = np.arange(np.prod(args.cells), dtype=np.int32)
I1, QQ = ufl.tr(C_old), ufl.inner(Q_old, Q_old)
densities = [
    beam.DENSITY / 2 * ufl.dot(V_old, V_old),
    beam.C / 2 * (I1 + (I1**2 - ufl.inner(C_old, C_old)) / 2 - 6) + QQ / (4 * beam.MU),
    QQ / (2 * beam.MU * beam.TAU),
]
energies = fem.form([density * dx for density in densities], jit_options=jit)

K, reduced = create_matrix(tangent), None
solver = PETSc.KSP().create(MPI.COMM_SELF)
solver.setType("preonly")
solver.getPC().setType("lu")
solver.getPC().setFactorSolverType("mumps")
solver.setErrorIfNotConverged(True)
correction, right_side = E_petsc.createVecRight(), E_petsc.createVecRight()
tip = np.linalg.norm(vectors.tabulate_dof_coordinates() - beam.UPPER, axis=1).argmin()

began, tips, history, iterations = time.perf_counter(), [], [], 0
for _ in range(args.steps):
    norms = []
    while True:
        right_side.array[:] = E.T @ fem.assemble_vector(residual).array
        norms.append(right_side.norm())
        if norms[-1] <= 1e-8 * norms[0]:
            break
        if len(norms) > 20:
            raise RuntimeError(f"Newton's method did not converge: {norms}")
        K.zeroEntries()
        assemble_matrix(K, tangent).assemble()
        reduced = K.ptap(E_petsc, result=reduced)
        solver.setOperators(reduced)
        solver.solve(right_side, correction)
        w.x.array[:] -= E @ correction.array
        iterations += 1
    U_new.x.array[:] = U_old.x.array + dt * w.x.array[v_dofs]
    values = update.eval(body, cells).reshape(-1, 2, 6)
    Q_old.x.array[:], C_old.x.array[:] = values[:, 0].ravel(), values[:, 1].ravel()
    U_old.x.array[:] = U_new.x.array
    V_old.x.array[:] = 2 * w.x.array[v_dofs] - V_old.x.array
    history.append([fem.assemble_scalar(energy) for energy in energies])
    tips.append(float(U_old.x.array[3 * tip]))
beam.report(time.perf_counter() - began, tips, iterations, energies=history[-1])
