"""Tell choices apart, and find a value among them. Both are quick for long lists of scalars."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from functools import cached_property
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.rounding import SINGLE_PRECISION, THREE_DIGITS, printing_error

_SCALARS = int, float, str, np.number, np.str_
_MOST_SHOWN = 20
_SUMMING_ERROR = 1e-9  # of the gap between choices, as where arange gives 5.6e-17 for 0


def distinct_choices(kind: str, choices: Iterable[Any]) -> tuple[Any, ...]:
    """Return the choices without repeats. `kind` names the variable's class in errors."""
    if isinstance(choices, str | bytes | Set | Mapping) or not isinstance(choices, Iterable):
        raise TypeError(f"{kind} takes a list of choices, got {choices!r}.")
    is_flat_array = isinstance(choices, np.ndarray) and choices.ndim == 1
    distinct: dict[Any, Any] = {}
    objects: list[Any] = []
    for choice in np.asarray(choices).tolist() if is_flat_array else choices:
        if is_scalar(choice):
            distinct.setdefault((type(choice), choice), choice)
        elif not any(is_same_choice(choice, kept) for kept in objects):
            objects.append(choice)
            distinct[len(objects)] = choice
    if not distinct:
        raise ValueError(f"{kind} needs at least one choice.")
    return tuple(distinct.values())


def extended(kept: tuple[Any, ...], values: list[Any]) -> tuple[tuple[Any, ...], list[int]]:
    """Append the values that `kept` lacks. Return the result, and each value's position in it."""
    grown, positions = list(kept), []
    scalars = {each: position for position, each in enumerate(kept) if is_scalar(each)}
    for value in values:
        if is_scalar(value):
            position = scalars.setdefault(value, len(grown))
        else:
            same = (i for i, each in enumerate(grown) if is_same_choice(each, value))
            position = next(same, len(grown))
        positions.append(position)
        if position == len(grown):
            grown.append(value)
    return tuple(grown), positions


class ChoiceFinder:
    """Finds a value among choices, even if a file or another process has changed its type."""

    def __init__(self, choices: tuple[Any, ...]) -> None:
        self._choices = choices
        self._objects: list[int] = []
        self._scalars: dict[Any, int] = {}
        for index, choice in enumerate(choices):
            # Of equal scalars of several types, such as 1 and 1.0, the dict can hold only one.
            if not is_scalar(choice) or self._scalars.setdefault(choice, index) != index:
                self._objects.append(index)

    def index(self, value: Any) -> int | None:
        choices, plain = self._choices, value.item() if isinstance(value, np.generic) else value
        likely = self._objects
        if is_scalar(plain) and plain in self._scalars:
            likely = sorted([self._scalars[plain], *likely])
        blank = not plain if isinstance(plain, str) else isinstance(plain, float) and plain != plain
        tests = (
            lambda choice: is_same_choice(choice, value),
            lambda choice: is_same_choice(choice, plain),
            lambda choice: _equal(choice, tuple(plain) if isinstance(plain, list) else plain),
            lambda choice: choice is None and blank,
        )
        found = next((i for test in tests for i in likely if test(choices[i])), None)
        if found is None and is_number(plain):
            found = self._rounded_float(float(plain))
        if found is not None:
            return found
        text = str(plain)
        found = next((i for i, choice in enumerate(choices) if str(choice) == text), None)
        if found is None and isinstance(plain, str) and len(alike := self.in_any_case(plain)) == 1:
            return alike[0]
        return found

    def in_any_case(self, text: str) -> list[int]:
        """Return the indices of the choices that are this text, but for letter case and padding."""
        wanted = text.strip().casefold()
        return [i for i, each in enumerate(self._choices) if str(each).strip().casefold() == wanted]

    @cached_property
    def _floats(self) -> tuple[np.ndarray, np.ndarray]:
        """The finite float choices in order, and their indices."""
        floats = np.array(
            [c if isinstance(c, float | np.floating) else np.nan for c in self._choices]
        )
        order = floats.argsort()
        order = order[np.isfinite(floats[order])]
        return floats[order], order

    def _rounded_float(self, value: float) -> int | None:
        """Return the index of the only float choice within rounding error of `value`, or None."""
        floats, indices = self._floats
        if not (len(floats) and math.isfinite(value)):
            return None
        first = max(int(floats.searchsorted(value)) - 2, 0)
        gaps = np.abs(floats[first : first + 4] - value)
        nearest, second = np.append(np.sort(gaps), np.inf)[:2]
        printed = min(printing_error(value), THREE_DIGITS * abs(value))
        near_zero = _SUMMING_ERROR * second if second < np.inf else 0
        slack = max(printed, SINGLE_PRECISION * abs(value), near_zero)
        return int(indices[first + gaps.argmin()]) if nearest <= slack < second else None


def brief(choices: tuple[Any, ...]) -> str:
    """Return the choices as text for a message."""
    shown = repr(list(choices[:_MOST_SHOWN]))
    return shown if len(choices) <= _MOST_SHOWN else f"{shown[:-1]}, ..., {choices[-1]!r}]"


def is_scalar(choice: Any) -> bool:
    return isinstance(choice, _SCALARS)


def is_same_choice(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) and _equal(first, second))


def _equal(first: Any, second: Any) -> bool:
    try:
        outcome = first == second
    except ValueError:  # containers of arrays
        return False
    return isinstance(outcome, bool | np.bool_) and bool(outcome)
