"""Terms that are written outside the package. As a script, it runs the one that couples ranks."""

import sys
from dataclasses import dataclass
from pathlib import Path

import cases
import numpy as np
import ufl
from scipy import sparse

import fenics_visco as fv
from fenics_visco.conditions import Condition
from fenics_visco.model.terms import DISPLACEMENT, Constraint, Outcome, Term


@dataclass(frozen=True)
class MaxwellMount(Condition):
    """A spring and a dashpot in series, between the ground and the mean height of a face."""

    where: str
    stiffness: float
    viscosity: float

    def _add_to(self, setup):
        lift = setup.work(ufl.as_vector([0, 0, 1]), setup.surface("MaxwellMount", self.where))
        setup.add_term(lambda body: MountTerm(body, lift, self.stiffness, self.viscosity))


class MountTerm(Term):
    def __init__(self, body, lift, stiffness, viscosity):
        super().__init__(body, "MaxwellMount")
        self.k, self.eta = stiffness, viscosity
        self.force = self.add_unknown("force")
        self.slip = self.add_variable("slip", recorded=True)
        shares = body.assemble(lift)
        self.mean = shares / body.dot(shares, np.ones_like(shares))

    def residual(self, trial):
        force, height = trial[self.force], self.body.dot(self.mean, trial.displacement)
        slip = trial.old[self.slip] + trial.stage.h * force / self.eta
        return {DISPLACEMENT: force * self.mean, self.force: height - slip - force / self.k}

    def tangent(self, trial, weights):
        return {
            (DISPLACEMENT, self.force): self.mean,
            (self.force, DISPLACEMENT): weights.displacement * self.mean,
            (self.force, self.force): -trial.stage.h / self.eta - 1 / self.k,
        }

    def finish(self, trial, new):
        flow = trial.stage.dt * trial[self.force] / self.eta
        slip = trial.old[self.slip] + flow
        stored = self.k / 2 * (self.body.dot(self.mean, new.displacement) - slip) ** 2
        return Outcome({self.slip: slip}, stored=stored, dissipated=trial[self.force] * flow)


@dataclass(frozen=True)
class Added(Condition):
    """Any term, by the function that makes it."""

    make: object

    def _add_to(self, setup):
        setup.add_term(self.make)


def face_weights(body, where):
    setup = body.setup
    return body.assemble(setup.work(ufl.as_vector([0, 0, 1]), setup.surface("a term", where)))


class DrivenTop(Constraint):
    """Holds the mean of w + w² over the top, where w is the lift, to a polynomial of time."""

    def __init__(self, body, path):
        super().__init__(body, "DrivenTop")
        self.weights, self.path = face_weights(body, "z_max"), np.polynomial.Polynomial(path)

    def gap(self, trial, derivative):
        w, v, a = trial.displacement, trial.velocity, trial.acceleration
        values = w + w**2, (1 + 2 * w) * v, (1 + 2 * w) * a + 2 * v**2
        aim = self.path.deriv(derivative)(trial.stage.time)
        return self.body.dot(self.weights, values[derivative]) - aim

    def gradient(self, trial):
        return (self.weights * (1 + 2 * trial.displacement))[None]

    def curvature(self, trial):
        basis, values = self.body.vector_field.basis, 2 * trial[self.multipliers] * self.weights
        own, size = basis.entry_numbers[: values.size], 3 * basis.index_map.size_global
        return sparse.coo_array((values.ravel(), (own, own)), (size, size))


class Tendons(Term):
    """Springs from each coefficient of the bottom to the one above it on the top, on any rank.

    It also notes the largest lift so far in a variable at each kind of place, times a pattern.
    """

    def __init__(self, body, stiffness):
        super().__init__(body, "Tendons")
        self.basis = basis = body.vector_field.basis
        x = np.concatenate(body.comm.allgather(basis.coordinates)).round(9)
        order = np.lexsort(x.T)
        ends = [3 * order[x[order, 2] == z] + 2 for z in (0, 1)]
        links = sparse.eye_array(x.size, format="csr")
        links = links[ends[1]] - links[ends[0]]
        self.matrix = stiffness / len(ends[0]) * links.T @ links

        facets = body.setup.surface("Tendons", "x_max")
        on_facets, X = body.facet_points(facets, 2), body.points.coordinates
        per_cell = X.reshape(3, -1, body.cell_points.points)
        self.patterns = {
            self.add_variable("at coefficients", (3,), body.vector_coefficients): basis.coordinates,
            self.add_variable("in cells", (3,), body.cell_points): X,
            self.add_variable("on facets", (3,), on_facets): per_cell[
                :, on_facets.cells, :2
            ].reshape(3, -1),
            self.add_variable("shared", (2,)): np.array([1.0, 2.0]),
        }
        self.peak = self.add_variable("peak")

    def residual(self, trial):
        U = np.concatenate(self.body.comm.allgather(trial.displacement)).ravel()
        return {
            DISPLACEMENT: (self.matrix @ U)[
                self.basis.entry_numbers[: 3 * self.basis.owned]
            ].reshape(-1, 3)
        }

    def tangent(self, trial, weights):
        gives_all = self.body.comm.rank == self.body.comm.size - 1
        return {(DISPLACEMENT, DISPLACEMENT): gives_all * weights.displacement * self.matrix}

    def finish(self, trial, new):
        lift = max(self.body.comm.allgather(new.displacement[:, 2].max(initial=0)))
        peak = max(trial.old[self.peak], lift)
        return Outcome({self.peak: peak} | {key: peak * x for key, x in self.patterns.items()})


def tied_cube(solver):
    pull = fv.Traction("z_max", fv.PiecewiseLinear([0, 1, 2], [(0, 0, 0), (0, 0, 1e-4), (0, 0, 0)]))
    conditions = [*cases.rollers(), pull, Added(lambda body: Tendons(body, 2.0))]
    return cases.static(cases.cube((1, 2, 4)), cases.elastic(), conditions, solver=solver)


def tip(problem):
    return fv.evaluate(problem.displacement, (1, 1, 1))[2]


if __name__ == "__main__":
    for solver in ("direct", "iterative"):
        output = Path(sys.argv[1]) / solver
        cases.run(tied_cube(solver), 2, 1, record={"tip": tip}, output=output, fields=[])
