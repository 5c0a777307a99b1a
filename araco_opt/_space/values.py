"""Read the objective values that users tell, in whatever container they come."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# How `subprocess` quotes a command, in its exceptions and in a `CompletedProcess`.
_COMMANDS = re.compile(
    r"(?<=Command ).*?(?= (?:returned non-zero|timed out after|died with))"
    r"|(?<=CompletedProcess\(args=).*?(?=, returncode=)"
    r"|(?:(?<=CalledProcessError\()|(?<=TimeoutExpired\()).*(?=\))",
    re.DOTALL,
)


class Failure(Exception):
    """A failed call known only by its message."""


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"
    return without_commands(text)


def without_commands(text: str) -> str:
    """Return a text for files and reports. A command's arguments may hold keys and tokens."""
    return _COMMANDS.sub("[hidden]", text)


def read_values(values: Any, count: int) -> tuple[np.ndarray, dict[int, str]]:
    """Return `count` floats with NaN for failures, and the failures' messages by position."""
    column = getattr(values, "name", None)
    if hasattr(values, "ndim"):
        values = _as_array(values) if values.ndim else [values]
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        values = list(values)
    else:
        values = [values]
    if len(values) != count:
        raise ValueError(f"Expected {count} values, one for each point, got {len(values)}.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
        numbers, messages = values.astype(float), {}
    else:
        if count > 1:
            refuse_text(values, "the values" if column is None else f"column {column!r}")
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
        if isinstance(value, Sequence) and len(value) == 1:
            return read_value(value[0])
        is_single = math.prod(getattr(value, "shape", (0,))) == 1
        if is_single and (item := _as_array(value).item()) is not value:
            return read_value(item)
    raise TypeError(
        f"An objective value must be one real number (or None or NaN for a failure), got {value!r}."
        + (" For named outputs, give objective=." if isinstance(value, Mapping) else "")
    )


def refuse_text(cells: Iterable[Any], where: str) -> None:
    """Raise for the first cell that is text and cannot be read as a number.

    One word turns a table's whole column into text, and the error should name that word.
    """
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            try:
                float(cell)
            except ValueError:
                raise TypeError(f"Row {row} of {where} is {cell!r}, not a number.") from None


def _as_array(container: Any) -> np.ndarray:
    """Masked entries become None. Tensors go through `tolist`, since numpy cannot read them all."""
    if isinstance(container, np.ndarray) and not np.ma.is_masked(container):
        return np.asarray(container)
    if isinstance(container, np.generic) or not hasattr(container, "tolist"):
        return np.asarray(container)
    return np.array(container.tolist(), dtype=object)
