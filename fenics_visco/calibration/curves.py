"""The path of a homogeneous test, and the stress that was measured along it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from fenics_visco.arguments import Array, finite_array, is_number, positive_number
from fenics_visco.calibration.specimens import MODES
from fenics_visco.errors import warn


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """One measured test, for `fit`. It starts from rest, as `homogeneous_test` does.

    Args:
        mode: "uniaxial", "equibiaxial", "planar" or "simple_shear".
        time: The time of each point, or None if the material's stress is not to depend on the rate.
        stretch: The stretch, which is 1 at rest. In simple shear, the amount of shear.
        nominal_stress: The force per undeformed area.
        name: For reports and plots.
        weight: How many times each of its points counts in a fit.
        temperature: One, or that of each point, for a material that depends on it.
    """

    mode: str
    time: Any
    stretch: Any
    nominal_stress: Any
    name: str | None = None
    weight: float = 1.0
    temperature: Any = None

    def __post_init__(self) -> None:
        positive_number("weight", self.weight)
        time, stretch = checked_path(self.mode, self.time, self.stretch)
        stress = column("nominal_stress", self.nominal_stress, len(stretch))
        if not stress.any():
            raise ValueError("nominal_stress is zero throughout, so there is nothing to fit")
        for name, value in (("time", time), ("stretch", stretch), ("nominal_stress", stress)):
            object.__setattr__(self, name, value)
        if self.temperature is not None:
            object.__setattr__(self, "temperature", temperatures(self.temperature, len(stretch)))
        if self.mode != "simple_shear" and stretch.max() > 40:
            warn(
                f"stretch reaches {stretch.max():g}. If it is a strain in %, give 1 + strain / 100."
            )
        squeezed = stretch < 0.7
        if self.mode != "simple_shear" and squeezed.any() and (stress[squeezed] > 0).all():
            warn(
                f"stretch is {stretch.min():g} where nominal_stress is a tension. If it is a "
                "strain, add 1; if this is compression, make the stress negative."
            )

    def __repr__(self) -> str:
        return f"<Curve {self.name or self.mode} of {len(self.stretch)} points>"


def column(name: str, values: npt.ArrayLike | None, length: int | None = None) -> Array:
    """A read-only copy of a list of finite numbers, with an error that gives the place."""
    try:
        gaps = np.flatnonzero(np.isnan(np.array(values, dtype=float, ndmin=1)))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a list of numbers, not {values!r:.80}") from None
    if len(gaps) and values is not None:
        raise ValueError(f"{name}[{gaps[0]}] is NaN, as from an empty cell; leave such rows out")
    array = finite_array(name, values)
    if array.ndim != 1 or not len(array) or len(array) != (length or len(array)):
        count = "" if length is None else f"{length} "
        raise ValueError(f"{name} must be a list of {count}numbers, not of shape {array.shape}")
    return array


def checked_path(
    mode: str, time: npt.ArrayLike | None, stretch: npt.ArrayLike
) -> tuple[Array | None, Array]:
    """The times and stretches of a test as arrays, if they make sense."""
    if not isinstance(mode, str) or mode not in MODES:
        raise ValueError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
    stretch = column("stretch", stretch)
    if mode != "simple_shear" and stretch.min() <= 0:
        raise ValueError(
            f"stretch must be positive, and 1 at rest, but has {stretch.min():g}; add 1 to a strain"
        )
    if time is not None:
        time = column("time", time, len(stretch))
        for k in np.flatnonzero(np.diff(time) < 0) + 1:
            raise ValueError(f"time must not fall, but time[{k}] = {time[k]:g} < {time[k - 1]:g}")
    return time, stretch


def temperatures(given: npt.ArrayLike | None, count: int) -> Array:
    """An absolute temperature for each point, from one or from a list."""
    values = column("temperature", np.full(count, given) if is_number(given) else given, count)
    positive_number("temperature, which is absolute,", values.min())
    return values


def steps(time: Array | None, stretch: Array, temperature: Array, substeps: int) -> Array:
    """Each step's length, and the stretch and temperature at its end. The first is a jump."""
    time = np.zeros(len(stretch)) if time is None else time
    places = np.arange((len(time) - 1) * substeps + 1) / substeps
    h = np.append(0.0, np.repeat(np.diff(time) / substeps, substeps))
    return np.array([h, *(np.interp(places, range(len(time)), x) for x in (stretch, temperature))])
