"""Read a sheet of earlier results into columns, as a DataFrame would have them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from araco_opt._input.cells import (
    FAILED,
    SUMMARIES,
    cleaned,
    decimal_marks,
    evident_marks,
    matches,
    parts_of,
    read_choice,
    read_number,
    readings,
    require_one_reading,
    word_in,
)
from araco_opt._input.encodings import DEFAULT_PAGE
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._input.sheets import read_grids
from araco_opt._input.table import Headings, SheetRow, read_table
from araco_opt._words import to_text

_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls"
_FLAGS = "failed", "discarded"  # columns of a history
_YES, _NO = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")
_BLANKS = "", "-", "na", "n/a", "nan"


def is_sheet(path: Path) -> bool:
    """A saved run may have any name, and begins with a brace."""
    with path.open("rb") as file:
        return path.suffix.lower() in _SUFFIXES and file.read(1) != b"{"


def read_columns(
    path: Path,
    choices: Mapping[str, Sequence[Any]],
    outputs: Sequence[str],
    arrays: Collection[str],
    may_be_blank: Collection[str],
) -> dict[str, list[Any]]:
    """Return the columns of the variables, the `outputs` and their errors, with NaN for a blank.

    `choices` has those of each variable, or none for a range. The cells of `arrays` hold several
    numbers. A row with no result is left out, unless it says that it has failed. Every other row
    needs a value for each variable, except those that `may_be_blank`.
    """
    errors = [f"{name}_stderr" for name in outputs]
    extras = [name for name in ("id", *errors, *_FLAGS) if name not in (*choices, *outputs)]
    headings = Headings([*choices, *outputs, *extras], outputs, optional=choices, extras=extras)
    with prefix_errors(path):
        grids, _ = read_grids(path, DEFAULT_PAGE)
        table = read_table(grids, headings)
        rows = [row for row in table.rows if _is_result(row, choices, outputs, extras)]
        if not rows:
            raise InputError("no row has a result.")
        for row in rows:
            if _is_flagged(row, "failed", extras):  # whatever number stands beside the flag
                row.cells.update(dict.fromkeys(outputs, ""))
        names = [name for name in (*choices, *outputs, *errors) if name in rows[0].cells]
        parts = {
            name: [parts_of(row.cells[name], name in arrays) for row in rows] for name in names
        }
        numbers = {name: list(chain.from_iterable(parts[name])) for name in names}
        evident = {name: evident_marks(numbers[name]) for name in names}
        columns: dict[str, list[Any]] = {name: [] for name in names}
        for name, mark in decimal_marks(numbers, evident, table.separator).items():
            for row, cell in zip(rows, parts[name], strict=True):
                with prefix_errors(f"{row.place}, column {name!r}"):
                    values = [_value(part, choices.get(name), mark) for part in cell]
                    if name in choices and name not in may_be_blank and values[0] is math.nan:
                        raise InputError("it has no value. Fill it in, or give one in so_far.")
                columns[name].append(values if values[1:] else values[0])
    return columns


def _is_result(
    row: SheetRow, variables: Collection[str], outputs: Sequence[str], extras: Collection[str]
) -> bool:
    words = {name: word_in(cell) for name, cell in row.cells.items()}
    has_point = any(words.get(name) for name in variables)
    is_summary = words.get("id", next(iter(words.values()))) in SUMMARIES
    if is_summary or not has_point or _is_flagged(row, "discarded", extras):
        return False
    return _is_flagged(row, "failed", extras) or any(words[name] for name in outputs)


def _is_flagged(row: SheetRow, flag: str, extras: Collection[str]) -> bool:
    """An unknown word is refused, since taking it for "no" could make a bad row the answer."""
    if flag not in extras or flag not in row.cells:
        return False
    word = word_in(row.cells[flag])
    if word not in (*_YES, *_NO, *_BLANKS, flag):
        raise InputError(f"{row.place}, column {flag!r}: write true or false in place of {word!r}.")
    return word in (*_YES, flag)


def _value(cell: Any, choices: Sequence[Any] | None, mark: str | None) -> Any:
    """`choices` is None for an output. A choice that the variable lacks is returned as it is."""
    if choices and matches(cell, list(map(to_text, choices))) and not readings(cell):
        return read_choice(cell, choices, mark)
    word = word_in(cell)
    if word in _BLANKS or (choices is None and word in FAILED):
        return math.nan
    if mark is None:
        require_one_reading(cell, "Add a 0 to its decimals, or leave out its separator.")
    if not choices:
        return read_number(cell, mark)
    try:
        return read_choice(cell, choices, mark)
    except InputError:
        return read_number(cell, mark) if readings(cell) else cleaned(cell)
