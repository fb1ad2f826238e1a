"""A solver's own PETSc options, which stay out of the way of other solvers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

from mpi4py import MPI

from petsc4py import PETSc

from fenics_visco.errors import InputWarning, warn

#: PETSc options by name, without the dash.
OptionValues: TypeAlias = dict[str, str | float | None]
#: The values that choose what is done anyway.
_OURS = "newtonls", "basic", "none"


class Options:
    """The user's ``petsc_options``. They override our defaults; PETSc's database overrides both.

    The database holds the command line and ``PETSC_OPTIONS``.
    """

    def __init__(self, options: Mapping[str, object] | None, prefix: str | None) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError(f"petsc_options must be a dictionary, not {options!r}")
        if not isinstance(prefix, str | None):
            raise TypeError(f"petsc_options_prefix must be a string, not {prefix!r}")
        self.prefix = prefix or None
        self._database = PETSc.Options(self.prefix)
        self._given = {str(name).lstrip("-"): value for name, value in (options or {}).items()}
        self._unused = set(self._given)
        self._hidden: dict[str, str] = {}

    def has(self, name: str) -> bool:
        """Whether the user has set this option, in any way."""
        return name in self._given or (self._database.hasName(name) and name not in self._hidden)

    def get(self, name: str, default: str) -> str:
        """The user's value of an option."""
        return self._database.getString(name, str(self._given.get(name, default)))

    def any_begins_with(self, *starts: str) -> bool:
        """Whether the user has set an option whose name begins in one of these ways."""
        return any(name.startswith(starts) for name in (*self._given, *self._database.getAll()))

    def ignore(self, starts: tuple[str, ...], reason: str, comm: MPI.Comm) -> None:
        """Do without the options whose names begin in some ways, and warn of any that matter."""
        stored = {name: self._database.getString(name) for name in self._database.getAll()}
        values = {
            name: value for name, value in (self._given | stored).items() if name.startswith(starts)
        }
        self._given = {name: value for name, value in self._given.items() if name not in values}
        self._unused -= values.keys()
        self._hidden = {name: value for name, value in stored.items() if name in values}
        if names := sorted(name for name, value in values.items() if value not in _OURS):
            warn(InputWarning, f"PETSc has not used {names}, as {reason}", comm)

    @contextmanager
    def hiding(self) -> Iterator[None]:
        """For a while, take the options that are to be ignored out of the database."""
        for name in self._hidden:
            del self._database[name]
        try:
            yield
        finally:
            for name, value in self._hidden.items():
                self._database[name] = value

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the options into the database for a while. PETSc reads some only when it solves."""
        if not self._given:
            yield
            return
        with defaults(self.prefix, self._given) as added:
            self._unused.intersection_update(added)
            yield
            # Unlike the other methods, `used` ignores the prefix.
            used = PETSc.Options().used
            prefix = self.prefix or ""
            self._unused = {name for name in self._unused if not used(prefix + name)}

    def warn_of_unused(self, comm: MPI.Comm) -> None:
        """Warn, once, of options that PETSc has not asked for, as they may be misspelt."""
        unused = sorted(self._unused)
        self._unused = set()
        if unused:
            warn(InputWarning, f"PETSc has not used these petsc_options: {unused}", comm)


@contextmanager
def defaults(prefix: str | None, options: Mapping[str, object]) -> Iterator[list[str]]:
    """For a while, give values to those options that have none. Yields their names."""
    database = PETSc.Options(prefix)
    added = [name for name in options if not database.hasName(name)]
    for name in added:
        database[name] = options[name]
    try:
        yield added
    finally:
        for name in added:
            del database[name]
