"""The parameters of any material, from measured curves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
from scipy.optimize import least_squares

from fenics_visco.arguments import Array, integer
from fenics_visco.calibration.curves import Curve
from fenics_visco.calibration.parameters import Parameters, Scale
from fenics_visco.calibration.trials import Trials
from fenics_visco.errors import warn
from fenics_visco.materials import Material, response
from fenics_visco.results import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: No measurement is taken to be better than this share of its peak.
_LEAST_NOISE = 1e-3


@dataclass(frozen=True, repr=False)
class Fit:
    """The result of `fit`. Print it to read it.

    Attributes:
        material: What `build` makes of the parameters.
        parameters: The best values, by name.
        uncertainties: Their standard errors, if the misfit were random noise.
        undetermined: The parameters whose standard error exceeds their size.
        curves: The measurements.
        stresses: The material's nominal stress along each.
        errors: For each, the RMS error over its peak stress.
    """

    material: Material
    parameters: dict[str, Any]
    uncertainties: dict[str, Any]
    undetermined: list[str]
    curves: list[Curve]
    stresses: list[Array]
    errors: list[float]

    def __repr__(self) -> str:
        lines = [
            f"{name} = {_shown(value, 6)} ± {_shown(self.uncertainties[name], 2)}"
            for name, value in self.parameters.items()
        ]
        pairs = zip(self._names(), self.errors, strict=True)
        return "\n".join(lines + [f"{name}: RMS error {e:.2%} of the peak" for name, e in pairs])

    def plot(self, path: figures.Destination = None) -> "Figure":
        """Draw the data as dots and the fit as lines. Under MPI the first rank alone saves it."""
        timed = response.needs_time(self.material)
        figure = figures.new_figure(path, (11, 4.5) if timed else None)
        axes = np.ravel(figure.subplots(1, 1 + timed, sharey=True))
        for ax, x in zip(axes, ("stretch", "time"), strict=False):
            lines = []
            for curve, stress in zip(self.curves, self.stresses, strict=True):
                lines += ax.plot(getattr(curve, x), stress)
                dots = {"color": lines[-1].get_color(), "markersize": 4, "alpha": 0.5}
                ax.plot(getattr(curve, x), curve.nominal_stress, ".", **dots)
            ax.set(xlabel=x)
        axes[0].set(ylabel="nominal stress")
        axes[0].legend(lines, [figures.plain(name) for name in self._names()])
        figures.save(figure, path)
        return figure

    def _names(self) -> list[str]:
        return [curve.name or f"curve {k} ({curve.mode})" for k, curve in enumerate(self.curves)]


def fit(
    build: Callable[..., Material],
    start: Mapping[str, Any],
    curves: Iterable[Curve],
    *,
    bounds: Mapping[str, Any] | None = None,
    substeps: int = 1,
) -> Fit:
    """Find the parameters that make the squared errors least, near a start.

    Each point's error is taken over the peak stress of its curve. The law is compiled once. Warns
    of parameters that the data cannot determine.

    Args:
        build: From the parameters, as keywords, to a `Material`. They may be UFL terms.
        start: A first guess of the right size for each parameter: a number, or a list of them.
        curves: The measurements.
        bounds: (lower, upper) for any parameter, with None for no bound. What a built-in law needs
            to be positive stays so without one.
        substeps: The steps from each point of a curve to the next.
    """
    if isinstance(build, Material) or not callable(build):
        raise TypeError("build must be a function such as lambda mu: Material(NeoHookean(mu))")
    curves = list(curves) if isinstance(curves, Iterable) else [curves]
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError(f"curves must be a list of Curve, with at least one, not {curves!r:.80}")
    parameters, substeps = Parameters(start), integer("substeps", substeps, least=1)
    limits, trials = parameters.limits(bounds), Trials(build, parameters, curves)
    scale = Scale(parameters.start, limits, trials.positive)
    data = np.concatenate([curve.nominal_stress for curve in curves])
    sizes = [len(curve.stretch) for curve in curves]
    peaks = np.repeat([np.abs(curve.nominal_stress).max() for curve in curves], sizes)
    shares = np.repeat([curve.weight for curve in curves], sizes)
    # The norm of the misfits is then their RMS.
    weights = np.sqrt(shares / shares.sum()) / peaks

    def misfits(x: Array, substeps: int = substeps) -> Array:
        found = (trials(scale.values(np.atleast_2d(x)), substeps) - data) * weights
        return np.where(np.abs(found) < 1e100, found, np.nan)

    def jacobian(x: Array) -> Array:
        h = np.diag(1e-5 * np.maximum(np.abs(x), 1e-2))
        middle, ahead, behind = np.split(misfits(np.vstack([x, x + h, x - h])), [1, 1 + len(x)])
        # Beside a limit of the law, one side has to do.
        sides = np.ma.masked_invalid([ahead - middle, middle - behind])
        return sides.mean(axis=0).filled(0).T / h.diagonal()

    lost = np.flatnonzero(np.isnan(misfits(scale.start)[0]))
    if len(lost):
        k = np.searchsorted(np.cumsum(sizes), lost[0], side="right")
        raise ValueError(
            f"with the parameters in start, the material has no finite stress in curves[{k}] at a "
            f"stretch of {curves[k].stretch[lost[0] - sum(sizes[:k])]:g}; start elsewhere"
        )
    scale.size_zeros(lambda x: misfits(x)[0])
    with np.errstate(all="ignore"):
        best = least_squares(
            lambda x: misfits(x)[0], scale.start, jacobian, scale.limits, ftol=1e-7, gtol=1e-13
        )
    values = scale.values(best.x)
    if not best.success:
        warn(f"the fit was still improving after {best.nfev} trials; start again from its result")
    ends = np.cumsum(sizes)[:-1]
    errors = [float(np.mean(e**2) ** 0.5) for e in np.split(best.fun / (weights * peaks), ends)]
    if trials.remembers:
        change = np.linalg.norm(misfits(best.x, 2 * substeps)[0] - best.fun)
        if change > max(0.3 * float(np.linalg.norm(best.fun)), _LEAST_NOISE):
            warn(
                f"halving the steps changes the fitted curves by {change:.2%} of their peaks, as "
                f"their points are far apart; fit again with substeps={4 * substeps}"
            )

    spread = _standard_errors(best.jac, best.fun)
    unsure = np.flatnonzero(spread > np.where(scale.logarithmic, 1, np.maximum(abs(best.x), 1)))
    undetermined = [parameters.labels[k] for k in unsure]
    if undetermined:
        warn(
            f"the data cannot determine {', '.join(undetermined)}: very different values fit as "
            "well. Add tests in other modes or at other rates, or use fewer parameters."
        )
    try:
        material = trials.built(values)
    except ValueError as error:
        found = parameters.named(values.tolist())
        raise ValueError(f"the best fit is at {found}, but {error}; give bounds") from None
    spread *= np.where(scale.logarithmic, values, scale.unit)
    stresses = np.split(best.fun / weights + data, ends)
    named, uncertainties = parameters.named(values.tolist()), parameters.named(spread.tolist())
    return Fit(material, named, uncertainties, undetermined, curves, stresses, errors)


def _standard_errors(jacobian: Array, misfit: Array) -> Array:
    rows, count = jacobian.shape
    variance = max(float(misfit @ misfit), _LEAST_NOISE**2) / max(rows - count, 1)
    _, singular, directions = np.linalg.svd(np.vstack([jacobian, 1e-9 * np.eye(count)]), False)
    return np.sqrt(variance * np.square(directions / singular[:, None]).sum(axis=0))


def _shown(value: npt.ArrayLike, digits: int) -> str:
    words = [f"{x:.{digits}g}" for x in np.ravel(value)]
    return f"[{', '.join(words)}]" if np.ndim(value) else words[0]
