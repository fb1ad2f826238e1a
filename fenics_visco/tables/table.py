"""A table of measurements, and the function that reads one."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fenics_visco.arguments import integer
from fenics_visco.errors import warn
from fenics_visco.tables import cells
from fenics_visco.tables.decoding import decode
from fenics_visco.tables.layout import TableLayout
from fenics_visco.tables.rows import Row, find_delimiter, split, without_units
from fenics_visco.tables.workbook import workbook_rows

#: The largest file, in bytes. A workbook may unpack to five times that.
SIZE_LIMIT = 100_000_000

_WITH_UNIT = re.compile(r"(.*?)\s*(?:[\[(（]([^\[(（]*)[\])）]|(?:,|\s/|\sin)\s+(\S+))")


class Table:
    """Columns from `read_table`. ``table[name]`` or ``table[index]`` is a NumPy array.

    A name may be given without its unit. A column of text is an array of strings.

    Attributes:
        names: As in the file, or "column_0", "column_1", … where it has none.
        units: From a row of units or from the names, and "" where there is none.
        notes: The lines of the file that are neither header nor data.
    """

    def __init__(
        self, names: list[str], units: list[str], columns: list[np.ndarray], notes: list[str]
    ) -> None:
        self.names, self.units, self.notes, self._columns = names, units, notes, columns

    def __getitem__(self, key: str | int) -> np.ndarray:
        if isinstance(key, Integral):
            if not -len(self.names) <= int(key) < len(self.names):
                raise IndexError(f"no column {key}; this table has {len(self.names)}, from 0")
            return self._columns[int(key)].copy()
        found = [k for k, name in enumerate(self.names) if name == key]
        found = found or [k for k, name in enumerate(self.names) if _parted(name)[0] == key]
        if len(found) > 1:
            raise KeyError(f"columns {found} are all named {key!r}; choose one by its index")
        if not found:
            raise KeyError(f"no column named {key!r}; this table has {self.names}")
        return self[found[0]]

    def __contains__(self, name: object) -> bool:
        return any(name in (own, _parted(own)[0]) for own in self.names)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._columns[0])

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows with {', '.join(self.names)}>"


def read_table(
    path: str | PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    skip: Iterable[int] = (),
    sheet: str | int | None = None,
) -> Table:
    """Read a text file or an xlsx workbook of up to 100 MB.

    The keywords are needed only where a file is ambiguous, and the error then says which. Empty
    cells are NaN, with a warning. Lines count from 1, as in an editor.

    Args:
        path: The file.
        delimiter: The character between cells, or " " for columns parted by any spaces.
        decimal: "." or ",". The other may then group the thousands.
        encoding: Such as "cp1252" or "shift_jis".
        header: The line with the names of the columns.
        skip: Lines to leave out, such as ``[12]`` or ``range(1, 40)``.
        sheet: The name or index of a workbook's sheet.
    """
    if not isinstance(path, str | PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r}")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, not {delimiter!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not isinstance(skip, Iterable):
        raise TypeError(f"skip must be a list of lines, such as [{skip}] or range(1, {skip})")
    skipped = skip if isinstance(skip, range) else {integer("skip", k, least=1) for k in skip}
    header = None if header is None else integer("header", header, least=1)

    name = str(path)
    with Path(path).expanduser().open("rb") as file:
        raw = file.read(SIZE_LIMIT + 1)
    if len(raw) > SIZE_LIMIT:
        raise ValueError(f"{name} is larger than the limit of {SIZE_LIMIT / 1e6:.0f} MB")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted Excel file; save it as plain xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        rows = [r for r in workbook_rows(raw, sheet, 5 * SIZE_LIMIT, name) if r.line not in skipped]
    elif sheet is not None:
        raise ValueError(f"sheet has no meaning for {name}, which is no workbook")
    else:
        numbered = enumerate(re.split(r"\r*\n|\r", decode(raw, encoding, name)), 1)
        lines = [(k, line) for k, line in numbered if line.strip() and k not in skipped]
        delimiter = delimiter or find_delimiter(lines, decimal, name)
        rows = list(split(lines, delimiter))
    rows, units = without_units(rows)
    return _table(TableLayout(rows, header, name), units, delimiter, decimal, name)


def _table(
    layout: TableLayout,
    cell_units: dict[int, str],
    delimiter: str | None,
    decimal: str | None,
    name: str,
) -> Table:
    rows, width = layout.data, len(layout.names)
    used = [k for k in range(width) if layout.names[k] or any(r.cells[k] != "" for r in rows)]
    numeric = [k for k in used if not any(row.kinds[k] == cells.TEXT for row in rows)]
    marks = _decimal_marks(rows, numeric, delimiter, decimal, name)
    gaps = [(row.line, k) for row in rows for k in numeric if row.kinds[k] == cells.EMPTY]
    if gaps := [(line, k) for line, k in gaps if k in layout.numeric]:
        warn(
            f"{name} has {len(gaps)} cells with no number, which are NaN. The first is on line "
            f"{gaps[0][0]}, in column {used.index(gaps[0][1])}; skip= leaves lines out."
        )

    for k in set(used) - set(numeric):
        word = next(cells.text_of(row.cells[k]) for row in rows if row.kinds[k] == cells.TEXT)
        if re.fullmatch(r"[-+(<>]?\d[\d.,]*(\s*[^\d\s]+)?", word):
            warn(f"column {used.index(k)} of {name} is kept as text, as {word!r} is not a number.")

    def column(k: int) -> np.ndarray:
        if k not in marks:
            return np.array([cells.text_of(row.cells[k]) for row in rows])
        own = [(row.cells[k], row.kinds[k] == cells.NUMBER) for row in rows]
        return np.array([cells.value(cell, marks[k]) if full else np.nan for cell, full in own])

    names = [layout.names[k] or f"column_{place}" for place, k in enumerate(used)]
    units = [
        re.sub(r"^[\[(（](.*)[\])）]$", r"\1", cell_units.get(k, layout.units[k])).strip()
        or _parted(layout.names[k])[1]
        for k in used
    ]
    return Table(names, units, [column(k) for k in used], layout.notes)


def _decimal_marks(
    rows: list[Row], columns: Sequence[int], delimiter: str | None, decimal: str | None, name: str
) -> dict[int, str]:
    """Each column's decimal mark: that which its own cells need, or else the other columns."""
    # For each column, the first cell that needs a point, a comma, or can be read in two ways.
    first: dict[int, dict[str, tuple[int, Any]]] = {k: {} for k in columns}
    for row in rows:
        for k in columns:
            cell, own = row.cells[k], first[k]
            # Once a mark is evident, only a cell with the other one can tell more.
            settled = ("." in own and "," not in str(cell)) or ("," in own and "." not in str(cell))
            if row.kinds[k] == cells.NUMBER and not settled:
                marks = cells.marks(cell)
                same = len(marks) == 2 and cells.value(cell, ".") == cells.value(cell, ",")
                own.setdefault("whole" if same else marks, (row.line, cell))
    evident = {mark for own in first.values() for mark in own if len(mark) == 1}

    chosen = {}
    for k, own in first.items():
        needed = [mark for mark in own if len(mark) == 1]
        mark = decimal or (needed or list(evident if len(evident) == 1 else ""))[:1] or None
        if mark is None and ".," in own:
            line, cell = own[".,"]
            doubt = (
                f"{name}, line {line}: {cell!r} is {cells.value(cell, '.'):g} with decimal='.' and "
                f"{cells.value(cell, ','):g} with decimal=','"
            )
            if "," in cell or not (
                delimiter == "," or (delimiter in (" ", "\t") and "whole" not in own)
            ):
                raise ValueError(f"{doubt}; give one of the two")
            if delimiter != ",":  # where no program groups thousands with a point
                warn(f"{doubt}. It is read as the first; give one of the two.")
        chosen[k] = mark[0] if mark else "."
        for line, cell in (own[other] for other in needed if other != chosen[k]):
            raise ValueError(
                f"{name}, line {line}: {cell!r} is no number with decimal={chosen[k]!r}, which "
                f"{'was given' if decimal else 'the lines above it have'}; mend it, or give "
                f"skip=[{line}]"
            )
    return chosen


def _parted(name: str) -> tuple[str, str]:
    """The name and the unit in such as "Time (s)" or "Time, s"."""
    match = _WITH_UNIT.fullmatch(name)
    if not match or not match[1] or (match[3] and not cells.is_unit(match[3])):
        return name, ""
    return match[1], (match[2] or match[3] or "").strip()
