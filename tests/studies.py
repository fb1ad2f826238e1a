"""Refinement studies in space, for the tests and for the plots in the manual."""

import warnings

import cases
import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import eigsh, splu

import fenics_visco as fv


def manufactured(degree, cells, penalty=0, **options):
    """A problem on a curved body, and its exact U and P at t = 1.

    The motion keeps the volume exactly and is linear in time, so the time scheme adds no error.
    """
    space = fv.SplineSpace(cases.elbow(), (2 * cells, cells, cells), pressure_degree=degree)
    X, N = ufl.SpatialCoordinate(space.mesh), ufl.FacetNormal(space.mesh)
    velocity = ufl.as_vector((0.2 * ufl.sin(X[1] + X[2]), 0.15 * ufl.cos(2 * X[2]), 0))
    pressure = 0.5 * ufl.sin(X[0]) * ufl.cos(X[1] + X[2])
    c1, c2, density = 0.6, 0.4, 1e-3

    def piola(t):
        """Mooney-Rivlin's stress for J = 1, written out."""
        F = ufl.Identity(3) + t * ufl.grad(velocity)
        b = F * F.T
        cauchy = ufl.dev((c1 + c2 * ufl.tr(b)) * b - c2 * b * b) - t * pressure * ufl.Identity(3)
        return cauchy * ufl.cofac(F)

    conditions = [
        *(fv.Displacement(face, lambda X, t: t * velocity) for face in ("u_min", "v_max", "w_min")),
        *(fv.Traction(face, lambda X, t: piola(t) * N) for face in ("u_max", "v_min", "w_max")),
        fv.BodyForce(lambda X, t: -ufl.div(piola(t)) / density),
    ]
    material = fv.Material(fv.MooneyRivlin(c1, c2), density=density, volume_penalty=penalty)
    options = options or {"scheme": fv.GeneralizedAlpha(0.0), "initial_velocity": velocity}
    problem = fv.Problem(space, material, conditions, petsc_options={"snes_rtol": 1e-12}, **options)
    return problem, velocity, pressure


def manufactured_errors(degree, cells, end=0.25, penalty=0):
    """The L² errors of U, Grad U and P at the end."""
    problem, velocity, pressure = manufactured(degree, cells, penalty)
    cases.run(problem, end, end / 2)
    space, t = problem.space, fem.Constant(problem.space.mesh, end)
    U_error = problem.displacement - t * velocity
    errors = U_error, ufl.grad(U_error), problem.pressure - t * pressure
    return np.sqrt([cases.integral(space, ufl.inner(e, e), 2 * degree + 5) for e in errors])


def softest_mode(degree, cells, load, penalty=0):
    """The least stiffness of the exact solution against a motion that meets the weak constraint.

    Returns it over the stiffness that the same motion meets at rest, where negative is unstable;
    the share of the motion's strain that changes the volume; and the place where it is largest.
    """
    problem, *exact = manufactured(degree, cells, penalty, scheme=fv.QuasiStatic())
    model, system = problem._model, problem.integrator.stepper.system
    coefficients = []
    for field, value in zip((model.vector_field, model.pressure_field), exact, strict=True):
        space, E = field.basis.function_space, field.basis.extraction
        nodal = fem.Function(space)
        nodal.interpolate(fem.Expression(value, space.element.interpolation_points))
        values = E.T @ nodal.x.array.reshape(E.shape[0], -1)
        coefficients.append(splu((E.T @ E).tocsc()).solve(values))

    def tangent(t):
        matrix = model.unknowns.create_matrix()
        system.residual_at({"displacement": t * coefficients[0], "pressure": t * coefficients[1]})
        system.tangent().assemble(matrix)
        free = ~model.unknowns.held
        return sparse.csr_array(matrix.getValuesCSR()[::-1])[free][:, free].tocsc()

    held, at_rest = model.supports.held, tangent(0)
    moves = sparse.diags_array((np.arange(at_rest.shape[0]) < (~held).sum()).astype(float))
    (stiffness,), vectors = eigsh(tangent(load), 1, moves @ at_rest @ moves, sigma=-2, tol=1e-3)
    mode, basis = np.zeros(held.shape), model.vector_field.basis
    mode[~held] = vectors[: (~held).sum(), 0]
    W = fem.Function(basis.function_space)
    W.x.array[:] = basis.to_nodes(mode).ravel()
    strain = ufl.sym(ufl.grad(W))
    parts = [cases.integral(model.space, x) for x in (ufl.div(W) ** 2 / 3, strain**2)]
    largest = np.linalg.norm(W.x.array.reshape(-1, 3), axis=1).argmax()
    return stiffness, parts[0] / parts[1], basis.function_space.tabulate_dof_coordinates()[largest]


def inf_sup_constant(cells, p, a, b):
    """The least ratio sup ∫ q Div W / (|W|₁ ‖q‖), on a curved body clamped on all but one face."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not inf-sup stable")
        space = fv.SplineSpace(
            cases.elbow(), (cells,) * 3, pressure_degree=p, extra_degree=a, extra_continuity=b
        )
    E, E_p = space.vector_basis.extraction, space.pressure_basis.extraction
    element = space.vector_basis.function_space.ufl_element().sub_elements[0]
    scalar, pressure = fem.functionspace(space.mesh, element), space.pressure_basis.function_space
    u, w = ufl.TrialFunction(scalar), ufl.TestFunction(scalar)
    r, q = ufl.TrialFunction(pressure), ufl.TestFunction(pressure)

    def matrix(integrand):
        form = fem.form(integrand * ufl.dx(degree=2 * (p + a) + 1))
        return fem.assemble_matrix(form).to_scipy()

    faces = ("u_min", "u_max", "v_min", "v_max", "w_min")
    nodes = fem.locate_dofs_topological(scalar, 2, np.concatenate([space.facets(f) for f in faces]))
    E = E[:, abs(E[nodes]).sum(axis=0) < 1e-12]
    laplacian = splu((E.T @ matrix(ufl.inner(ufl.grad(u), ufl.grad(w))) @ E).tocsc())
    direction, schur = fem.Constant(space.mesh, np.zeros(3)), 0
    for direction.value in np.eye(3):
        B = E_p.T @ matrix(q * ufl.dot(direction, ufl.grad(u))) @ E
        schur += B @ laplacian.solve(B.T.toarray())
    mass = (E_p.T @ matrix(r * q) @ E_p).toarray()
    return np.sqrt(abs(scipy.linalg.eigvalsh(schur, mass, subset_by_index=(0, 0))[0]))
