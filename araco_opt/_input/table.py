"""Find the table of trials in a sheet, and its columns by their headings."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from araco_opt._input.cells import cleaned, folded, read_heading
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._input.sheets import Grid
from araco_opt._words import listed, nearest, to_text

_MOST_TITLE_ROWS = 100
_SPLIT_NUMBER = re.compile(r"[-+]?\d+,\d+(\.\d+)?([eE][-+]?\d+)?")


@dataclass
class SheetRow:
    place: str
    cells: dict[str, Any]


@dataclass
class SheetTable:
    """`ignored_columns` has the headings of the columns that are not read and not empty.

    `has_more` means that the file has more than the table, such as a title or another worksheet.
    """

    rows: list[SheetRow] = field(default_factory=list)
    forms: list[str] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)
    separator: str | None = None
    has_more: bool = False


@dataclass
class Headings:
    """The columns to read. A sheet may lack those that are `optional`, and the `extras`.

    A heading that resembles a missing `optional` one is refused as a typing error, but one that
    resembles an extra is not. `results` are the columns that are filled in by hand.
    """

    names: Sequence[str]
    results: Sequence[str]
    optional: Collection[str] = ()
    extras: Collection[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)


def read_table(grids: list[Grid], headings: Headings) -> SheetTable:
    names = headings.names
    headed = [(grid, *_header(grid, names)) for grid in grids]
    best = max(headed, key=lambda each: each[2])
    if best[0].parse_error:
        raise InputError(best[0].parse_error)
    if not best[2]:
        raise InputError(
            f"no row has the headings {listed(n for n in names if n not in headings.extras)}."
        )
    # The trials may go on in other worksheets.
    alike = [each for each in headed if each[2] == best[2]]
    table = SheetTable(separator=best[0].separator)
    for grid, top, count in [best] if table.separator else headed:
        others = grid.rows[:top] if count == best[2] else grid.rows
        table.has_more |= grid.has_more or any(cleaned(c) != "" for row in others for c in row)
    for grid, top, _ in [best] if table.separator else alike:
        prefix = f"{grid.form}, " if len(alike) > 1 and not table.separator else ""
        with prefix_errors(f"{prefix}row {top + 1}"):
            columns = _columns(grid.rows[top], headings)
        table.forms.append(grid.form)
        table.rows += _rows(grid, top, columns, headings.results, prefix)
        for column, heading in enumerate(grid.rows[top]):
            cells = (cleaned(row[column]) for row in grid.rows[top + 1 :] if column < len(row))
            if column not in columns.values() and any(cell != "" for cell in cells):
                table.ignored_columns.append(to_text(cleaned(heading)) or f"column {column + 1}")
    return table


def _header(grid: Grid, names: Sequence[str]) -> tuple[int, int]:
    """Return the first row with the most names, and how many it has."""
    counts = [
        len({i for cell in row if cell != "" for i in read_heading(cell, names)[0]})
        for row in grid.rows[:_MOST_TITLE_ROWS]
    ]
    return (counts.index(max(counts)), max(counts)) if counts else (0, 0)


def _columns(header: list[Any], headings: Headings) -> dict[str, int]:
    """Return the position of each heading."""
    names = headings.names
    columns: dict[str, int] = {}
    for column, heading in enumerate(header):
        positions, unit = read_heading(heading, names)
        found = [names[i] for i in positions]
        if unit and _spelling(unit) != _spelling(expected := headings.units.get(found[0], unit)):
            raise InputError(
                f"the heading {heading!r} has another unit than the study, which says "
                f"{expected!r}. Give the numbers in that unit."
            )
        if len(found) > 1:
            raise InputError(f"the heading {heading!r} may be any of {listed(found)}.")
        if found and columns.setdefault(found[0], column) != column:
            raise InputError(f"two columns are headed {found[0]!r}.")
    others = [to_text(each) for i, each in enumerate(header) if i not in columns.values()]
    for name in [name for name in names if name not in columns and name not in headings.extras]:
        if guess := nearest(name, others):
            raise InputError(f"there is no column {name!r}. Is it {guess!r}?")
        if name not in headings.optional:
            raise InputError(f"there is no column {name!r}.")
    return columns


def _spelling(unit: str) -> str:
    return "".join(filter(lambda sign: sign not in " °º^", folded(unit)))


def _rows(
    grid: Grid, top: int, columns: dict[str, int], results: Sequence[str], prefix: str
) -> Iterator[SheetRow]:
    header = grid.rows[top]
    given = {column for name, column in columns.items() if name not in results}
    for number, row in enumerate(grid.rows[top + 1 :], top + 2):
        cells = {name: row[i] if i < len(row) else "" for name, i in columns.items()}
        if row == header or all(cleaned(cell) == "" for cell in cells.values()):
            continue
        if grid.separator == "," and _has_split_number(row, header, given):
            raise InputError(
                f"row {number} has more cells than there are headings, as if a decimal comma had "
                "split a number in two. Write it with a point, or put it in quotes."
            )
        yield SheetRow(f"{prefix}row {number}", cells)


def _has_split_number(row: list[str], header: list[str], given: set[int]) -> bool:
    """Tell whether a decimal comma seems to have split a number over two cells.

    `given` has the positions of the columns that are not results.
    """
    cells, width = _without_blank_end(row), len(_without_blank_end(header))
    firsts = range(len(cells) - 1)
    if len(cells) <= width:  # it can have pushed out only a blank result or note
        firsts = firsts[-1:] if len(row) > len(header) and len(cells) - 2 not in given else range(0)
    return any(_SPLIT_NUMBER.fullmatch(f"{cells[i]},{cells[i + 1]}") for i in firsts)


def _without_blank_end(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while not cells[-1]:
        cells.pop()
    return cells
