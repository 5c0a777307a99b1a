"""Read the points that users tell, in whatever container they come."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.choices import brief, extended
from araco_opt._space.parsing import Key, name_in_errors
from araco_opt._space.rounding import SINGLE_PRECISION
from araco_opt._space.space import Space
from araco_opt._space.values import refuse_text
from araco_opt._space.variables import Choices, Real

_SHARE_OF_STEP = 0.01  # by which a stepped value may have been rounded


def column_name(key: Key) -> str:
    return key if isinstance(key, str) else f"x{key}"


def column_names(space: Space) -> list[str]:
    return [column_name(key) for key in space.keys]


def read_points(space: Space, points: Any) -> np.ndarray:
    """Return one row for each point of a batch, or for a single point."""
    rows = _named_rows(space, points) if space.named else _array_rows(space, points)
    return _on_lattice(space, rows, "point {row}")


def _on_lattice(space: Space, rows: np.ndarray, source: str) -> np.ndarray:
    """Return the rows without the rounding errors of steps. `source` names a row in an error."""
    valid = np.isfinite(rows)
    if valid.all() and space.whole.any():
        nearest = np.where(space.between_steps(rows), rows, space.rounded(rows))
        if (valid := np.abs(rows - nearest) <= step_slack(space, rows)).all():
            rows = nearest
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        key, value = space.keys[column], rows[row, column]
        kind = "a whole number" if space.whole[column] else "a finite number"
        if column in space.numbering.steps:
            kind = f"one of the steps of {space.variables[key]!r}"
        where = source.format(row=row)
        raise ValueError(f"Variable {key!r}: {where} has {value}, which is not {kind}.")
    return rows + 0.0  # a copy, in which -0.0 and 0.0 have the same bytes


def read_fixed(space: Space, fixed: Any) -> dict[int, float]:
    """Return the argument `fixed` as a row's entries, by column."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict with a value by variable, got {fixed!r}.")
    if unknown := [key for key in fixed if key not in space.variables]:
        raise ValueError(f"fixed names {unknown}, but the variables are {space.keys}.")
    row, columns = space.resting.copy(), sorted(map(space.keys.index, fixed))
    for column in columns:
        with name_in_errors(key := space.keys[column]):
            row[column] = _cell(space, key, fixed[key])
    row = _on_lattice(space, row[None], "fixed")[0]
    inside = (space.far_low <= row) & (row <= space.far_high) & ~space.between_steps(row[None])[0]
    for key in (space.keys[column] for column in columns if not inside[column]):
        raise ValueError(
            f"fixed[{key!r}] is {fixed[key]!r}, which {space.variables[key]!r} may not take: it "
            "must lie within the bounds."
        )
    return {column: float(row[column]) for column in columns}


def step_slack(space: Space, rows: np.ndarray) -> np.ndarray:
    """Return how far each entry may lie from the step that it stands for."""
    slack = np.zeros(rows.shape)
    for column, steps in space.numbering.steps.items():
        if isinstance(space.variables[space.keys[column]], Real):
            single = SINGLE_PRECISION * np.abs(rows[:, column])
            slack[:, column] = np.maximum(_SHARE_OF_STEP * steps.step, single)
    return slack


def _array_rows(space: Space, points: Any) -> np.ndarray:
    width = len(space.keys)
    names, labels = column_names(space), _labels(points)
    if labels is not None and set(names) <= set(labels):
        for name in names:
            refuse_text(np.ravel(points[name]), f"column {name!r}")
        points = np.column_stack([np.ravel(points[name]) for name in names])
    try:
        rows = np.asarray(points.tolist() if np.ma.is_masked(points) else points)
        if rows.dtype.kind not in "fiuO":
            raise ValueError
        rows = rows.astype(float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"points must be rows of {width} numbers, got {points!r}.") from None
    if rows.ndim < 2 and (width == 1 or rows.size in (0, width)):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(
            f"points must have shape (n, {width}) or ({width},), got {rows.shape}."
            + ("" if labels is None else f" Name the columns {names}, among {labels}.")
        )
    return rows


def _labels(points: Any) -> list[Any] | None:
    """Return the names of a table's columns, or of a point's entries."""
    if hasattr(points, "columns"):
        return list(points.columns)
    return list(points.keys()) if hasattr(points, "keys") else None


def _named_rows(space: Space, points: Any) -> np.ndarray:
    if hasattr(points, "columns") or _is_dict_of_columns(space, points):
        points = _records(space, points)
    elif hasattr(points, "keys") or not isinstance(points, Iterable):
        return np.array([_named_row(space, points)])
    rows = []
    for number, point in enumerate(points):
        with name_in_errors(number, "Row"):
            rows.append(_named_row(space, point))
    return np.reshape(rows, (-1, len(space.keys)))


def _is_dict_of_columns(space: Space, points: Any) -> bool:
    """Distinguish a table, such as a history, from one point whose choices are lists or arrays."""
    if not isinstance(points, Mapping):
        return False
    entries = [(kind, points[key]) for key, kind in space.variables.items() if key in points]
    return all(
        isinstance(entry, list) or getattr(entry, "ndim", 0) == 1 for _, entry in entries
    ) and any(
        not isinstance(kind, Choices) or kind.finder.index(entry) is None for kind, entry in entries
    )


def _records(space: Space, table: Any) -> list[dict[Key, Any]]:
    labels = _labels(table) or []
    found = {*labels, *space.conditions.needs, *space.assumed}
    if missing := [key for key in space.keys if key not in found]:
        raise ValueError(f"The table lacks the columns {missing}. It has {labels}.")
    columns = {key: list(table[key]) for key in space.keys if key in labels}
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise ValueError(f"The table's columns differ in length: {sorted(lengths)}.")
    for key, column in columns.items():
        if not isinstance(space.variables[key], Choices) and key not in space.conditions.needs:
            refuse_text(column, f"column {key!r}")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _named_row(space: Space, point: Any) -> list[float]:
    """Return a point's row. Extra keys are ignored, as are variables that do not apply."""
    if not hasattr(point, "keys"):
        raise TypeError(f"Each point must be a dict with the keys {space.keys}, got {point!r}.")
    given, conditions = set(point.keys()), space.conditions
    if space.variables.keys() - conditions.needs.keys() - space.assumed.keys() - given:
        raise ValueError(f"A point must have the keys {space.keys}, got {list(point.keys())}.")
    cells: dict[Key, float] = {}
    for key in conditions.order:
        if conditions.holds(key, cells):
            with name_in_errors(key):
                if key not in given and key not in space.assumed:
                    raise ValueError(f"it applies to the point {point!r}, which lacks it.")
                cells[key] = _cell(space, key, point[key]) if key in given else space.assumed[key]
    return list(map(cells.get, space.keys, space.resting.tolist()))


def _cell(space: Space, key: Key, value: Any) -> float:
    if isinstance(variable := space.variables[key], Choices):
        if retired := space.retired.get(key):
            (position,) = extended(retired, [value])[1]
            if position < len(retired):
                return float(len(variable.choices) + position)
        if (index := variable.finder.index(value)) is None:
            raise ValueError(f"{value!r} is not among the choices {brief(variable.choices)}.")
        return float(index)
    if not is_number(value):
        raise TypeError(f"expected a number, got {value!r}.")
    return float(value)
