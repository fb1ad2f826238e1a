"""The bending beam in NGSolve at p = 1, where the splines are Q2/Q1 elements, on one thread.

Compiled forms, the mid-point rule, and factors that are kept until renewing them pays.
"""

import time

import beam
import ngsolve as ng
import numpy as np
from ngsolve.comp import IntegrationRuleSpace
from ngsolve.meshes import MakeStructured3DMesh

parser = beam.parser(__doc__)
parser.add_argument("--inverse", default="sparsecholesky", help="or umfpack")
args = parser.parse_args()
if args.pressure_degree != 1:
    parser.error("NGSolve has no smooth splines: --pressure-degree must be 1")
ng.SetNumThreads(1)
dt = beam.DT

size = np.subtract(beam.UPPER, beam.LOWER)
nx, ny, nz = args.cells
mesh = MakeStructured3DMesh(True, nx, ny, nz, mapping=lambda *x: tuple(beam.LOWER + size * x))
vectors = ng.VectorH1(mesh, order=2, dirichlet="bottom")
mixed = vectors * ng.H1(mesh, order=1)
points = IntegrationRuleSpace(mesh, order=2)
rules = points.GetIntegrationRules()
dx = ng.dx(intrules=rules)

# Q and C̃ at the points, six entries each.
state, new_state = (ng.GridFunction(points**12) for _ in range(2))
ENTRIES = [(i, j) for i in range(3) for j in range(i + 1)]
Q_old, C_old = (
    ng.CF(tuple(state[first + k] for k in (0, 1, 3, 1, 2, 4, 3, 4, 5)), dims=(3, 3))
    for first in (0, 6)
)
state.Interpolate(ng.CF((0,) * 6 + (1, 0, 1, 0, 0, 1)))
U_old, V_old = ng.GridFunction(vectors), ng.GridFunction(vectors)
V_old.Set(ng.CF((beam.SPIN * ng.z, 0, 0)))
I = ng.Id(3)


def compiled(function: ng.CF) -> ng.CF:
    """The function as machine code."""
    return function.Compile(realcompile=True, wait=True, maxderiv=1)


def deformation(gradient: ng.CF, h: float) -> tuple:
    """F, J^(-2/3), C̃ and Q for a displacement gradient that is reached a time h into the step."""
    F = I + gradient
    factor = ng.exp(-2 / 3 * ng.log(ng.Det(F)))
    C, x = factor * (F.trans * F), h / beam.TAU
    return F, factor, C, np.exp(-x) * Q_old - np.expm1(-x) / x * beam.MU * (C - C_old)


(V, P), (W, q) = mixed.TnT()
F, factor, C, Q = deformation(ng.Grad(U_old) + dt / 2 * ng.Grad(V), dt / 2)
S = beam.C * (1 + ng.Trace(C)) * I - beam.C * C + Q
cofactor, scale = ng.Cof(F), beam.DENSITY / dt
stress = factor * (F * S) - (ng.InnerProduct(S, C) / (3 * ng.Det(F)) + scale * P) * cofactor
balance = 2 * scale * (V - V_old) * W + ng.InnerProduct(stress, ng.Grad(W))
form = ng.BilinearForm(mixed)
form += compiled(balance - scale * q * ng.InnerProduct(cofactor, ng.Grad(V))) * dx
# The LDLᵀ factorisation does not pivot, so its matrix alone gets a small pressure block.
shift = ng.BilinearForm(-1e-8 * scale * P * q * dx).Assemble().mat

_, _, C, Q = deformation(ng.Grad(U_old), dt)
update = compiled(ng.CF(tuple(T[entry] for T in (Q, C) for entry in ENTRIES)))
I1, QQ = ng.Trace(C_old), ng.InnerProduct(Q_old, Q_old)
densities = (
    beam.DENSITY / 2 * V_old * V_old,
    beam.C / 2 * (I1 + (I1 * I1 - ng.InnerProduct(C_old, C_old)) / 2 - 6) + QQ / (4 * beam.MU),
    QQ / (2 * beam.MU * beam.TAU),
)
energies = [compiled(density) * dx for density in densities]

w = ng.GridFunction(mixed)  # V and P in the middle of the step
w.components[0].vec.data = V_old.vec
residual, free, tip = w.vec.CreateVector(), ng.Projector(mixed.FreeDofs(), True), mesh(*beam.UPPER)

began, tips, iterations = time.perf_counter(), [], 0
due, spent, steps = True, 0.0, 0
for _ in range(args.steps):
    if due:
        start = time.perf_counter()
        form.AssembleLinearization(w.vec)
        form.mat.AsVector().data += shift.AsVector()
        inverse = form.mat.Inverse(mixed.FreeDofs(), inverse=args.inverse)
        spent, steps = time.perf_counter() - start, 0
    start, norms = time.perf_counter(), []
    while True:
        form.Apply(w.vec, residual)
        norms.append(free.Project(residual).Norm())
        if norms[-1] <= 1e-8 * norms[0]:
            break
        if len(norms) > 50:
            raise RuntimeError(f"Newton's method did not converge: {norms}")
        w.vec.data -= inverse * residual
        iterations += 1
    # New factors pay once a step costs more than the average, their own cost included.
    seconds = time.perf_counter() - start
    spent, steps = spent + seconds, steps + 1
    due = seconds > spent / steps

    U_old.vec.data += dt * w.components[0].vec
    V_old.vec.FV().NumPy()[:] = 2 * w.components[0].vec.FV().NumPy() - V_old.vec.FV().NumPy()
    new_state.Interpolate(update)
    state.vec.data = new_state.vec
    last = [ng.Integrate(energy, mesh) for energy in energies]
    tips.append(U_old(tip)[0])
beam.report(time.perf_counter() - began, tips, iterations, energies=last)
