"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fenics_visco.arguments import is_number
from fenics_visco.tables.cells import NUMBER, Cell, text_of
from fenics_visco.tables.rows import Row


def workbook_rows(raw: bytes, sheet: str | int | None, limit: int, name: str) -> list[Row]:
    """The rows of one sheet of an xlsx file."""
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        sheets, formulas = (_sheets(raw, values=flag) if size <= limit else {} for flag in (1, 0))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{name} is damaged, or is no xlsx workbook: {error}") from None
    if size > limit:
        raise ValueError(f"{name} unpacks to {size / 1e6:.0f} MB; the limit is {limit / 1e6:.0f}")

    titles = list(sheets)
    if sheet is None:
        used = [t for t in titles if sum(NUMBER in row.kinds for row in _rows(sheets[t])) > 1]
        if len(used) > 1:
            raise ValueError(f"{name} has numbers on the sheets {used}; choose one with sheet=")
        sheet = (used or titles)[0]
    elif sheet in range(len(titles)):
        sheet = titles[int(sheet)]
    if not isinstance(sheet, str) or sheet not in sheets:
        raise ValueError(f"sheet must be one of {titles} or its index, not {sheet!r}")
    for line, pair in enumerate(zip(sheets[sheet], formulas[sheet], strict=True), 1):
        for result, formula in zip(*pair, strict=True):
            if result is None and formula is not None and '""' not in str(formula):
                raise ValueError(
                    f"{name}, line {line}: the formula {formula} has no stored result; open the "
                    "workbook in a spreadsheet program and save it"
                )
    return list(_rows(sheets[sheet]))


def _sheets(raw: bytes, *, values: int) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and drawings
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=bool(values))
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # which some programs state wrongly
        return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _rows(sheet: list[tuple[Any, ...]]) -> Iterator[Row]:
    width = max(map(len, sheet), default=0)
    for line, values in enumerate(sheet, 1):
        cells: list[Cell] = [_cell(x) for x in (*values, *[None] * (width - len(values)))]
        if any(cell != "" for cell in cells):
            yield Row(line, "\t".join(map(text_of, cells)).rstrip(), cells)


def _cell(value: Any) -> Cell:
    if is_number(value):
        return float(value)
    return "" if value is None else " ".join(str(value).split())
