"""Read the points and values that users tell, in whatever container they come."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.choices import brief
from araco_opt._space.parsing import Key, naming
from araco_opt._space.space import Space
from araco_opt._space.variables import Choices, Real, Variable

_SHARE_OF_STEP, _SINGLE_PRECISION = 0.01, 2e-7  # by which a stepped value may have been rounded


class Failure(Exception):
    """A failed call known only by its message."""


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"


def column_name(key: Key) -> str:
    return key if isinstance(key, str) else f"x{key}"


def column_names(space: Space) -> list[str]:
    return [column_name(key) for key in space.keys]


def read_points(space: Space, points: Any) -> np.ndarray:
    """Return one row for each point of a batch, or for a single point."""
    rows = _named_rows(space, points) if space.named else _array_rows(space, points)
    valid = np.isfinite(rows)
    if valid.all() and space.whole.any():
        nearest, slack = space.rounded(rows), np.zeros(rows.shape)
        for column, steps in space.numbering.steps.items():
            if isinstance(space.variables[space.keys[column]], Real):
                single = _SINGLE_PRECISION * np.abs(rows[:, column])
                slack[:, column] = np.maximum(_SHARE_OF_STEP * steps.step, single)
        if (valid := np.abs(rows - nearest) <= slack).all():
            rows = nearest
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        key, value = space.keys[column], rows[row, column]
        kind = "a whole number" if space.whole[column] else "a finite number"
        if column in space.numbering.steps:
            kind = f"one of the steps of {space.variables[key]!r}"
        raise ValueError(f"Variable {key!r}: point {row} has {value}, which is not {kind}.")
    return rows + 0.0  # a copy, in which -0.0 and 0.0 have the same bytes


def read_values(values: Any, count: int) -> tuple[np.ndarray, dict[int, str]]:
    """Return `count` floats with NaN for failures, and the failures' messages by position."""
    if hasattr(values, "ndim"):
        values = np.asarray(values) if values.ndim else [values]
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        values = list(values)
    else:
        values = [values]
    if len(values) != count:
        raise ValueError(f"Expected {count} values, one for each point, got {len(values)}.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
        numbers, messages = values.astype(float), {}
    else:
        numbers = np.array([read_value(value) for value in values], dtype=float)
        messages = {i: describe(v) for i, v in enumerate(values) if isinstance(v, BaseException)}
    numbers[np.isinf(numbers)] = np.nan
    return numbers, messages


def read_value(value: Any) -> float:
    if isinstance(value, float):
        return value
    if value is None or isinstance(value, BaseException) or type(value).__name__ == "NAType":
        return math.nan
    if not isinstance(value, str | bytes | complex):
        if hasattr(value, "__float__") and not hasattr(value, "ndim"):
            return float(value)
        if isinstance(value, list | tuple) and len(value) == 1:
            return read_value(value[0])
        if math.prod(getattr(value, "shape", (0,))) == 1:
            return read_value(value.item())
    raise TypeError(
        f"An objective value must be one real number (or None or NaN for a failure), got {value!r}."
        + (" For named outputs, give objective=." if isinstance(value, Mapping) else "")
    )


def _array_rows(space: Space, points: Any) -> np.ndarray:
    width = len(space.keys)
    if hasattr(points, "columns") and set(names := column_names(space)) <= set(points.columns):
        points = points[names]
    try:
        rows = np.asarray(points)
        if rows.dtype.kind not in "fiuO":
            raise ValueError
        rows = rows.astype(float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"points must be rows of {width} numbers, got {points!r}.") from None
    if rows.ndim < 2 and (width == 1 or rows.size in (0, width)):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"points must have shape (n, {width}) or ({width},), got {rows.shape}.")
    return rows


def _named_rows(space: Space, points: Any) -> np.ndarray:
    if hasattr(points, "columns"):
        points = points[[key for key in space.keys if key in points.columns]].to_dict("records")
    elif hasattr(points, "keys") or not isinstance(points, Iterable):
        points = [points]
    return np.reshape([_named_row(space, point) for point in points], (-1, len(space.keys)))


def _named_row(space: Space, point: Any) -> list[float]:
    """Whatever the point has for a variable that does not apply, such as NaN, is passed over."""
    if not hasattr(point, "keys"):
        raise TypeError(f"Each point must be a dict with the keys {space.keys}, got {point!r}.")
    given, conditions = set(point.keys()), space.conditions
    if given - conditions.needs.keys() != space.variables.keys() - conditions.needs.keys():
        raise ValueError(f"A point must have the keys {space.keys}, got {list(point.keys())}.")
    cells: dict[Key, float] = {}
    for key in conditions.order:
        if conditions.holds(key, cells):
            with naming(key):
                if key not in given:
                    raise ValueError(f"it applies to the point {point!r}, which lacks it.")
                cells[key] = _cell(space.variables[key], point[key])
    return list(map(cells.get, space.keys, space.resting.tolist()))


def _cell(variable: Variable, value: Any) -> float:
    if isinstance(variable, Choices):
        if (index := variable.finder.index(value)) is None:
            raise ValueError(f"{value!r} is not among the choices {brief(variable.choices)}.")
        return float(index)
    if not is_number(value):
        raise TypeError(f"expected a number, got {value!r}.")
    return float(value)
