"""The rows of means or totals at the end of a table that has a column of words."""

import re
from decimal import Decimal

import numpy as np

from fenics_visco.tables import cells
from fenics_visco.tables.rows import Row

_MEAN_OR_SUM = re.compile(
    r"(?i)(mean|average|avg|median|(grand )?total|sum)\.?( value| ?\(.*\))?:?"
)
#: One of these alone may as well name a point of a test.
_SPREAD = re.compile(r"(?i)(min(imum)?|max(imum)?|sd|std?\.? ?dev\w*|std|standard dev\w*)\.?:?")
#: A summary has at most so many rows.
_MOST_ROWS = 12


def count_without_summary(data: list[Row], numeric: set[int]) -> int:
    """How many rows there are before the summary.

    A summary has none of the labels of the rows above it. Its first row is named as a statistic in
    English, or holds the means or the sums of those rows.
    """
    columns = sorted({k for row in data[:2] for k in row.columns(cells.TEXT)} - numeric)
    if not columns:
        return len(data)
    labels = [[cells.text_of(x) for k in columns for x in row.cells[k : k + 1]] for row in data]
    forms = [re.sub(r"\d+", "0", " ".join(words)) for words in labels]

    def is_named(k: int, *patterns: re.Pattern[str]) -> bool:
        words = [word for label in labels[k : k + 1] for word in label]
        return any(pattern.fullmatch(word) for word in words for pattern in patterns)

    for k in range(max(len(data) - _MOST_ROWS, 2), len(data)):
        if not set(forms[k:]).isdisjoint(forms[:k]):
            continue
        named = is_named(k, _SPREAD) and is_named(k + 1, _SPREAD, _MEAN_OR_SUM)
        if named or is_named(k, _MEAN_OR_SUM) or (k > 2 and _sums_up(data[k], data[:k], numeric)):
            return k
    return len(data)


def _sums_up(row: Row, above: list[Row], numeric: set[int]) -> bool:
    """Whether it has their means or their sums, to its last digit and hardly by chance."""
    matches, chance = [], 1.0
    for k in numeric & row.columns(cells.NUMBER):
        *values, given = (
            _value(line, k) for line in (*above, row) if k in line.columns(cells.NUMBER)
        )
        if len(set(values)) > 1 and np.isfinite([*values, given]).all():
            digit = 10.0 ** int(Decimal(f"{given:.10g}").as_tuple().exponent)
            matches.append(
                np.abs([np.mean(values) - given, np.sum(values) - given]) <= 0.51 * digit
            )
            chance *= min(digit / np.ptp(values), 1)
    return len(matches) > 1 and chance < 1e-3 and bool(np.all(matches, axis=0).any())


def _value(row: Row, column: int) -> float:
    cell = row.cells[column]
    mark = "," if "," in str(cell) and "," in cells.marks(cell) else cells.marks(cell)[0]
    return cells.value(cell, mark)
