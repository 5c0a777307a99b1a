"""Find an output in a column of a table that a program has printed or written."""

from __future__ import annotations

import csv
import re
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from araco_opt._cli.numbers import NUMBER, Misread, number_at
from araco_opt._cli.program.source import Found, Source, require_few_elements
from araco_opt._cli.program.text import files_to_read, lines
from araco_opt._cli.words import quoted

_STARTS_AS_NUMBER = re.compile(rf"(?!1/[^\W\d]){NUMBER}")  # 1/s is a unit
# Lines that do not end a table: blank ones, rules, comments and warnings.
_INTERRUPTION = re.compile(r"[\s,;|+=_-]*$|\s*[#%!]|\W*(?i:warn|note|info)")
_MOST_LINES_BEFORE_ROWS = 4  # such as units
_LONGEST_ROW = 100_000  # characters


@dataclass
class _Table:
    """`width` is the number of cells in a row. `rows` are those that may be wanted.

    `numeric` has the positions of the other cells that hold numbers in the first row.
    """

    file: str
    headings: list[str] | None
    column: int
    rows: deque[Found]
    width: int | None = None
    numeric: list[int] = field(default_factory=list)
    count: int = 0
    skipped: int = 0
    elements: list[float] = field(default_factory=list)


def by_column(folder: Path, source: Source) -> Found | None:
    """Read the last table that has the column. With a pattern, a table follows a matching line."""
    last, tables = None, 0
    for file in files_to_read(folder, source.file):
        table = None
        for number, line in enumerate(lines(folder, file), 1):
            if new := _table_from(file, line, source, table):
                table = new
                if last is not None and new.headings == last.headings:
                    last = new  # even if it stays empty, the earlier table is out of date
                if new.headings is not None:
                    continue
            if table is None or (table.headings is not None and _INTERRUPTION.match(line)):
                continue
            if _add_row(table, source, number, line):
                last, tables = table, tables + (table.count == 1)
            else:
                table.skipped += 1
                if table.count or table.skipped > _MOST_LINES_BEFORE_ROWS:
                    table = None
    if last is None or last.count < abs(source.match or 1):
        return None
    found = last.rows[0]
    if isinstance(found.value, Misread):
        raise found.value
    if source.takes_all:
        found.value = last.elements
    found.count = last.count
    found.is_ambiguous = source.match is None and (tables if source.array else last.count) > 1
    return found


def _table_from(file: str, line: str, source: Source, current: _Table | None) -> _Table | None:
    """Return a new table if one begins in this line."""
    column, headings, width = source.column, None, None
    if isinstance(column, str):
        if column not in line or "=" in line:
            return None
        headings = _cells(line.lstrip(" #%!"), column)
        if column not in headings or _is_numeric(headings):
            return None
        column, width = headings.index(column) + 1, len(headings)
    elif source.pattern:
        if not source.pattern.search(line):
            return None
        headings = []
    elif current is not None or "=" in line or not _is_numeric(_cells(line)):
        return None
    assert column is not None
    rows: deque[Found] = deque(maxlen=max(-(source.match or -1), 1))
    return _Table(file, headings, column - 1, rows, width)


def _add_row(table: _Table, source: Source, number: int, line: str) -> bool:
    """Tell whether the line is a row of the table, and if so, take it."""
    cells, column = _cells(line), table.column
    # Without headings to count against, a dropped empty cell would shift the columns unnoticed.
    if not table.headings and "\t" in line.strip():
        cells = [cell.strip() for cell in line.strip().split("\t")]
    fits = column < len(cells) and table.width in (None, len(cells))
    if "=" in line or not (_is_row(table, cells) if fits else table.width and _is_numeric(cells)):
        return False
    if not table.count:
        table.numeric = [i for i, cell in enumerate(cells) if i != column and _is_number(cell)]
    table.count, table.width = table.count + 1, table.width or len(cells)
    try:
        if not fits:
            raise Misread(
                f"in the row {quoted(line)}, which has {len(cells)} cells where the table has "
                f"{table.width} columns. Give the column's number, or a pattern."
            )
        value: float | Misread = number_at(cells[column], 0)[0]
    except Misread as error:
        value = Misread(str(error))
    row = Found(value, table.file, number, line.strip()[:200])
    if source.takes_all and table.rows and isinstance(table.rows[0].value, Misread):
        return True  # one unreadable row spoils the array
    if source.takes_all and not isinstance(value, Misread):
        table.elements.append(value)
        require_few_elements(table.count)
    if (source.match or -1) < 0 or source.match == table.count:
        table.rows.append(row)
    return True


def _cells(line: str, heading: str = "") -> list[str]:
    """Split a line at its separator, or else at spaces. Commas between spaced cells are decimal."""
    line = line[:_LONGEST_ROW].strip().strip("|")
    is_spaced = re.search(r"\d,\d\S*\s+[-+]?\d|\d\s+[-+]?\d+,\d", line)
    for separator in ";|" if is_spaced else ";|,":
        if separator in line:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in row]
    spaces = r"\s*\t\s*|\s{2,}" if " " in heading or "\t" in line else r"\s+"
    return re.split(spaces, line) if line else []


def _is_row(table: _Table, cells: list[str]) -> bool:
    """Judge by the other cells, so that a bad cell fails the call and does not end the table."""
    if not table.count:
        return any(map(_is_number, cells)) if table.width else _is_numeric(cells)
    others = [_is_number(cells[position]) for position in table.numeric]
    return all(others) or (any(others) and any(map(_is_number, (cells[0], cells[table.column]))))


def _is_numeric(cells: list[str]) -> bool:
    """Tell whether most cells are numbers, as in a row. The first may be a label."""
    count = sum(map(_is_number, cells))
    return count > 0 and 2 * count >= len(cells)


def _is_number(cell: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(cell) and cell.strip("*"))
