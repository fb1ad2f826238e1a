"""Rough problems drawn at random, whose every accepted step is checked with plain UFL forms.

The stresses and the time schemes are written out here a second time. Of the package, the check uses
the published fields, the quadrature rule and the matrix from splines to nodes.
"""

import warnings
from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import audit_contact
import audit_rigs
import basix.ufl
import cases
import numpy as np
import ufl
from dolfinx import fem, mesh

import fenics_visco as fv
from fenics_visco.kernels.compiler import Compiler

I, FLOOR = ufl.Identity(3), cases.plane("z", 0)
TOP, SIDE = cases.plane("z", 1), cases.plane("x", 1)
SPACES = {
    "B-splines": lambda: (cases.cube((2, 1, 2)), TOP, SIDE),
    "tetrahedra": lambda: (
        fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 2)),
        TOP,
        SIDE,
    ),
    "smooth splines": lambda: (cases.cube((1, 1, 2), pressure_degree=2), TOP, SIDE),
    "NURBS": lambda: (fv.SplineSpace(cases.elbow(), (2, 1, 1)), "w_max", "u_max"),
    "hexahedra": lambda: (
        fv.LagrangeSpace(mesh.create_unit_cube(MPI.COMM_WORLD, 1, 2, 2, mesh.CellType.hexahedron)),
        TOP,
        SIDE,
    ),
}
#: For each law, the terms that it has of the one general law below, in units of a modulus.
LAWS = {
    "Mooney-Rivlin, HS": {"c1": 0.6, "c2": 0.4, "hs": 0.8},
    "neo-Hooke, quadratic": {"c1": 1, "compliance": 0.02},
    "Yeoh, penalty": {"c1": 1, "c3": 0.02, "penalty": 3},
    "Gent, Simo-Taylor, penalty": {"gent": 1, "compliance": 0.2, "simo_taylor": 1, "penalty": 1},
    "neo-Hooke, Maxwell": {"c1": 1, "maxwell": 2},
}
SCHEMES = ["static", 0.0, 0.5, 1.0, "conserving"]
OPTIONS = [
    *4 * [{}],
    {"snes_linesearch_type": "bt"},
    {"snes_stol": 0.1},
    {"snes_type": "ksponly"},
    {"snes_convergence_test": "skip", "snes_max_it": 2},
    {"snes_convergence_test": "default"},
]
MODULI = "c1", "c2", "c3", "gent", "hs", "maxwell", "penalty"
LOADS = "traction", "pressure", "weight", "wall", "motion"
JM = 20.0


def material(law, c):
    """The package's material for the values of the constants c."""
    v = SimpleNamespace(**{name: float(x.value) for name, x in vars(c).items() if not x.ufl_shape})
    energy = fv.NeoHookean(v.c1) if v.c1 else fv.Gent(v.gent, JM)
    energy = fv.MooneyRivlin(v.c1, v.c2) if v.c2 else energy
    energy = fv.Yeoh(v.c1 / 2, v.c3, 0) if v.c3 else energy
    branches = [fv.HolzapfelSimo(v.hs, v.tau)] if v.hs else []
    branches += [fv.Maxwell(v.maxwell, v.tau)] if v.maxwell else []
    options = {"density": v.density, "volume_penalty": v.penalty}
    if "compliance" in LAWS[law]:
        kind = fv.SimoTaylor if v.simo_taylor else fv.QuadraticVolumetric
        options["volumetric"] = kind(1 / v.compliance)
    return fv.Material(energy, branches, **options)


class Body:
    """A space, the constants that all problems on it are written in, and the plain forms."""

    def __init__(self, name):
        self.space, self.top, self.side = (SPACES | audit_rigs.SPACES | audit_contact.SPACES)[
            name
        ]()
        domain = self.space.mesh
        names = *MODULI, "compliance", "simo_taylor", "density", "tau", "pressure", "wall", "gap"
        names += "jump", "end", "time", "h", "alpha"
        self.c = SimpleNamespace(
            **{name: fem.Constant(domain, 0.0) for name in names},
            **{n: fem.Constant(domain, np.zeros(3)) for n in ("traction", "weight", "motion")},
        )
        self.bases = self.space.vector_basis, self.space.pressure_basis
        self.U0, self.U1, self.V = (fem.Function(self.bases[0].function_space) for _ in range(3))
        self.P0, self.P1 = (fem.Function(self.bases[1].function_space) for _ in range(2))
        points, weights = self.space.quadrature_rule
        element = basix.ufl.quadrature_element(domain.basix_cell(), points=points, weights=weights)
        tensors = fem.functionspace(domain, basix.ufl.blocked_element(element, (3, 3), True))
        self.C_old, self.Q_old, self.Gamma = (fem.Function(tensors) for _ in range(3))
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        self.dx = ufl.dx(domain, metadata={"quadrature_rule": "custom"} | rule)
        self._forms = {}

    def sudden(self, t):
        """A slight ramp, and then a jump to the whole load."""
        return ufl.conditional(t < self.c.jump, 0.01 * t / self.c.end, 1)

    def wall(self, U, W):
        """A wall at the top, which only pushes."""
        return self.c.wall * ufl.max_value(U[2] - self.c.gap, 0) * W[2] * self.space.ds(self.top)

    def conditions(self, loads, supports):
        c, sudden = self.c, self.sudden
        kinds = {
            "traction": fv.Traction(self.top, lambda X, t: sudden(t) * c.traction),
            "pressure": fv.Pressure(self.side, lambda X, t: sudden(t) * c.pressure),
            "weight": fv.BodyForce(lambda X, t: sudden(t) * c.weight),
            "wall": fv.WeakTerm(lambda s: self.wall(s.U, s.W)),
            "motion": fv.Displacement(self.top, lambda X, t: t / c.end * c.motion),
        }
        return [*supports, *(kinds[name] for name in loads)]

    def due(self, P):
        s = self.c.compliance * P
        return ufl.conditional(self.c.simo_taylor > 0, ufl.sqrt(1 + s**2), 1) - s

    def energy(self, C, Q, P):
        """With the branches' variables held."""
        c, shape = self.c, ufl.det(C) ** (-1 / 3) * C
        x, I2 = ufl.tr(shape) - 3, (ufl.tr(shape) ** 2 - ufl.tr(shape * shape)) / 2
        gent = -c.gent * JM / 2 * ufl.ln(ufl.conditional(c.gent > 0, 1 - x / JM, 1))
        viscous = ufl.inner(Q + c.maxwell * ufl.inv(self.Gamma), shape) / 2
        strain = ufl.ln(ufl.det(C)) / 2 - ufl.ln(ufl.conditional(c.penalty > 0, self.due(P), 1))
        elastic = c.c1 / 2 * x + c.c2 / 2 * (I2 - 3) + c.c3 * x**2 + gent
        return elastic + viscous + c.penalty / 2 * strain**2

    def stress(self, conserving):
        c, (F0, F1) = self.c, (I + ufl.grad(U) for U in (self.U0, self.U1))
        F, P = F0 + c.alpha * (F1 - F0), self.P0 + c.alpha * (self.P1 - self.P0)
        end, x = F1 if conserving else F, c.h / c.tau
        change = c.hs * (ufl.det(end) ** (-2 / 3) * end.T * end - self.C_old)
        mean = ufl.conditional(x < 1e-5, 1 - x / 2, (1 - ufl.exp(-x)) / x)
        if not conserving:
            C, Q = ufl.variable(F.T * F), ufl.exp(-x) * self.Q_old + mean * change
            return 2 * F * ufl.diff(self.energy(C, Q, P), C) - P * ufl.cofac(F)

        Q = mean * self.Q_old + ufl.conditional(x < 1e-3, 0.5 - x / 6, (1 - mean) / x) * change
        C0, C1 = F0.T * F0, F1.T * F1
        C, Z = ufl.variable((C0 + C1) / 2), (C1 - C0) / 2
        S = 2 * ufl.diff(self.energy(C, Q, P), C)
        defect = self.energy(C1, Q, P) - self.energy(C0, Q, P) - ufl.inner(S, Z)
        S += ufl.conditional(ufl.inner(Z, Z) > 1e-10, defect / ufl.inner(Z, Z), 0) * Z
        cofactor = (ufl.cofac(C0) + 4 * ufl.cofac((C0 + C1) / 2) + ufl.cofac(C1)) / 6
        return F * (S - 2 * P * cofactor / (ufl.det(F0) + ufl.det(F1)))

    def form(self, name):
        c, dx, (W, q) = self.c, self.dx, (ufl.TestFunction(b.function_space) for b in self.bases)
        U, size = self.U0 + c.alpha * (self.U1 - self.U0), self.sudden(c.time)
        if name in ("stress", "conserving stress"):
            return [ufl.inner(self.stress(name != "stress"), ufl.grad(W)) * dx]
        normal = ufl.cofac(I + ufl.grad(U)) * ufl.FacetNormal(self.space.mesh)
        surface = size * ufl.dot(c.traction, W) * self.space.ds(self.top) - self.wall(U, W)
        surface -= size * c.pressure * ufl.dot(normal, W) * self.space.ds(self.side)
        return {
            "loads": [surface, size * c.density * ufl.dot(c.weight, W) * dx],
            "momentum": [c.density * ufl.dot(self.V, W) * dx],
            "volume": [q * self.due(self.P1) * dx],
            "excess": [q * (ufl.det(I + ufl.grad(self.U1)) - self.due(self.P1)) * dx],
        }[name]

    def assemble(self, name):
        if name not in self._forms:
            quick = Compiler(self.space.comm, {"cffi_extra_compile_args": ["-O0"]})
            self._forms[name] = [quick.form(form) for form in self.form(name)]
        basis = self.bases[name in ("volume", "excess")]
        nodal = sum(fem.assemble_vector(form).array for form in self._forms[name])
        return basis.from_nodes(nodal.reshape(-1, basis.components))

    def free(self, held):
        """Which coefficients these pairs of a boundary and of components leave free."""
        space = self.bases[0].function_space
        nodal = np.zeros((len(self.U0.x.array) // 3, 3))
        for where, components in held:
            nodes = fem.locate_dofs_topological(space, 2, self.space.facets(where))
            nodal[nodes] += [axis in components for axis in "xyz"]
        return self.bases[0].from_nodes(nodal) < 1e-9

    def norm(self, values):
        return np.sqrt(self.space.comm.allreduce(np.vdot(values, values)))


body_named = cache(Body)


class Inspector:
    """A record for `simulate`, which keeps the errors of each state in volume and equilibrium."""

    def __init__(self, body, law, scheme, rig, modulus):
        self.body, self.law, self.scheme, self.rig = body, LAWS[law], scheme, rig
        self.rho = 1.0 if scheme == "conserving" else 0.0 if scheme == "static" else scheme
        self.modulus, self.time, self.size = modulus, None, 0.0
        self.volume, self.equilibrium, self.misfits = [], [], []

    def knows_the_stress(self):
        """Whether the published fields are all that the equations of this step have in them."""
        bound = "compliance" not in self.law or isinstance(self.rig, audit_rigs.Bore)
        filtered = self.rho == 1 and bound and len(self.volume) > 5
        at_a_stage = "maxwell" in self.law and self.rho > 0
        return not (filtered or at_a_stage) or self.time is None

    def __call__(self, problem):
        body, c, variables = self.body, self.body.c, problem.internal_variables
        start, (dt, alpha) = (
            self.time is None,
            (problem.time - (self.time or 0), 1 / (1 + self.rho)),
        )
        for mine, its in (body.U1, problem.displacement), (body.P1, problem.pressure):
            mine.x.array[:] = its.x.array
        body.V.x.array[:] = problem.velocity.x.array
        body.Gamma.x.array.reshape(-1, 6)[:] = 1, 0, 1, 0, 0, 1
        if "maxwell" in self.law:
            body.Gamma.x.array[:] = variables["Gamma_0"].x.array
        if start:
            body.U0.x.array[:] = body.P0.x.array[:] = 0
            body.C_old.x.array.reshape(-1, 6)[:], body.Q_old.x.array[:] = (1, 0, 1, 0, 0, 1), 0
        conserving = self.scheme == "conserving" and not start
        c.alpha.value, c.h.value = 1 if start else alpha, dt if conserving else alpha * dt
        c.time.value = 0 if start else self.time + alpha * dt

        self.rig.is_crushed = any("inside out" in e.message for e in problem.view.state.events)
        self.misfits.append(self.rig.misfit(problem))
        self.volume.append(body.norm(body.assemble("excess")) / body.norm(body.assemble("volume")))
        terms = [body.assemble("conserving " * conserving + "stress"), -body.assemble("loads")]
        if self.scheme != "static":
            force = -sum(terms)
            if start and isinstance(self.rig, audit_rigs.Plate):
                force = self.first_inertia(problem)
            terms += self.inertia(force, dt, start)
        self.size = max(self.size, *map(body.norm, terms), 1e-6 * self.modulus)
        if self.knows_the_stress():
            self.equilibrium.append(body.norm(self.rig.unbalanced(sum(terms))) / self.size)

        body.U0.x.array[:], body.P0.x.array[:] = body.U1.x.array, body.P1.x.array
        if "hs" in self.law:
            body.C_old.x.array[:] = variables["C"].x.array
            body.Q_old.x.array[:] = variables["Q_0"].x.array
        self.time = problem.time
        return 0

    def first_inertia(self, problem):
        """Mass times acceleration, where the unknown forces of a tie hide it in the balance."""
        body, velocity = self.body, self.body.V.x.array.copy()
        body.V.x.array[:] = body.bases[0].to_nodes(problem.view.state["velocity_rate"]).ravel()
        inertia, body.V.x.array[:] = body.assemble("momentum"), velocity
        return inertia

    def inertia(self, force, dt, start):
        """The terms of mass times acceleration at n + α_m, from the recursion for the velocity."""
        momentum, gamma = self.body.assemble("momentum"), 1 / (1 + self.rho)
        alpha_m, old = (3 - self.rho) / (2 + 2 * self.rho), force if start else self.force
        new = force if start else ((momentum - self.momentum) / dt - (1 - gamma) * old) / gamma
        self.momentum, self.force = momentum, new
        return [(1 - alpha_m) * old, alpha_m * new]


def audit(seed, *, spaces=tuple(SPACES), laws=tuple(LAWS), contact=False, control=False):
    """Draw a problem and run it. Returns its description, how it ended, and the `Inspector`.

    A `control` is the same problem without its contact, and is not inspected.
    """
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def decades(low, high):
        return 10 ** rng.uniform(low, high)

    name, law, scheme, options = map(pick, (spaces, laws, SCHEMES, OPTIONS))
    if scheme == "conserving" and {"compliance", "penalty"} <= LAWS[law].keys():
        scheme = 1.0  # that pair is refused
    body, solver = body_named(name), pick(["direct", "direct", "iterative"])
    c, modulus, dt = body.c, decades(-3, 9), decades(-3, 3)
    for constant in vars(c).values():
        constant.value = 0
    for term, value in LAWS[law].items():
        getattr(c, term).value = value * modulus ** ((term in MODULI) - (term == "compliance"))
    # From steps that barely let a wave cross a cell to steps of ten thousand periods.
    c.density.value, c.tau.value = modulus * (dt * decades(-4, 1)) ** 2, dt * decades(-3, 3)
    c.end.value, c.jump.value, c.gap.value = 4 * dt, pick([-1, 1.4, 2.2]) * dt, decades(-2, 0)

    loads = [str(load) for load in rng.choice(LOADS, rng.integers(1, 4), replace=False)]
    size = modulus * decades(-2, pick([0, 0.7, 4]))
    rig, unsuitable = audit_rigs.draw(name, body, rng, size)
    if contact:
        rig, unsuitable = audit_contact.draw(name, body, rng), ("motion", "wall")
    loads = [load for load in loads if load not in unsuitable]
    sizes = {"weight": size / c.density.value, "motion": decades(-1.5, 0.2)}
    for load in loads:
        constant = getattr(c, load)
        constant.value = sizes.get(load, size) * rng.normal(size=constant.ufl_shape) / 2
    c.wall.value = ("wall" in loads) * modulus * decades(0, 7)
    walled = rng.integers(2) and "motion" not in loads and not rig.conditions
    held = [(FLOOR, "xyz"), *[(body.side, "x")] * int(walled)]
    conditions = body.conditions(loads, [*(fv.Fixed(*pair) for pair in held), *rig.conditions])
    if control:
        conditions = [part for part in conditions if not isinstance(part, fv.Contact)]
    rig.free = body.free([*held, *rig.held] + [(body.top, "xyz")] * ("motion" in loads))

    named = {"static": fv.QuasiStatic(), "conserving": fv.EnergyMomentum()}
    settings = {"scheme": named.get(scheme) or fv.GeneralizedAlpha(scheme), "solver": solver}
    inspector, ending = Inspector(body, law, scheme, rig, modulus), "finished"
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings(
            "always", "at t = .* (a cell is|the Contact|the scheme has)|PETSc has not used"
        )
        # Loads far beyond the modulus may buckle the body, or leave its path in doubt.
        warnings.filterwarnings("always", category=fv.StabilityWarning)
        warnings.filterwarnings("always", ".* cannot confirm its path")
        if control:
            warnings.simplefilter("always")
        try:
            problem = fv.Problem(
                body.space, material(law, c), conditions, petsc_options=options, **settings
            )
            record = {} if control else {"errors": inspector}
            cases.run(problem, 4 * dt, dt, record=record, min_dt=dt / pick([1, 8]))
        except fv.ConvergenceError:
            ending = "raised"
    inspector.too_coarse = any(
        "too large for the curvature" in str(warning.message) for warning in said
    )
    words = (
        f"{name}; {law}; {scheme}; {solver}; {options}; {type(rig).__name__}; {', '.join(loads)}"
    )
    return f"seed {seed}: {words}; load {size / modulus:.1e}", ending, inspector
