"""A solver's own PETSc options, which stay out of the way of other solvers."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

_DEFAULTS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    "snes_atol": 0.0,
    "snes_max_it": 30,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    # The zero pressure block delays pivots, which takes more memory than MUMPS foresees.
    "mat_mumps_icntl_14": 100,
}


class Options:
    """Options in rising priority: our defaults, the user's dictionary, PETSc's database.

    The database holds the command line and ``PETSC_OPTIONS``.
    """

    def __init__(self, options: Mapping[str, Any] | None, prefix: str | None) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError(f"petsc_options must be a dictionary, not {options!r}")
        if not isinstance(prefix, str | None):
            raise TypeError(f"petsc_options_prefix must be a string, not {prefix!r}")
        self.prefix = prefix or None
        self._database = PETSc.Options(self.prefix)
        self._given = {str(name).lstrip("-"): value for name, value in (options or {}).items()}
        self._unused = set(self._given)
        self._all = _DEFAULTS | self._given
        # A preconditioner that is not a factorisation needs a Krylov method around it.
        if not self.has("ksp_type") and self._value("pc_type") not in ("lu", "cholesky"):
            self._all |= {"ksp_type": "gmres"}

    def has(self, name: str) -> bool:
        """Whether the user has set this option, in any way."""
        return name in self._given or self._database.hasName(name)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the options into the database for a while. PETSc reads some only when it solves."""
        added = [name for name in self._all if not self._database.hasName(name)]
        self._unused.intersection_update(added)
        for name in added:
            self._database[name] = self._all[name]
        try:
            yield
        finally:
            self._unused = {name for name in self._unused if not self._database.used(name)}
            for name in added:
                del self._database[name]

    def warn_of_unused(self) -> None:
        """Warn, once, of options that PETSc has not asked for, as they may be misspelt."""
        unused, self._unused = sorted(self._unused), set()
        if unused:
            warnings.warn(f"PETSc has not used these petsc_options: {unused}", stacklevel=2)

    def _value(self, name: str) -> Any:
        return self._database.getString(name, self._all[name])
