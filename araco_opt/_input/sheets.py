"""Sheets as rows of cells: CSV in any encoding and with any separator, and xlsx."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from araco_opt._input.encodings import (
    UNDECODED,
    composed,
    decoded,
    encoding_hint,
    encoding_of,
    read_bytes,
)
from araco_opt._input.errors import InputError
from araco_opt._words import to_text

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MOST_MEGABYTES, _MOST_UNPACKED_MEGABYTES, _MOST_ROWS, _MOST_CELLS = 8, 64, 100_000, 3_000_000
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')  # in a number format
_ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_USERS_PARTS, _FORMULA = re.compile("comment|drawing|media", re.IGNORECASE), re.compile(b"<f[ >]")
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_END = "\x1e"  # a sentinel last row, which goes missing only if a quote is left open


@dataclass
class Grid:
    """One way to read a file, or one worksheet. A cell is text, or in a workbook also a number.

    `has_more` means that its workbook has formulas, comments or pictures.
    """

    rows: list[list[Any]]
    form: str
    separator: str | None = None
    parse_error: str = ""
    has_more: bool = False


@dataclass
class Unusable:
    """A workbook cell with no reliable value, such as a date or a percentage."""

    cause: str
    percent: float | None = None


def read_grids(path: Path, page: str) -> tuple[list[Grid], str]:
    """Return a grid for each worksheet, or for CSV, one for each possible separator.

    Also return a hint for error messages, if the file may be in another code page than `page`.
    """
    content = read_bytes(path, _MOST_MEGABYTES, "a sheet")
    if content.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return _worksheets(content), ""
    encoding = encoding_of(content, page)
    text = composed(decoded(content, encoding)).replace("\0", "").rstrip("\x1a")
    text = _without_blank_rows_at_end(text)
    _require_small(text.count("\n"), max(map(text.count, _SEPARATORS)))
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 10))
    is_sure = text.isascii() or (encoding.startswith("utf") and UNDECODED not in text)
    grids = [_split(text, separator, encoding) for separator in _SEPARATORS]
    return grids, "" if is_sure else encoding_hint(encoding)


def _without_blank_rows_at_end(text: str) -> str:
    """A spreadsheet may write a million of them."""
    end = text.find("\n", len(text.rstrip("\n " + "".join(_SEPARATORS))))
    return text if end < 0 else text[:end]


def _require_small(rows: int, cells: int) -> None:
    if rows > _MOST_ROWS or cells > _MOST_CELLS:
        raise InputError(
            f"it has more than {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells, which is the limit "
            "for a sheet."
        )


def _split(text: str, separator: str, encoding: str) -> Grid:
    form = f"{'ascii' if text.isascii() else encoding}, {_SEPARATORS[separator]}"
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        return Grid([], form, separator, f"line {reader.line_num}: {error}.")
    parse_error = (
        "" if rows[-1] == [_END] else f"row {len(rows)} opens a quote that is never closed."
    )
    return Grid(rows[:-1], form, separator, parse_error)


def _worksheets(content: bytes) -> list[Grid]:
    import openpyxl

    with _refusing_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_MEGABYTES * 10**6:
            raise InputError(
                f"unpacked, it is larger than {_MOST_UNPACKED_MEGABYTES} MB, which is the limit "
                "for a workbook."
            )
        names = archive.namelist()
        # Libraries that write formulas without their results ask for this, and store 0.
        books = [archive.read(name) for name in names if name.endswith("workbook.xml")]
        is_uncalculated = any(map(_ASKS_FOR_CALCULATION.search, books))
        has_more = any(_USERS_PARTS.search(n) or _FORMULA.search(archive.read(n)) for n in names)
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        grids = []
        for sheet in values.worksheets:
            rows = _cells(sheet, formulas[sheet.title], is_uncalculated)
            grids.append(Grid(rows, f"worksheet {sheet.title!r}", has_more=has_more))
    return grids


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():  # about styles and extensions that openpyxl does not keep
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception:  # each part of a damaged file raises its own kind
        raise InputError("it is damaged, or no xlsx workbook. Save it as xlsx or CSV.") from None


def _cells(sheet: Any, formulas: Any, is_uncalculated: bool) -> list[list[Any]]:
    rows: dict[int, list[Any]] = {}  # without the blank ones, which may have only formatting
    count = 0
    for each in (sheet, formulas):  # the size that a file states may be wrong
        each.reset_dimensions()
    for number, pair in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)):
        row = [_content(*cell, is_uncalculated) for cell in zip(*pair, strict=True)]
        if any(cell != "" for cell in row):
            rows[number] = row
        count += len(row)
        _require_small(len(rows), max(count, number))
    return [rows.get(number, []) for number in range(max(rows, default=-1) + 1)]


def _content(cell: Any, written: Any, is_uncalculated: bool) -> Any:
    is_blank = cell.value is None and cell.data_type != "str"  # "str": a formula whose result is ""
    if written.data_type == "f" and (is_blank or (is_uncalculated and cell.value == 0)):
        return Unusable("a formula with no saved value. Save it from a spreadsheet program")
    if cell.value is None:
        return ""
    if isinstance(cell.value, bool | str):
        return to_text(cell.value)
    if not isinstance(cell.value, int | float):
        return Unusable(f"the date or time {cell.value}. Format the cell as a number or text")
    if "%" in _LITERALS.sub("", cell.number_format):
        percent = float(f"{100 * cell.value:.15g}")
        cause = f'a percentage: {cell.value:g} or {percent:g}? Format it plainly, or set unit = "%"'
        return Unusable(cause, percent)
    return cell.value


def as_csv(rows: list[list[Any]], separator: str = ",") -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""

    def escaped(cell: Any) -> str:
        is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{cell}" if is_risky else to_text(cell)

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows(map(escaped, row) for row in rows)
    return text.getvalue()


def as_file(rows: list[list[Any]], path: Path, title: str | None) -> bytes:
    if (suffix := path.suffix.lower()) == ".xlsx":
        return _as_workbook(rows, title)
    if suffix in (".xls", ".xlsm", ".ods"):
        raise InputError(f"{path}: a sheet is written as .csv or .xlsx.")
    text = as_csv(rows, "\t" if suffix == ".tsv" else ",")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the BOM


def _for_workbook(cell: Any) -> Any:
    if isinstance(cell, float) and not math.isfinite(cell):  # a workbook has no such numbers
        return to_text(cell)
    return None if cell == "" else cell


def _as_workbook(rows: list[list[Any]], title: str | None) -> bytes:
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book, content = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    # A worksheet's name is short, and may not have some signs.
    name = " ".join(re.sub(r"[^\w .,()-]", " ", title or "").split())[:31]
    sheet.title, sheet.freeze_panes = name or "trials", "A2"
    book.properties.title = title and "".join(filter(str.isprintable, title))
    try:
        for row in rows:
            sheet.append(list(map(_for_workbook, row)))
    except IllegalCharacterError:
        raise InputError("A workbook cannot hold control characters. Write CSV.") from None
    for column in sheet.columns:
        width = max(len(str(cell.value)) for cell in column) + 3
        sheet.column_dimensions[column[0].column_letter].width = min(width, 40)
        for cell in column:
            if isinstance(cell.value, str):  # which must not become a formula, even when edited
                cell.data_type, cell.number_format = "s", "@"
    book.save(content)
    return content.getvalue()
