"""Find an output in a column of a table that a program has printed or written."""

from __future__ import annotations

import csv
import re
from collections import deque
from dataclasses import dataclass, field

from araco_opt._cli.program.source import Ambiguous, Found, Source, require_few_elements
from araco_opt._cli.program.text import Text
from araco_opt._input.numbers import NUMBER_OR_DAMAGE, Misread, cell_readings, number_at
from araco_opt._words import quoted

_STARTS_AS_NUMBER = re.compile(rf"(?!1/[^\W\d])\(*{NUMBER_OR_DAMAGE}")  # 1/s is a unit
# Lines that do not end a table: blank ones, rules, comments and warnings.
_SKIPPED = re.compile(r"[\s,;|+=_-]*$|\s*([#%]|!\W*[^\W\d])|(?i:\W*(note|info|warn)|.*warning)")
_RUN_TOGETHER = re.compile(r"\d\*\*|\*\*-?[\d.]")  # a number, and the stars of an overflow
_VECTOR = re.compile(r"(?<![^\s(])\(([^()\s]*\s[^()]*)\)")  # but not (5), which may mean -5
_MOST_LINES_BEFORE_ROWS = 4  # such as units
# After this many lines of text, a row is of another table, unless its first cell counts on.
_LONGEST_MESSAGE = 10
_LONGEST_GAP = 1000  # lines of text, after which no row is looked for
_LONGEST_ROW = 100_000  # characters


@dataclass
class _PrintedTable:
    """`headings` has each way to split them, and `rows` those that may be wanted.

    `numeric` has the positions of the other cells that hold numbers in the first row. `between`
    has the lines of text since the last row. `doubt` says why more rows may belong to the table.
    """

    headings: list[list[str]]
    rows: deque[Found]
    column: int = 0
    width: int = 0
    has_separator: bool = False
    numeric: list[int] = field(default_factory=list)
    count: int = 0
    elements: list[float] = field(default_factory=list)
    last_row: str = ""
    between: list[str] = field(default_factory=list)
    doubt: Ambiguous | None = None


def by_column(text: Text, source: Source) -> Found | None:
    """Read the last table that has the column. With a pattern, a table follows a matching line."""
    wanted, has_start = source.match or -1, source.pattern or isinstance(source.column, str)
    table = last = page = None  # being read; the latest with rows; one whose headings came again
    for number, line in enumerate((line[:_LONGEST_ROW] for line in text.lines()), 1):
        if (headings := _headings_in(line, source)) is not None:
            table = _PrintedTable(headings, deque(maxlen=max(-wanted, 1)))
            if last and last.headings[:1] == headings[:1]:  # out of date, even if no row follows
                page, last = last if headings and last.count else None, table
        elif source.until and source.until.search(line):
            table = page = None
        elif not _SKIPPED.match(line):
            if page and _counts_on(page, line):
                table, page.between = page, []
            if table and _ends_before(table, source, line):
                if table.doubt and not has_start and source.takes_all:
                    raise table.doubt
                table = None
            if (
                table is None
                and not has_start
                and "=" not in line
                and _is_numeric(_splits(line)[0])
            ):
                table = _PrintedTable([], deque(maxlen=max(-wanted, 1)))
            if table and _add_row(table, source, Found(None, text.file, number, line.strip())):
                last, page = table, None
    if last and last.doubt and (wanted < 0 or wanted > last.count):
        raise last.doubt
    if last is None or last.count < abs(wanted):
        return None
    if isinstance((found := last.rows[0]).value, Misread):
        raise found.value
    found.value, found.count = last.elements if source.takes_all else found.value, last.count
    return found


def _headings_in(line: str, source: Source) -> list[list[str]] | None:
    """If a table begins after this line, return each way to split it that has the column."""
    if source.pattern:
        return [] if source.pattern.search(line) else None
    if not isinstance(source.column, str) or source.column not in line or "=" in line:
        return None
    splits = [] if "warning:" in line.lower() else _splits(line.lstrip(" #%!"))
    # A row, also one with the column's name as its label, has no headings.
    splits = [each for each in splits if not (_is_numeric(each) or _is_numeric(each[:2]))]
    return [each for each in splits if source.column in each] or None


def _ends_before(table: _PrintedTable, source: Source, line: str) -> bool:
    """Text ends a table only if a row of another one follows. It may also be a message."""
    if source.until or not table.between:
        return False
    if len(table.between) > (_LONGEST_GAP if table.width else _MOST_LINES_BEFORE_ROWS):
        return True
    if not table.width or not _is_row(table, _cells(table, source, line)):
        return False
    has_headings = any(len(each) == table.width for each in _splits(table.between[-1]))
    if _counts_on(table, line) or not (has_headings or len(table.between) > _LONGEST_MESSAGE):
        table.doubt = Ambiguous(
            f"in a table that may end before {quoted(table.between[0])}, or go on at {quoted(line)}"
            ". Give the output a pattern for the line that ends the table: until = '...'."
        )
    return True


def _counts_on(table: _PrintedTable, line: str) -> bool:
    """Tell whether the first cell is above that of the last row, as an iteration or a time is."""
    before, now = (cell_readings(_splits(each)[0][0]).get(".") for each in (table.last_row, line))
    return before is not None and now is not None and now > before


def _add_row(table: _PrintedTable, source: Source, row: Found) -> bool:
    """Tell whether the line is a row of the table, and if so, take it."""
    line, cells = row.text, _cells(table, source, row.text)
    is_rule = not line.strip("*") and len(line) != len(table.last_row)
    is_misfit = not cells and _is_numeric(_splits(line)[0]) and not (table.count and table.between)
    if "=" in line or is_rule or not (is_misfit or _is_row(table, cells)):
        del table.between[_LONGEST_GAP:]
        table.between.append(line)
        return False
    if cells and not table.width:
        table.numeric = [i for i, c in enumerate(cells) if i != table.column and _is_number(c)]
        table.width, table.has_separator = len(cells), len(_splits(line)) == 1
    table.last_row, table.between = line, []
    if source.skip_empty and cells and not cells[table.column]:
        return True
    try:
        if not cells or _RUN_TOGETHER.search(line):
            raise Misread(f"in the row {quoted(line)}, which does not fit the table's columns.")
        if not cells[table.column]:
            raise Misread(f"empty in the row {quoted(line)}. To pass it, set skip_empty = true.")
        row.value = number_at(cells[table.column], 0, source.unit)[0]
    except Misread as error:
        row.value = error
    table.count += 1
    if source.takes_all and table.rows and isinstance(table.rows[0].value, Misread):
        return True  # one unreadable row spoils the array
    if source.takes_all:
        table.elements.append(row.value)
        require_few_elements(table.count)
    if (source.match or -1) < 0 or source.match == table.count:
        table.rows.append(row)
    return True


def _cells(table: _PrintedTable, source: Source, line: str) -> list[str]:
    """Return the line's cells if they fit the table. Until it has a row, this sets its column."""
    splits = _splits(line)
    if table.width and table.has_separator != (len(splits) == 1):
        return []
    if len(splits) == 1:  # CSV may leave out a row's last empty cells
        splits[0] += [""] * (max(map(len, table.headings), default=table.width) - len(splits[0]))
    for cells in [each for each in splits if table.width in (0, len(each))]:
        if table.width:
            return cells
        if isinstance(source.column, int) and source.column <= len(cells):
            table.column = source.column - 1
            return cells
        for headings in [each for each in table.headings if len(each) == len(cells)]:
            table.column = headings.index(str(source.column))
            return cells
    return []


def _splits(line: str) -> list[list[str]]:
    """Return the ways to split a line into cells, the likeliest first. A separator leaves one."""
    line = line.strip().strip("|")
    has_decimal_commas = "," in line and re.search(r"\d,\d\S*\s+[-+]?\d|\d\s+[-+]?\d+,\d", line)
    for separator in ";|" if has_decimal_commas else ";|,":
        if separator in line and separator in re.sub(r"\([^()]*\)", "", line):
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [[cell.strip() for cell in row]]
    by_parts = _VECTOR.sub(r"\1", _VECTOR.sub(r"\1", line)).split() or [""]  # they may be nested
    as_wholes = re.findall(r"\([^()]*\)(?!\S)|\S+", line)
    splits = [by_parts, as_wholes, re.split(r"\s*\t\s*|\s{2,}", line)]
    if "\t" in line:  # first, if a cell is empty or is a label with spaces
        cells = [cell.strip() for cell in line.split("\t")]
        is_plain = all(cell and (" " not in cell or _is_number(cell)) for cell in cells)
        splits.insert(len(splits) if is_plain else 0, cells)
    return splits


def _is_row(table: _PrintedTable, cells: list[str]) -> bool:
    """Judge by the other cells, so that a bad cell fails the call and does not end the table."""
    if not (cells and table.width):
        return any(map(_is_number, cells)) if table.headings else _is_numeric(cells)
    others = [_is_number(cells[position]) for position in table.numeric]
    return all(others) or (any(others) and any(map(_is_number, (cells[0], cells[table.column]))))


def _is_numeric(cells: list[str]) -> bool:
    """Tell whether most cells are numbers, as in a row. The first may be a label."""
    count = sum(map(_is_number, cells))
    return count > 0 and 2 * count >= len(cells)


def _is_number(cell: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(cell))
