"""A user's family of materials, compiled once and run for many sets of parameters at a time."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.arguments import Array, is_number
from fenics_visco.calibration.curves import Curve, steps
from fenics_visco.calibration.parameters import Parameters
from fenics_visco.calibration.points import compilable, default_temperature
from fenics_visco.calibration.specimens import MODES, Specimens
from fenics_visco.kernels.symbols import Symbol
from fenics_visco.materials import Material, response
from fenics_visco.materials.parameters import Law


class Trials:
    """Calling it gives the stress along all curves, for each of several vectors of parameters.

    `build` is called once, with symbols. If it needs plain numbers it is called for each vector,
    and the numbers in its built-in laws go into the symbols.

    Attributes:
        material: The material at the start.
        remembers: Whether it has internal variables.
        positive: Which entries the laws need to be above zero.
    """

    def __init__(
        self, build: Callable[..., Material], parameters: Parameters, curves: Sequence[Curve]
    ) -> None:
        self._build, self._parameters, self._curves = build, parameters, curves
        self.material = self.built(parameters.start)
        self.remembers = bool(response.parts(self.material))
        for k, curve in enumerate(curves):
            if curve.time is None and response.needs_time(self.material):
                raise ValueError(f"curves[{k}] needs a time, as the material depends on the rate")
        self._temperatures = [
            np.full(len(c.stretch), default_temperature(self.material))
            if c.temperature is None
            else c.temperature
            for c in curves
        ]
        # Each point of an elastic curve is a specimen of its own.
        widths = [1 if self.remembers else len(curve.stretch) for curve in curves]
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
            twin = self.material._at_a_point()._with_numbers_as(
                lambda value: self._symbol(value, count)
            )
        # Parameters are followed into the laws by values that differ from all other numbers.
        marked = parameters.start * (1 + 1e-9 * np.arange(1, size + 1))
        given = self._symbols if self._symbolic else marked.tolist()
        needed = [
            p for _, p in (twin if self._symbolic else self.built(marked))._positive_parameters()
        ]
        self.positive = np.array([any(_same(own, p) for p in needed) for own in given])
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
        if not self.remembers:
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
            self.built(vector)._at_a_point()._with_numbers_as(numbers.append)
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


def _same(a: object, b: object) -> bool:
    return a is b or (is_number(a) and is_number(b) and a == b)
