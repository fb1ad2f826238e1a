"""The folder that a run writes into, and its history.csv."""

import csv
import itertools
import re
import sys
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from weakref import WeakKeyDictionary

from fenics_visco.problem import Problem
from fenics_visco.ranks import on_every_rank

_OURS = re.compile(r"history\.csv|fields(_\d+)?\.bp|fields\.pvd|fields_vtk")


class Output:
    """One problem's results in one folder, over one or more calls of `simulate`.

    Attributes:
        parts: How many sets of field files have been begun.
        frames: The time and file of each VTK frame so far.
    """

    def __init__(self, folder: Path, problem: Problem) -> None:
        self.folder, self.comm = folder, problem.space.comm
        self.parts = 0
        self.frames: list[tuple[float, str]] = []
        self._path = folder / "history.csv"
        self._columns: list[str] = []
        self._time: float | None = None
        self._stamp: tuple[int, int] | None = None
        with on_every_rank(self.comm):
            if self.comm.rank == 0:
                _make_room(folder)

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row to history.csv, unless it is the last one again. Collective."""
        with on_every_rank(self.comm):
            if self.comm.rank == 0:
                if not set(row) <= set(self._columns):
                    self._widen(row)
                if row["time"] != self._time:
                    # Opened anew each time, so that the file is whole whenever a run is killed.
                    with self._path.open("a", newline="", encoding="utf-8") as file:
                        csv.writer(file, lineterminator="\n").writerow(self._cells(row))
                self._time, self._stamp = row["time"], self._read_stamp()

    def is_intact(self) -> bool:
        """Whether history.csv is as it was last written. Collective."""
        return bool(self.comm.bcast(self.comm.rank == 0 and self._stamp == self._read_stamp()))

    def _read_stamp(self) -> tuple[int, int] | None:
        if not self._path.exists():
            return None
        status = self._path.stat()
        return status.st_mtime_ns, status.st_size

    def _cells(self, row: Mapping[str, float]) -> list[str]:
        return [repr(row.get(name, float("nan"))) for name in self._columns]

    def _widen(self, row: Mapping[str, float]) -> None:
        """Write the header. Earlier rows get NaN in the columns that a later call adds."""
        new = [name for name in row if name not in self._columns]
        rows = []
        if self._columns:
            with self._path.open(newline="", encoding="utf-8") as file:
                rows = [cells + ["nan"] * len(new) for cells in list(csv.reader(file))[1:]]
        if rows and row["time"] == self._time:
            rows[-1][-len(new) :] = [repr(row[name]) for name in new]
        self._columns += new
        draft = self._path.with_suffix(".csv.new")
        with draft.open("w", newline="", encoding="utf-8") as file:
            file.write(",".join(_as_text(self._columns)) + "\n")
            csv.writer(file, lineterminator="\n").writerows(rows)
        draft.replace(self._path)


def _as_text(names: Iterable[str]) -> Iterable[str]:
    """Header cells that neither split nor run as a formula in a spreadsheet."""
    for name in names:
        text = f"'{name}" if re.match(r"\s*[=+\-@]|[\t\r]", name) else name
        yield '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _make_room(folder: Path) -> None:
    """Create the folder, and move the results of an earlier run aside."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"output must be a folder, but {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    if earlier := [path for path in folder.iterdir() if _OURS.fullmatch(path.name)]:
        names = (folder / f"earlier_{n}" for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        print(f"The results of an earlier run are now in {aside}", file=sys.stderr)


_OUTPUTS: WeakKeyDictionary[Problem, dict[Path, Output]] = WeakKeyDictionary()


def open_output(problem: Problem, folder: str | PathLike[str]) -> Output:
    """The problem's output in this folder, continued if it has written there. Collective."""
    if not isinstance(folder, str | PathLike):
        raise TypeError(f"output must be the path of a folder, not {folder!r}")
    path = problem.space.comm.bcast(Path(folder).expanduser().resolve())
    outputs = _OUTPUTS.setdefault(problem, {})
    if path not in outputs or not outputs[path].is_intact():
        outputs[path] = Output(path, problem)
    return outputs[path]
