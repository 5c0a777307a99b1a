"""Convert rows to a column for each variable, and columns to the rows of any space."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.parsing import Key, Variables, name_in_errors
from araco_opt._space.reading import column_name, column_names, step_slack
from araco_opt._space.space import Space
from araco_opt._space.values import refuse_text
from araco_opt._space.variables import Choices, Integer, Range

Columns = dict[str, np.ndarray]  # in the user's values, with NaN where a variable did not apply

_SAME_NUMBER = 1e-12  # relative


def to_columns(space: Space, rows: np.ndarray, former: Iterable[dict[str, Any]] = ()) -> Columns:
    """`former` has for each row the values that the space has no place for, by name."""
    columns, active = {}, space.conditions.active(rows)
    for number, key in enumerate(space.keys):
        column = typed_column(space, key, rows[:, number])
        if key in space.conditions.needs:
            column = np.where(active[:, number], column, np.nan)
        columns[column_name(key)] = column
    by_name: dict[str, dict[int, Any]] = defaultdict(dict)
    for row, entries in enumerate(former):
        for name, value in entries.items():
            by_name[name][row] = value
    for name, values in by_name.items():
        column = columns.get(name, np.full(len(rows), np.nan)).astype(object)
        column[list(values)] = np.fromiter(values.values(), object)
        columns[name] = column.astype(float) if all(map(is_number, column)) else column
    return columns


def typed_column(space: Space, key: Key, cells: np.ndarray) -> np.ndarray:
    variable = space.variables[key]
    if isinstance(variable, Choices):
        choices = variable.choices + space.retired.get(key, ())
        return np.fromiter(map(choices.__getitem__, cells.astype(int).tolist()), object)
    is_whole = isinstance(variable, Integer) and key not in space.retired
    return cells.astype(np.int64) if is_whole else cells


def from_columns(
    space: Space, columns: Columns, count: int, so_far: Mapping[Any, Any] | None, is_exact: bool
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Return the rows, and for each the values of variables that are dropped or do not apply.

    Values that a variable cannot take are added to `space.retired`. `so_far` fills in missing
    values. Unless `is_exact`, numbers may have been rounded.
    """
    defaults = _by_name(space, so_far)
    rows, unused = np.tile(space.resting, (count, 1)), dict(columns)
    numbers = {key: number for number, key in enumerate(space.keys)}
    for key in space.conditions.order:
        name, number = column_name(key), numbers[key]
        column = unused.pop(name, np.full(count, np.nan))
        applies = np.ones(count, dtype=bool)
        if key in space.conditions.needs:
            applies = space.conditions.active(rows)[:, number]
            unused[name] = np.where(applies, np.nan, column.astype(object))
        is_complete = column.dtype.kind == "f" and not np.isnan(column).any()  # quick to tell
        if name in defaults and not is_complete:
            filled = (defaults[name] if _is_blank(cell) else cell for cell in column.tolist())
            column = np.fromiter(filled, object)
        with name_in_errors(key):
            if applies.any() and name not in columns and name not in defaults:
                raise ValueError(
                    f"the earlier points have only {list(columns)}. If it is new, say which value "
                    f"it has had: so_far={{{key!r}: ...}}."
                )
            read = _choice_cells if isinstance(space.variables[key], Choices) else _number_cells
            rows[applies, number] = read(space, key, column, np.flatnonzero(applies), is_exact)
    former: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, column in unused.items():
        for entries, value in zip(former, column.tolist(), strict=True):
            if not _is_blank(value):
                entries[name] = value
    return rows + 0.0, former


def retire_case_twins(space: Space, earlier: Variables) -> None:
    """Keep a dropped choice from passing for one that stays, as "Co" would for "CO"."""
    for key, was in earlier.items():
        now = space.variables.get(key)
        if not (isinstance(was, Choices) and isinstance(now, Choices)):
            continue
        before, after = ({c for c in each.choices if isinstance(c, str)} for each in (was, now))
        kept = {choice.strip().casefold() for choice in before & after}
        if twins := [each for each in sorted(before - after) if each.strip().casefold() in kept]:
            space.retire(key, twins)


def retire_off_steps(space: Space, point: Mapping[str, Any]) -> None:
    """Let a point be told that was run between two steps of a variable."""
    for key, variable in space.variables.items():
        if isinstance(variable, Range) and variable.step and key in point:
            _number_cells(space, key, np.array([point[str(key)]], float), np.arange(1), False)


def default_cells(space: Space, so_far: Mapping[Any, Any]) -> dict[Key, float]:
    """Return the values as entries of a row."""
    defaults, cells = _by_name(space, so_far), {}
    for key, variable in space.variables.items():
        if (name := column_name(key)) in defaults:
            read = _choice_cells if isinstance(variable, Choices) else _number_cells
            column = np.fromiter([defaults[name]], object)
            cells[key] = float(read(space, key, column, np.arange(1), True)[0])
    return cells


def _by_name(space: Space, so_far: Mapping[Any, Any] | None) -> dict[str, Any]:
    if not isinstance(so_far, Mapping | None):
        raise TypeError(f"so_far must be a dict with a value by variable, got {so_far!r}.")
    defaults = {column_name(key): value for key, value in (so_far or {}).items()}
    if unknown := [name for name in defaults if name not in column_names(space)]:
        raise ValueError(f"so_far names {unknown}, but the variables are {column_names(space)}.")
    return defaults


def _is_blank(value: Any) -> bool:
    return (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"


def _no_value(key: Key, row: int) -> ValueError:
    return ValueError(
        f"row {row} of the earlier points has no value for it. If it had one all along, give "
        f"so_far={{{key!r}: ...}}."
    )


def _choice_cells(
    space: Space, key: Key, column: np.ndarray, wanted: np.ndarray, is_exact: bool
) -> np.ndarray:
    variable, values = space.variables[key], column[wanted].tolist()
    assert isinstance(variable, Choices)
    cells = np.full(len(values), np.nan)
    dropped = {each for each in space.retired.get(key, ()) if isinstance(each, str)}
    for place, value in enumerate(values):
        if isinstance(value, str) and value in dropped:
            continue
        index = variable.finder.index(math.nan if _is_blank(value) else value)
        if index is None and _is_blank(value):
            raise _no_value(key, wanted[place])
        if index is None and isinstance(value, str) and not is_exact:
            alike = [variable.choices[i] for i in variable.finder.in_any_case(value)]
            if alike:
                raise ValueError(f"{value!r} in the earlier points may be any of {alike}.")
        if index is not None and not (is_exact and _differ(variable.choices[index], value)):
            cells[place] = index
    if len(unmatched := np.flatnonzero(np.isnan(cells))):
        cells[unmatched] = space.retire(key, [values[place] for place in unmatched])
    return cells


def _differ(choice: Any, value: Any) -> bool:
    numbers = is_number(choice) and is_number(value) and not _is_blank(value)
    return numbers and not math.isclose(choice, value, rel_tol=_SAME_NUMBER)


def _number_cells(
    space: Space, key: Key, column: np.ndarray, wanted: np.ndarray, is_exact: bool
) -> np.ndarray:
    if column.dtype.kind not in "fiu":
        refuse_text(column, "the earlier points")
        for row in wanted:
            if not (is_number(column[row]) or _is_blank(column[row])):
                raise TypeError(f"row {row} of the earlier points has {column[row]!r}, no number.")
        column = np.array([cell if is_number(cell) else np.nan for cell in column], dtype=float)
    cells = column[wanted].astype(float)
    if not np.isfinite(cells).all():
        raise _no_value(key, wanted[np.isfinite(cells).argmin()])
    if not space.whole[number := space.keys.index(key)]:
        return cells
    rows = np.tile(space.resting, (len(cells), 1))
    rows[:, number] = cells
    nearest = space.rounded(rows)[:, number]
    slack = step_slack(space, rows)[:, number]  # no more than `tell` allows a late result
    if is_exact:
        slack = np.minimum(slack, _SAME_NUMBER * np.abs(cells))
    if (off := np.abs(cells - nearest) > slack).any():
        space.retire(key, cells[off].tolist())
    return np.where(off, cells, nearest)
