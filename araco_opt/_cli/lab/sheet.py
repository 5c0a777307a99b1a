"""Convert trials to a sheet's rows, and back."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from araco_opt._cli.lab.rounding import as_written
from araco_opt._cli.study import Study
from araco_opt._input.cells import (
    FAILED,
    SUMMARIES,
    cleaned,
    decimal_marks,
    evident_marks,
    folded,
    matches,
    parts_of,
    read_choice,
    read_number,
    readings,
    without_unit,
    word_in,
)
from araco_opt._input.encodings import DEFAULT_PAGE
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._input.sheets import read_grids
from araco_opt._input.table import Headings, SheetRow, SheetTable, read_table
from araco_opt._words import quoted, to_text

Id = int | str
Point = dict[str, Any]

ID = "trial id"  # the output that records it

_ROUNDING = 0.05  # the share of its range by which a value that was run may differ from the asked
_NOT_APPLICABLE = {"", "-", "NA", "n/a", "N/A"}
_NO_ERROR = "", "-", "na", "n/a", "nan", "#n/a", "#div/0!"  # the last from STDEV of one reading


@dataclass
class SheetEntry:
    """What one row says of a trial.

    `outputs` is None while a result is blank, and is NaN for a failure. A blank error is None.
    `is_edited` means that it has no result yet, and other values than were written for it.
    """

    place: str
    id: Id
    point: Point
    outputs: dict[str, Any] | None
    is_partial: bool = False
    is_edited: bool = False

    @property
    def has_failed(self) -> bool:
        return any(value != value for value in (self.outputs or {}).values())


@dataclass
class Sheet:
    """`ignored_rows` are the places of rows that hold no trial, such as a total."""

    table: SheetTable
    entries: list[SheetEntry] = field(default_factory=list)
    ignored_rows: list[str] = field(default_factory=list)


def headings(study: Study) -> list[str]:
    names = ["id", *study.variables, *study.measured, *study.optional]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{study.path}: a sheet cannot have two columns {twice[0]!r}. Rename one.")
    return names


def to_rows(study: Study, points: Mapping[Id, Point]) -> list[list[Any]]:
    names = headings(study)
    top = [f"{name} ({study.units[name]})" if name in study.units else name for name in names]
    rows = [{"id": number, **point} for number, point in as_written(study, points).items()]
    return [top, *([row.get(name, "") for name in names] for row in rows)]


def read_sheet(
    study: Study, path: Path, known: Mapping[Id, Point], mark: str | None, may_add: bool = False
) -> Sheet:
    """`known` has the point of each trial that is pending or told.

    If it `may_add` trials that were not asked, those may have numbers of their own, or no ids.
    """
    grids, hint = read_grids(path, study.encoding or DEFAULT_PAGE)
    optional = {name for name, each in study.variables.items() if name in study.so_far or each.when}
    results = [*study.measured, *study.optional]
    wanted = Headings(headings(study), results, {*optional, *study.optional}, units=study.units)
    try:
        table = read_table(grids, replace(wanted, extras=["id"]) if may_add else wanted)
        if may_add:
            _name_own_trials(study, table.rows, known, path.stem)
        return _sheet_in(table, study, known, mark)
    except InputError as error:
        raise InputError(f"{error}{hint}") from None


def _name_own_trials(
    study: Study, rows: list[SheetRow], known: Mapping[Id, Point], prefix: str
) -> None:
    """Give an id of its own to each row that has none, or a number that is not our trial's.

    The numbers are ours if the user's own trials have other ids, or if most values are as asked.
    """
    numbers = [_id(row) if "id" in row.cells else None for row in rows]
    are_as_asked = [
        _is_near(
            study.variables[name], without_unit(row.cells[name], study.units.get(name, "")), value
        )
        for row, number in zip(rows, numbers, strict=True)
        if isinstance(number, int)
        for name, value in known.get(number, {}).items()
        if name in row.cells
    ]
    has_own_ids = any(
        isinstance(number, str) and number and not _is_not_a_trial(study, row, known)
        for row, number in zip(rows, numbers, strict=True)
    )
    is_ours = has_own_ids or 2 * sum(are_as_asked) > len(are_as_asked)
    for row, number in zip(rows, numbers, strict=True):
        if number is None:
            row.cells["id"] = f"{prefix} {row.place}"
        elif isinstance(number, int) and not (is_ours and number in known):
            row.cells["id"] = f"{prefix} #{number}"


def _is_near(variable: Any, cell: Any, asked: Any) -> bool:
    if hasattr(variable, "choices"):
        return bool(asked in readings(cell).values() or matches(cell, [to_text(asked)]))
    slack = _ROUNDING * (abs(asked) if variable.log else variable.high - variable.low)
    return any(abs(each - asked) <= slack for each in readings(cell).values())


def _sheet_in(
    table: SheetTable, study: Study, known: Mapping[Id, Point], mark: str | None
) -> Sheet:
    sheet = Sheet(table)
    rows, written = [], as_written(study, known)
    for row in sheet.table.rows:
        for name in row.cells.keys() & study.units.keys():
            if not hasattr(study.variables.get(name), "choices") or study.units[name] == "%":
                row.cells[name] = without_unit(row.cells[name], study.units[name])
        for name in row.cells.keys() & study.optional:
            if isinstance(row.cells[name], str):
                row.cells[name] = re.sub(r"^\s*(±|\+/-)", "", cleaned(row.cells[name]))
        if _is_not_a_trial(study, row, known):
            sheet.ignored_rows.append(row.place)
        else:
            rows.append(row)
    marks = dict.fromkeys(headings(study), mark)
    if mark is None:
        marks = _decimal_marks(study, sheet, rows, written)
    for row in rows:
        with prefix_errors(row.place):
            if (number := _id(row)) == "":
                raise InputError('it has no id. For a trial of your own, see "tell --add".')
            outputs, is_partial = _outputs(study, row, marks)
            unlisted = {
                name: v for name, v in known.get(number, {}).items() if name not in row.cells
            }
            before = written.get(number, {}) | unlisted
            point = {} if outputs is None else _point(study, row, before, marks)
        is_edited = outputs is None and _differs(study, row, before, marks)
        sheet.entries.append(SheetEntry(row.place, number, point, outputs, is_partial, is_edited))
    return sheet


def _differs(study: Study, row: SheetRow, before: Point, marks: Mapping[str, str | None]) -> bool:
    try:
        return _point(study, row, before, marks) != before
    except InputError:
        return True


def _id(row: SheetRow) -> Id:
    numbers = set(readings(row.cells["id"]).values())
    if numbers and min(numbers).is_integer():
        return int(min(numbers))
    return word_in(row.cells["id"])


def _is_not_a_trial(study: Study, row: SheetRow, known: Mapping[Id, Point]) -> bool:
    """Tell whether it is a total, or has neither a trial's id nor a value of any variable."""
    if (number := _id(row)) in known or isinstance(number, int):
        return False
    if number in SUMMARIES:
        return True
    for name, variable in study.variables.items():
        cell, choices = row.cells.get(name, ""), getattr(variable, "choices", ())
        if readings(cell) or matches(cell, list(map(to_text, choices))):
            return False
    return True


def _decimal_marks(
    study: Study, sheet: Sheet, rows: list[SheetRow], written: Mapping[Id, Point]
) -> dict[str, str | None]:
    """A cell also shows its decimal mark if only that makes it the value that was written."""
    columns, evident = {}, {}
    for name in headings(study)[1:]:
        variable, cells = study.variables.get(name), [row.cells.get(name, "") for row in rows]
        is_text = any(isinstance(choice, str) for choice in getattr(variable, "choices", ()))
        columns[name] = [] if is_text else _parts(study, name, cells)
        evident[name] = evident_marks(columns[name])
        for row, cell in zip(rows, cells, strict=True) if variable and not is_text else ():
            asked = written.get(_id(row), {}).get(name, "")
            evident[name].update(_mark_for(cell, asked) or ())
    return decimal_marks(columns, evident, sheet.table.separator)


def _mark_for(cell: Any, asked: Any) -> str | None:
    """Return the one mark under which a cell is the value that was asked."""
    fitting = [mark for mark, value in readings(cell).items() if value == asked]
    return fitting[0] if len(fitting) == 1 else None


def _parts(study: Study, name: str, cells: list[Any]) -> list[Any]:
    """Split cells into their numbers, in the columns that may hold arrays."""
    is_array = name in study.residuals or name in study.operands
    return [part for cell in cells for part in parts_of(cell, is_array)]


def _outputs(
    study: Study, row: SheetRow, marks: Mapping[str, str | None]
) -> tuple[dict[str, Any] | None, bool]:
    """Return the outputs, or None if any is blank, and whether only some are blank."""
    outputs: dict[str, Any] = {}
    for name in [*study.measured, *(name for name in study.optional if name in row.cells)]:
        cell = cleaned(row.cells[name])
        if name in study.optional and folded(to_text(cell)) in _NO_ERROR:
            outputs[name] = None
        elif folded(to_text(cell)) in FAILED and name in study.measured:
            return dict.fromkeys(study.measured, math.nan), False
        elif cell != "":
            with prefix_errors(f"column {name!r}"):
                outputs[name] = _result(study, name, cell, marks[name])
    if outputs.keys() >= set(study.measured):
        return outputs, False
    return None, any(value is not None for value in outputs.values())


def _result(study: Study, name: str, cell: Any, mark: str | None) -> float | list[float]:
    if isinstance(cell, str) and not any(map(str.isdigit, cell)):
        allowed = "a number" if name in study.optional else 'a number, "failed",'
        raise InputError(f"{quoted(cell)} is no result. Write {allowed} or nothing.")
    parts = _parts(study, name, [cell])
    if parts[1:] and readings(cell) and name not in study.residuals:
        raise InputError(
            f"{quoted(cell)} may be one number or several. Leave out the spaces, or put "
            "semicolons between the numbers."
        )
    numbers = [
        math.nan if parts[1:] and folded(part) == "nan" else read_number(part, mark)
        for part in parts
    ]
    return numbers if name in study.residuals or numbers[1:] else numbers[0]


def _point(study: Study, row: SheetRow, before: Point, marks: Mapping[str, str | None]) -> Point:
    point = {}
    for name, variable in study.variables.items():
        cell = row.cells.get(name, "")
        blanks = _NOT_APPLICABLE.difference(getattr(variable, "choices", ()))
        is_blank = isinstance(cell, str) and cleaned(cell) in blanks
        if name not in row.cells and name in study.so_far:
            point[name] = before.get(name, study.so_far[name])
        elif not (variable.when and is_blank):
            with prefix_errors(f"column {name!r}"):
                if hasattr(variable, "choices"):
                    choices = list(variable.choices)
                    if before.get(name, choices[0]) not in choices:  # asked before it was dropped
                        choices.append(before[name])
                    point[name] = read_choice(cell, choices, marks[name])
                else:
                    point[name] = read_number(
                        cell, marks[name] or _mark_for(cell, before.get(name))
                    )
    return point
