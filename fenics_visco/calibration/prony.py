"""A Prony series from a relaxation curve or from moduli over frequency."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import numpy.typing as npt
from scipy.optimize import least_squares, nnls

from fenics_visco.arguments import Array, integer
from fenics_visco.calibration.curves import column
from fenics_visco.errors import warn
from fenics_visco.materials import HolzapfelSimo, Material, NeoHookean
from fenics_visco.materials.parameters import Parameter, check_parameter
from fenics_visco.results import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Data:
    """Moduli by name, over "time" or "omega"."""

    axis: str
    x: Array
    moduli: dict[str, Array]

    def terms(self, tau: Array) -> tuple[Array, Array]:
        """Each term's share of each value over that value, and the slope of that by ln τ.

        The first term is the long-term modulus.
        """
        if self.axis == "time":
            x = self.x[:, None] / tau
            rows = {"relaxation": (1, np.exp(-x), x * np.exp(-x))}
        else:
            x = self.x[:, None] * tau
            loss = 1 / (x + 1 / x)
            rows = {
                "storage": (1, x * loss, 2 * loss**2),
                "loss": (0, loss, loss * (1 - 2 * x * loss)),
            }
        own = [(rows[name], values[:, None]) for name, values in self.moduli.items()]
        shares = [np.insert(row[1], 0, row[0], axis=1) / values for row, values in own]
        return np.vstack(shares), np.vstack([row[2] / values for row, values in own])


@dataclass(frozen=True, repr=False)
class PronyFit:
    """The result of `fit_prony`. Print it to read it. All moduli are shear moduli.

    Attributes:
        long_term_modulus: What is left after all has relaxed.
        moduli: That of each term.
        tau: The relaxation time of each term.
        error: The RMS of the relative errors.
    """

    long_term_modulus: float
    moduli: Array
    tau: Array
    error: float
    _data: _Data
    _fitted: Array
    _density: Parameter | None

    @property
    def g(self) -> Array:
        """Each term's share of the instantaneous modulus, as `prony_series` takes it."""
        return self.moduli / (self.long_term_modulus + self.moduli.sum())

    @cached_property
    def material(self) -> Material:
        """A neo-Hookean material with a `HolzapfelSimo` branch for each term."""
        branches = list(map(HolzapfelSimo, self.moduli.tolist(), self.tau.tolist()))
        return Material(NeoHookean(self.long_term_modulus), branches, density=self._density)

    def __repr__(self) -> str:
        rows = zip(self.g, self.tau, self.moduli, strict=True)
        return "\n".join(
            [
                f"{len(self.tau)} terms with a relative RMS error of {self.error:.3%}",
                f"long-term shear modulus {self.long_term_modulus:.6g}",
                f"{'g':>13}{'tau':>13}{'modulus':>13}",
                *("".join(f"{x:13.6g}" for x in row) for row in rows),
            ]
        )

    def plot(self, path: figures.Destination = None) -> "Figure":
        """Draw the data as dots and the fit as lines. Under MPI the first rank alone saves it."""
        data, figure = self._data, figures.new_figure(path)
        ax, order = figure.subplots(), np.argsort(data.x)
        ratios = self._fitted.reshape(len(data.moduli), -1)
        for (name, values), ratio in zip(data.moduli.items(), ratios, strict=True):
            (line,) = ax.loglog(data.x[order], (ratio * values)[order], label=name)
            ax.loglog(data.x, values, ".", color=line.get_color(), markersize=4, alpha=0.5)
        ax.set(xlabel=data.axis, ylabel="modulus")
        ax.legend()
        figures.save(figure, path)
        return figure


def fit_prony(
    *,
    time: npt.ArrayLike | None = None,
    relaxation: npt.ArrayLike | None = None,
    omega: npt.ArrayLike | None = None,
    storage: npt.ArrayLike | None = None,
    loss: npt.ArrayLike | None = None,
    modulus: Literal["shear", "young"] = "shear",
    terms: int | None = None,
    density: Parameter | None = None,
) -> PronyFit:
    """Fit positive moduli and their times, so that the relative errors are least.

    Args:
        time: The times of a relaxation curve.
        relaxation: Its modulus.
        omega: Or angular frequencies, 2π times those in hertz.
        storage: The storage modulus at those.
        loss: The loss modulus, if it was measured.
        modulus: "young" for data from tension, of a material that is taken to be incompressible.
        terms: The most terms to use. By default one for each decade of the data.
        density: For the material.
    """
    data = _checked(time, relaxation, omega, storage, loss)
    if modulus not in ("shear", "young"):
        raise ValueError(f"modulus must be 'shear' or 'young', not {modulus!r}")
    if density is not None:
        check_parameter("density", density, positive=True)
    logs = np.log(data.x[data.x > 0]) * (1 if data.axis == "time" else -1)
    decades = max(int(np.ceil(np.ptp(logs) / np.log(10) - 1e-9)), 1)
    count = decades if terms is None else integer("terms", terms, least=1)
    log_tau = logs.min() + np.ptp(logs) * (np.arange(count) + 0.5) / count

    # Non-negative least squares at fixed times gives the start for a fit of the times too.
    shares, _ = data.terms(np.exp(log_tau))
    largest = np.maximum(shares.max(axis=0), 1e-300)
    weights, _ = nnls(shares / largest, np.ones(len(shares)), maxiter=100 * (count + 1))

    def parts(x: Array) -> tuple[Array, Array, Array]:
        return np.exp(x[: count + 1]), *data.terms(np.exp(x[count + 1 :]))

    def misfit(x: Array) -> Array:
        moduli, shares, _ = parts(x)
        return shares @ moduli - 1

    def jacobian(x: Array) -> Array:
        moduli, shares, slopes = parts(x)
        return np.hstack([shares * moduli, slopes * moduli[1:]])

    start = np.append(np.log(np.maximum(weights, 1e-2) / largest), log_tau)
    values = np.concatenate(list(data.moduli.values()))
    reach = np.log([1e-9 * values.min(), 1e3 * values.max()]), (logs.min() - 3, logs.max() + 3)
    limits = np.repeat(reach, [count + 1, count], axis=0).T
    best = least_squares(misfit, np.clip(start, *limits), jacobian, limits, ftol=1e-6, max_nfev=500)

    moduli, shares, _ = parts(best.x)
    used = (shares * moduli).max(axis=0) > 1e-5
    if not used[0]:
        warn("the data cannot determine the long-term modulus, as they do not level off")
    used[0] = True
    tau, fitted = np.exp(best.x[count + 1 :])[used[1:]], shares[:, used] @ moduli[used]
    moduli, order = moduli[used] / (3 if modulus == "young" else 1), np.argsort(tau)
    error = float(np.sqrt(np.mean((fitted - 1) ** 2)))
    if error > 0.05:
        warn(
            f"the Prony series misses the data by {error:.0%}. Its moduli only fall with time, and "
            "its loss follows from its storage modulus; check the columns, or allow more terms."
        )
    return PronyFit(float(moduli[0]), moduli[1:][order], tau[order], error, data, fitted, density)


def _checked(
    time: npt.ArrayLike | None,
    relaxation: npt.ArrayLike | None,
    omega: npt.ArrayLike | None,
    storage: npt.ArrayLike | None,
    loss: npt.ArrayLike | None,
) -> _Data:
    named = {"time": time, "relaxation": relaxation, "omega": omega, "storage": storage}
    given = {name: v for name, v in (named | {"loss": loss}).items() if v is not None}
    if " ".join(given) not in ("time relaxation", "omega storage", "omega storage loss"):
        raise TypeError(f"give time and relaxation, or omega, storage and loss; not {list(given)}")
    axis, *names = given
    x = column(axis, given[axis])
    moduli = {name: column(name, given[name], len(x)) for name in names}
    for name, values in (moduli | {axis: x}).items():
        for k in np.flatnonzero(values < 0 if name == "time" else values <= 0):
            raise ValueError(f"{name} must be positive, but {name}[{k}] = {values[k]:g}")
    if len(np.unique(x[x > 0])) < 3:
        raise ValueError(f"{axis} must have at least three different values above zero")
    return _Data(axis, x, moduli)
