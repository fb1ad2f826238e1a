"""Which rows of a file are its header, its units and its data."""

import re
from collections import Counter
from itertools import groupby, pairwise

from fenics_visco.errors import warn
from fenics_visco.tables.cells import EMPTY, NUMBER, TEXT, is_unit, text_of
from fenics_visco.tables.columns import Columns
from fenics_visco.tables.rows import Row


class TableLayout:
    """Finds the table among the rows, and raises or warns if another row may belong to it.

    Attributes:
        data: The rows of data, each with a cell for every column.
        numeric: The columns that hold numbers.
        names: Each column's entry in the header, or "".
        units: Likewise in the row of units.
        notes: All other lines.
    """

    def __init__(self, rows: list[Row], header: int | None, name: str) -> None:
        self._name = name
        below = [row for row in rows if row.line > (header or 0) and not row.comment]
        self.data, self.numeric = self._largest_block(below)
        first = self.data[0].line
        self._columns = Columns(self.data)
        self._width = self._columns.width
        heading = self._heading([row for row in rows if row.line < first], header)
        self.names, self.units = (*map(self._columns.labels, heading), [], [])[:2]
        if heading and len(heading[0].cells) == self._width - 1 and self._is_numbered():
            self.names, self.units = (["", *own] for own in (self.names, self.units))  # as R has it
        self._width = max(self._width, len(self.names))
        self.data = [self._whole(row) for row in self.data]
        self.names, self.units = (
            own + [""] * (self._width - len(own)) for own in (self.names, self.units[: self._width])
        )
        unnamed = [k for k in sorted(self.numeric) if k and not self.names[k]]
        if unnamed and heading and header is None:
            warn(
                f"{name}, line {heading[0].line} has no name for column {unnamed[0]}. If that is a "
                "piece of the column before it, as when spaces group the thousands, export the "
                f"file with another delimiter; otherwise give header={heading[0].line}."
            )

        used = {row.line for row in (*heading, *self.data)}
        others = [row for row in rows if row.line not in used]
        self.notes = [row.text for row in others]
        start = heading[0].line if heading else 0
        self._check_left_out([row for row in others if row.line > start])
        self._check_restart()

    def _check_restart(self) -> None:
        """Warn if a first column with no value twice starts again after a blank line."""
        for k, (a, b) in enumerate(pairwise(self.data)):
            again = b.cells[0] == self.data[0].cells[0]
            if k and again and b.line > a.line + 1 and _all_differ(self.data[: k + 1]):
                rest = f"range({b.line}, {self.data[-1].line + 1})"
                warn(
                    f"{self._name} seems to start a second table at line {b.line}, which is joined "
                    f"to the first. To leave it out, give skip={rest}."
                )
                return

    def _largest_block(self, rows: list[Row]) -> tuple[list[Row], set[int]]:
        # Counts are squared, so that a table outweighs a longer list of settings above it.
        weights = {
            kinds: count * kinds.count(NUMBER) ** 2 / (1 + kinds.count(TEXT))
            for kinds, count in Counter(row.kinds for row in rows).items()
        }
        if not any(weights.values()):
            raise ValueError(f"{self._name} holds no table of numbers; is delimiter= needed?")
        usual = max(weights, key=weights.__getitem__)
        numeric = {k for k, found in enumerate(usual) if found == NUMBER}
        fitting = {
            kinds
            for kinds in weights
            if NUMBER in kinds and not any(kinds[k : k + 1] == TEXT for k in numeric)
        }

        def fits_in(row: Row) -> bool:
            blank = not row.kinds.strip(EMPTY) and any(map(str.isalpha, row.text))  # as in NaN,NaN
            return row.kinds in fitting or blank

        blocks = [list(own) for fits, own in groupby(rows, fits_in) if fits]
        alike = [block for block in blocks if any(row.kinds == usual for row in block)]
        block = max(alike, key=len)
        if len(alike) > 1:
            between = range(alike[0][-1].line, alike[-1][0].line)
            gap = [row for row in rows if row.line in between and not fits_in(row)]
            lines = [row.line for row in gap]
            raise ValueError(
                f"{self._name}, line {lines[0]}: {gap[0].text!r} is no row of numbers, but lines "
                f"{alike[0][0].line} to {alike[0][-1].line} and those from {alike[1][0].line} are. "
                f"For the table below it, give header={lines[0]}; for the one above, "
                f"skip=range({lines[0]}, {rows[-1].line + 1}). If they are one table, mend it or "
                f"give skip={lines[:200]}"
            )
        for other in blocks:
            if (
                other is not block
                and other[0].line < block[0].line
                and other[0].kinds.count(NUMBER) > 1
            ):
                self._warn(other[0], "has numbers, but in other columns than the table")
        counts = Counter(pair for row in block for pair in enumerate(row.kinds))
        width = max(len(row.cells) for row in block)
        return block, {k for k in range(width) if counts[k, NUMBER] > counts[k, TEXT]}

    def _heading(self, above: list[Row], header: int | None) -> list[Row]:
        """The row of names and that of units, as far as there are any."""
        if header is not None:
            rows = [row for row in above if row.line >= header]
            if not rows or rows[0].line != header:
                raise ValueError(f"header must be a line of {self._name} that is not blank")
            return rows[: 2 if len(rows) > 1 and self._is_units(rows[1]) else 1]
        # Remarks may stand between the header and the data.
        rows = [row for row in above[-6:] if self._is_heading(row)]
        if not rows:
            return []
        if len(rows) > 1 and self._is_units(rows[-1]):
            return rows[-2:]
        if len(rows) > 2 and all(map(is_unit, rows[-2].filled)):  # with a row of comments below
            return rows[-3:-1]
        names = rows[-1]
        alike = len(rows) > 1 and rows[-2].kinds == names.kinds and len(names.filled) > 2
        if alike and rows[-2].line + 1 == names.line and not names.spans:
            warn(
                f"{self._name}: line {names.line} is taken for the names of the columns, but the "
                f"one above might have them. Give header={names.line} or header={rows[-2].line}."
            )
        labels = self._columns.labels(names)
        if self.numeric & names.columns(NUMBER) and len(labels) == len(names.cells):
            if len(rows) > 1 or _is_damaged(names):
                self._refuse(names)
            warn(
                f"{self._name}, line {names.line}: {names.text!r} has numbers, but is taken for "
                f"the names of the columns. Give header={names.line} or skip=[{names.line}]."
            )
        return [names]

    def _is_numbered(self) -> bool:
        """Whether the first column counts the rows."""
        return all(text_of(row.cells[0]) == str(k) for k, row in enumerate(self.data, 1))

    def _is_heading(self, row: Row) -> bool:
        labels = self._columns.labels(row)
        count = sum(bool(label) for k, label in enumerate(labels) if k in self.numeric)
        if row.kinds.count(NUMBER) == len(row.filled) or row.text.lower().startswith("sep="):
            return False
        if row.kinds.rstrip("-") == TEXT + NUMBER and not self._is_units(row):
            return _is_damaged(row)  # otherwise a setting and its value
        apart = row.line < self.data[0].line - 1
        if row.spans and apart and row.kinds.endswith(NUMBER) and not self._is_units(row):
            return False
        wide = 2 * count > len(self.numeric) or sum(map(bool, labels)) > 1
        return wide or (count > 0 and self._is_units(row) and row.cells[0] != row.text.strip())

    def _is_units(self, row: Row) -> bool:
        cells = [label for label in self._columns.labels(row) if label]
        if any(text_of(row.cells[k]) != "1" for k in row.columns(NUMBER)):
            return False
        return 2 * sum(map(is_unit, cells)) >= len(cells) > 0

    def _whole(self, row: Row) -> Row:
        cells, missing = row.cells, self._width - len(row.cells)
        where = f"{self._name}, line {row.line}: {row.text!r}"
        remedy = f"mend it, or give skip=[{row.line}]"
        if missing > 0 and row.spans:
            places = list(map(self._columns.nearest, row.spans)) if self._columns.spans else []
            if len(set(places)) < len(cells):
                raise ValueError(f"{where} lacks a cell, and it is not clear which; {remedy}")
            found = dict(zip(places, cells, strict=True))
            row = Row(row.line, row.text, [found.get(k, "") for k in range(self._width)])
        elif missing > 0:
            row = Row(row.line, row.text, [*cells, *[""] * missing])
        elif row.kinds[self._width :].strip("-"):
            raise ValueError(f"{where} has more cells than the {self._width} columns; {remedy}")
        if TEXT in row.kinds and self.numeric & row.columns(TEXT):
            self._refuse(row)
        return row

    def _check_left_out(self, rows: list[Row]) -> None:
        first, last = self.data[0].line, self.data[-1].line
        for row in rows:
            count = len(self.numeric & row.columns(NUMBER))
            whole = len(row.filled) >= max(len(self.numeric), 2) and len(row.cells) <= self._width
            if not row.comment and _is_damaged(row, whole) and (count or row.line == last + 1):
                self._refuse(row)
            beside = whole and (row.line == last + 1 or (count and row.line == first - 1))
            if beside or (2 * count >= len(self.numeric) and (row.line > last or count > 1)):
                self._warn(row, "is no row of numbers like the others")
                return

    def _warn(self, row: Row, fault: str) -> None:
        warn(
            f"{self._name}, line {row.line}: {row.text!r} {fault}, and is left out. "
            f"Give skip=[{row.line}] if that is right."
        )

    def _refuse(self, row: Row) -> None:
        words = [row.cells[k] for k in sorted(self.numeric & row.columns(TEXT))] or [row.text]
        raise ValueError(
            f"{self._name}, line {row.line}: {words[0]!r} is not a number. Mend it, or give "
            f"skip=[{row.line}] to leave the line out, or header={row.line} if it has the names"
        )


def _is_damaged(row: Row, whole: bool = False) -> bool:
    """Whether it begins as a row of numbers does, unlike a summary such as "Mean;1.5;2"."""
    start = row.filled[0]
    if row.spans and not whole and 2 * row.kinds.count(NUMBER) < len(row.cells):
        return False
    alone = len(row.filled) == 1 and re.search(r"[^-+\d.,eE]", start)
    return bool(re.match(r"[-+<>~]?[.,]?\d", start)) and not alone


def _all_differ(rows: list[Row]) -> bool:
    return len({row.cells[0] for row in rows}) == len(rows)
