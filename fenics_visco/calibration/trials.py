"""A user's family of materials, compiled once and run for many sets of parameters at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, finite_array
from fenics_visco.assembly.symbols import Symbol
from fenics_visco.calibration.curves import Curve, steps
from fenics_visco.calibration.points import compilable, default_temperature
from fenics_visco.calibration.specimens import MODES, Specimens
from fenics_visco.materials import Material
from fenics_visco.materials.parameters import Law


class Parameters:
    """Named numbers and lists of numbers, as one vector.

    Attributes:
        start: The vector to start from.
        labels: A name for each entry, such as "mu[1]".
    """

    def __init__(self, start: Mapping[str, Any]) -> None:
        if not isinstance(start, Mapping) or not start:
            raise TypeError(f"start must be a dictionary such as {{'mu': 1.0}}, not {start!r}")
        arrays = {name: finite_array(f"start[{name!r}]", value) for name, value in start.items()}
        self._shapes = {name: array.shape for name, array in arrays.items()}
        self.start = np.concatenate([array.ravel() for array in arrays.values()])
        self.labels = [
            name + "".join(f"[{i}]" for i in index)
            for name, shape in self._shapes.items()
            for index in np.ndindex(shape)
        ]

    def named(self, vector: Sequence[Any]) -> dict[str, Any]:
        """The keyword arguments that a vector of numbers or of symbols stands for."""
        entries, named = iter(vector), {}
        for name, shape in self._shapes.items():
            array = np.empty(shape, dtype=object if isinstance(vector[0], Expr) else float)
            for index in np.ndindex(shape):
                array[index] = next(entries)
            named[name] = array if shape else array.item()
        return named

    def limits(self, bounds: Mapping[str, Any] | None) -> Array:
        """The lower and the upper bound of each entry."""
        if not isinstance(bounds, Mapping | None):
            raise TypeError(f"bounds must be a dictionary such as {{'mu': (0, 5)}}, not {bounds!r}")
        ends = [self.named([end] * len(self.start)) for end in (-np.inf, np.inf)]
        for name, pair in (bounds or {}).items():
            if name not in self._shapes:
                raise ValueError(f"bounds has {name!r}, but start has {', '.join(self._shapes)}")
            try:
                for own, end in zip(ends, pair, strict=True):
                    if end is not None:
                        own[name] = np.broadcast_to(np.array(end, float), self._shapes[name])
            except (TypeError, ValueError):
                raise ValueError(f"bounds[{name!r}] must be (lower, upper), not {pair!r}") from None
        lower, upper = limits = np.array([np.hstack([*map(np.ravel, e.values())]) for e in ends])
        for k in np.flatnonzero(~((lower <= self.start) & (self.start <= upper) & (lower < upper))):
            raise ValueError(
                f"{self.labels[k]} starts at {self.start[k]:g}, which is not within its bounds "
                f"({lower[k]:g}, {upper[k]:g}); leave a fixed parameter out of start"
            )
        return limits


class Trials:
    """Calling it gives the stress along all curves, for each of several vectors of parameters.

    `build` is called once, with symbols. If it needs plain numbers it is called for each vector,
    and the numbers in its built-in laws go into the symbols.

    Attributes:
        material: The material at the start.
        positive: Which entries the laws need to be above zero.
    """

    def __init__(
        self, build: Callable[..., Material], parameters: Parameters, curves: Sequence[Curve]
    ) -> None:
        self._build, self._parameters, self._curves = build, parameters, curves
        self.material = self.built(parameters.start)
        for k, curve in enumerate(curves):
            if curve.time is None and self.material.branches:
                raise ValueError(f"curves[{k}] needs a time, as the material has branches")
        self._temperatures = [
            np.full(len(c.stretch), default_temperature(self.material))
            if c.temperature is None
            else c.temperature
            for c in curves
        ]
        # Each point of an elastic curve is a specimen of its own.
        widths = [1 if self.material.branches else len(curve.stretch) for curve in curves]
        modes = np.repeat([MODES.index(curve.mode) for curve in curves], widths)
        self._width, size = len(modes), len(parameters.start)
        count = self._width * (2 * size + 1)

        self._symbols = [Symbol(np.full(count, value)) for value in parameters.start]
        try:
            twin, self._symbolic = compilable(build(**parameters.named(self._symbols))), True
        except Exception as error:
            if not _only_numbers_differ(self.material, self.built(parameters.start * 1.001)):
                raise TypeError(
                    "build must work with UFL terms for its parameters, so that your own functions "
                    "are compiled only once: use ufl.exp, not math.exp or np.exp. It raised "
                    f"{type(error).__name__}: {error}"
                ) from error
            self._symbols, self._symbolic = [], False
            twin = self.material._without("thermal")._with_numbers_as(
                lambda value: self._symbol(value, count)
            )
        needed = [id(term) for _, term in twin._positive_parameters()]
        self.positive = (
            np.isin([*map(id, self._symbols)], needed)
            if self._symbolic
            else np.isin(
                parameters.start,
                [p for _, p in self.material._positive_parameters() if not isinstance(p, Expr)],
            )
        )
        self._specimens = Specimens(twin, np.tile(modes, 2 * size + 1))

    def built(self, vector: Array) -> Material:
        """The material with plain numbers."""
        material = self._build(**self._parameters.named(vector.tolist()))
        if not isinstance(material, Material):
            raise TypeError(f"build must return a Material, not {material!r}")
        return material

    def __call__(self, vectors: Array, substeps: int) -> Array:
        """The nominal stresses, with a row for each vector. They are NaN where a trial fails."""
        values = vectors if self._symbolic else np.array([*map(self._numbers, vectors)])
        for symbol, own in zip(self._symbols, values.T, strict=True):
            symbol.array[: len(own) * self._width] = np.repeat(own, self._width)
        pairs = list(zip(self._curves, self._temperatures, strict=True))
        if not self.material.branches:
            path = np.hstack([[0 * T, curve.stretch, T] for curve, T in pairs])[:, None]
            return self._specimens.run(*np.tile(path, len(vectors)))[0].reshape(len(vectors), -1)

        paths = [steps(curve.time, curve.stretch, T, substeps) for curve, T in pairs]
        lengths = [path.shape[1] for path in paths]
        path = np.dstack(
            [np.pad(p, [(0, 0), (0, max(lengths) - p.shape[1])], "edge") for p in paths]
        )
        stress = self._specimens.run(*np.tile(path, len(vectors)))[0]
        stress = stress.reshape(max(lengths), len(vectors), -1)
        return np.vstack([stress[:n:substeps, :, k] for k, n in enumerate(lengths)]).T

    def _symbol(self, value: float, count: int) -> Symbol:
        self._symbols.append(Symbol(np.full(count, value)))
        return self._symbols[-1]

    def _numbers(self, vector: Array) -> list[float]:
        numbers: list[float] = []
        try:
            self.built(vector)._without("thermal")._with_numbers_as(numbers.append)
        except ValueError:  # a law refuses them
            return [np.nan] * len(self._symbols)
        if len(numbers) != len(self._symbols):
            raise ValueError("build must give the same laws whatever the parameters are")
        return numbers


def _only_numbers_differ(a: Any, b: Any) -> bool:
    """Whether two laws differ in no function of the user's, whose numbers would be compiled in."""
    if isinstance(a, Law) and type(a) is type(b):
        return all(_only_numbers_differ(getattr(a, f.name), getattr(b, f.name)) for f in fields(a))
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(_only_numbers_differ, a, b))
    if isinstance(a, Expr):
        return bool(a is b or a.equals(b))
    if a is b or not (callable(a) or isinstance(a, Law)):
        return True
    return not (getattr(a, "__closure__", True) or a.__defaults__) and a.__code__ is b.__code__
