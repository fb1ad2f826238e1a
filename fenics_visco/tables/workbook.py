"""From an Excel workbook, new or old, to rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, TypeAlias

from fenics_visco.arguments import is_number
from fenics_visco.tables.cells import NUMBER, Cell, text_of
from fenics_visco.tables.rows import Row

_Book: TypeAlias = dict[str, list[tuple[Any, ...]]]

_NEW = b"PK\x03\x04"
#: The container of Excel 5 to 2003, and the bare records of the versions before that.
_OLD = b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00"


def is_workbook(raw: bytes) -> bool:
    """Whether a file is one, whatever its name says."""
    return raw[:4] in (_NEW, *_OLD)


def sheets(raw: bytes, sheet: str | int | None, limit: int, name: str) -> dict[str, list[Row]]:
    """The rows of the sheet that is asked for, or else of each sheet with a table of numbers."""
    values, formulas = _new_book(raw, limit, name) if raw[:4] == _NEW else _old_book(raw, name)
    titles = list(values)
    if sheet is None:
        rows = {title: list(_rows(own)) for title, own in values.items()}
        used = [t for t in titles if sum(NUMBER in row.kinds for row in rows[t]) > 1]
        rows = {title: rows[title] for title in used or titles[:1]}
    else:
        title = titles[int(sheet)] if sheet in range(len(titles)) else sheet
        if not isinstance(title, str) or title not in values:
            raise ValueError(f"sheet must be one of {titles} or its index, not {sheet!r}")
        rows = {title: list(_rows(values[title]))}
    for title in rows:
        for line, pair in enumerate(zip(values[title], formulas[title], strict=True), 1):
            for result, formula in zip(*pair, strict=True):
                if result is None and formula is not None and '""' not in str(formula):
                    raise ValueError(
                        f"{name}, line {line} of {title!r}: the formula {formula} has no stored "
                        "result; open the workbook in a spreadsheet program and save it, or "
                        "choose another sheet="
                    )
    return rows


def _new_book(raw: bytes, limit: int, name: str) -> tuple[_Book, _Book]:
    """The values of an xlsx file, and the same with formulas in place of their results."""
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if size <= limit:
            return _sheets(raw, values=1), _sheets(raw, values=0)
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{name} is damaged, or is no xlsx workbook: {error}") from None
    raise ValueError(f"{name} unpacks to {size / 1e6:.0f} MB; the limit is {limit / 1e6:.0f}")


def _old_book(raw: bytes, name: str) -> tuple[_Book, _Book]:
    """The values of an xls file, twice, since its formulas always have results."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2e6:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
    except Exception as error:  # xlrd passes on whatever its parsers raise
        raise ValueError(
            f"{name} is damaged or encrypted, or is no Excel workbook: {error}. Save it as CSV"
        ) from None
    values = {s.name: [tuple(map(value, row)) for row in s.get_rows()] for s in book.sheets()}
    return values, values


def _sheets(raw: bytes, *, values: int) -> _Book:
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
