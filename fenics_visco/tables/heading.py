"""The names and the units of a block's columns, from the rows above its data."""

from fenics_visco.errors import InputWarning, warn
from fenics_visco.tables.cells import EMPTY, NUMBER, TEXT, is_unit, plain_name, text_of
from fenics_visco.tables.columns import Columns
from fenics_visco.tables.rows import Row
from fenics_visco.tables.source import Source


class Heading:
    """The heading of some data, which may have no rows.

    Args:
        above: The rows above the data.
        data: The rows of data.
        numeric: The columns that hold numbers.
        header: The line of the names, if the user has given it.

    Attributes:
        rows: Its rows.
        names: Each column's name, or "".
        pieces: The same for each line of the names.
        units: Each column's entry in the row of units.
    """

    def __init__(
        self, above: list[Row], data: list[Row], numeric: set[int], header: int | None = None
    ) -> None:
        self._columns, self._numeric, self._first = Columns(data), numeric, data[0].line
        kinds = {row.kinds for row in data}
        # A column with no data may have the number of a specimen for its name.
        self._filled = {k for own in kinds for k, kind in enumerate(own) if kind != EMPTY}
        self._given = header is not None
        self._rival: Row | None = None  # a row above the names that could be those too
        above = [row for row in above if row.cells]
        if header is None:
            # Remarks may stand between the names and the data.
            named, units = self._found([row for row in above[-7:] if self._is_heading(row)])
        else:
            rows = [row for row in above if row.line >= header]
            named, units = rows[:1], [row for row in rows[1:4] if self._is_units(row)][:1]
        self.rows = named + units
        self.pieces = [self._labels(row) for row in named]
        self.names, self.units = _stacked(self.pieces), _stacked([*map(self._labels, units)])
        if self.names[:1] == ["#"] and len(self.names) == self._columns.width + 1:  # a comment
            self.names, self.pieces = self.names[1:], [labels[1:] for labels in self.pieces]
            self.units = self.units[-self._columns.width :]
        if named and len(named[0].cells) == self._columns.width - 1 and _is_numbered(data):
            self.names, self.units = ["", *self.names], ["", *self.units]  # as R has it
            self.pieces = [self.names]

    @property
    def labels(self) -> list[str]:
        """The names, with their units."""
        return [own for own in _stacked([self.names, self.units]) if own]

    def is_complete(self) -> bool:
        """Whether it gives each column of numbers a name, as no remark or damaged row does."""
        if not self.rows or self.rows[0].comment or self._filled & self.rows[0].columns(NUMBER):
            return False
        return not self._unnamed(self.names) and len(set(self.rows[0].filled)) > 1

    def is_like(self, other: "Heading") -> bool:
        """Whether the two head the same columns."""
        units = self.units == other.units or not (self.units and other.units)
        ours, theirs = (
            [name.casefold() for k, name in enumerate(own.names) if k or k in own._filled]
            for own in (self, other)
        )
        return units and ours == theirs

    def refuse_damage(self, source: Source) -> None:
        """Raise if it is likely a damaged row of data."""
        if self._has_numbers() and (self._rival or self.rows[0].is_damaged()):
            line = self.rows[0].line
            raise ValueError(
                f"{source.at(self.rows[0])} has both words and numbers. Mend it, or give "
                f"{source.skip([line])} to leave it out, or header={line} if it has the names"
            )

    def check(self, source: Source) -> None:
        """Warn if other rows might be the heading, or this one might be data."""
        if self._given or not self.rows:
            return
        row = self.rows[0]
        remedy = f"header={row.line}"
        alike = self._rival and self._rival.kinds == row.kinds and self._rival.line + 1 == row.line
        if alike and len(row.filled) > 2 and not row.spans:
            warn(
                InputWarning,
                f"{source.name}: line {row.line} is taken for the names of the columns, but the "
                f"one above might have them. Give {remedy} or header={row.line - 1}.",
            )
        if self._has_numbers():
            warn(
                InputWarning,
                f"{source.at(row)} has numbers, but is taken for the names of the columns. Give "
                f"{remedy} or {source.skip([row.line])}.",
            )
        if surplus := self._columns.surplus(row):
            warn(
                InputWarning,
                f"{source.name}, line {row.line} has {self._columns.width + surplus} names, but "
                f"the rows have {self._columns.width} columns, which are taken to be {self.names}. "
                f"Give {remedy} if that is right, or else take the columns by their index.",
            )
        if unnamed := self._unnamed(self.names):
            warn(
                InputWarning,
                f"{source.name}, line {row.line} has no name for column {unnamed[0]}. If that is a "
                "piece of the column before it, as when spaces group the thousands, export the "
                f"file with another delimiter; otherwise give {remedy}.",
            )

    def _found(self, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """The rows of the names and that of the units, among those that could be either."""
        if len(rows) > 1 and self._is_units(rows[-1]):
            rows, units = rows[:-1], rows[-1:]
        elif len(rows) > 2 and all(map(is_unit, rows[-2].filled)):  # with a row of comments below
            rows, units = rows[:-2], rows[-2:-1]
        else:
            units = []
        # Names go on from the lines above only if that gives each column one of its own.
        for count in range(2, min(len(rows), 3) + 1):
            top, stack = rows[-count], [self._labels(row) for row in rows[-count:]]
            if NUMBER in top.kinds + rows[-1].kinds or top.line + count - 1 != rows[-1].line:
                break
            last, names = stack[-1], _stacked(stack)
            fills = self._lacking(last) and not self._lacking(names)
            if fills or (self._repeats(last) and not self._repeats(names)):
                return rows[-count:], units
        self._rival = rows[-2] if len(rows) > 1 and not units else None
        return rows[-1:], units

    def _has_numbers(self) -> bool:
        if self._given or len(self.rows) != 1 or len(self.names) != len(self.rows[0].cells):
            return False
        return bool(self._numeric & self.rows[0].columns(NUMBER))

    def _labels(self, row: Row) -> list[str]:
        return [*map(plain_name, self._columns.labels(row))]

    def _lacking(self, names: list[str]) -> list[int]:
        return [k for k in sorted(self._numeric) if not any(names[k : k + 1])]

    def _unnamed(self, names: list[str]) -> list[int]:
        """The first column may be an index, which needs no name."""
        return [k for k in self._lacking(names) if k]

    def _repeats(self, names: list[str]) -> bool:
        own = [name for k, name in enumerate(names) if k in self._numeric]
        return len(set(own)) < len(own)

    def _is_heading(self, row: Row) -> bool:
        labels = self._labels(row)
        count = sum(bool(label) for k, label in enumerate(labels) if k in self._numeric)
        if row.kinds.count(NUMBER) == len(row.filled) or row.text.lower().startswith("sep="):
            return False
        if row.kinds.rstrip("-") == TEXT + NUMBER and not self._is_units(row):
            return row.is_damaged()  # otherwise a setting and its value
        if row.is_labelled():
            return False
        apart = row.line < self._first - 1
        if row.spans and apart and row.kinds.endswith(NUMBER) and not self._is_units(row):
            return False
        wide = 2 * count > len(self._numeric) or sum(map(bool, labels)) > 1
        return wide or (count > 0 and row.cells[0] != row.text.strip() and self._is_partial(row))

    def _is_partial(self, row: Row) -> bool:
        """Whether a row with one entry has that over its column, as a unit or part of a name."""
        return self._is_units(row) or (not row.spans and row.cells[0] == "")

    def _is_units(self, row: Row) -> bool:
        cells = [label for label in self._labels(row) if label]
        if any(text_of(row.cells[k]) != "1" for k in row.columns(NUMBER)):
            return False
        return 2 * sum(map(is_unit, cells)) >= len(cells) > 0


def _stacked(lines: list[list[str]]) -> list[str]:
    """Each column's words from some lines, as one text."""
    width = max(map(len, lines), default=0)
    return [" ".join(x for line in lines for x in line[k : k + 1] if x) for k in range(width)]


def _is_numbered(data: list[Row]) -> bool:
    """Whether the first column counts the rows."""
    return all(text_of(row.cells[0]) == str(k) for k, row in enumerate(data, 1))
