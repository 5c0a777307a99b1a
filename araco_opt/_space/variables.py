"""The three kinds of variable."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from araco_opt._checks import check_flag, is_number

LARGEST_INTEGER = 2**53  # floats hold every whole number up to here
LARGEST_REAL = 1e300


@dataclass(frozen=True, repr=False)
class Range:
    """What `Real` and `Integer` share."""

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    bounds: tuple[float | None, float | None] | None = None
    grow: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "log", check_flag("log", self.log))
        object.__setattr__(self, "grow", check_flag("grow", self.grow))
        for side in ("low", "high"):
            object.__setattr__(self, side, self._checked_end(side, getattr(self, side)))
        if self.low > self.high:
            raise ValueError(f"{self!r}: low is above high. Swap them.")
        if self.log and self.low <= 0:
            raise ValueError(f"{self!r}: a log variable needs low > 0.")
        if self.bounds is None:
            return
        lower, upper = open_pair(self.bounds)
        object.__setattr__(self, "bounds", (self._bound(lower), self._bound(upper)))
        if not self.grow and (lower, upper) != (self.low, self.high):
            raise ValueError(f"{self!r}: give bounds or grow=False, not both.")
        if not lower <= self.low <= self.high <= upper:
            raise ValueError(f"{self!r}: the starting range must lie within the bounds.")

    def _checked_end(self, name: str, value: Any) -> float:
        if not is_number(value):
            raise TypeError(f"{self!r}: {name} must be a number, got {value!r}.")
        if not abs(float(value)) <= LARGEST_REAL:
            raise ValueError(f"{self!r}: {name} must be finite. Open sides belong in bounds.")
        return float(value)

    def _bound(self, value: float) -> float | None:
        return None if abs(value) > LARGEST_REAL else self._checked_end("a bound", value)

    def __repr__(self) -> str:
        parts = [repr(self.low), repr(self.high)]
        parts += ["log=True"] if self.log else []
        parts += [f"bounds={self.bounds!r}"] if self.bounds is not None else []
        parts += [] if self.grow else ["grow=False"]
        return f"{type(self).__name__}({', '.join(parts)})"


class Real(Range):
    """A continuous variable that starts in ``[low, high]`` and may leave it.

    Parameters
    ----------
    low, high : float
        The starting range. ``low == high`` makes a constant.
    log : bool, default=False
        Search the logarithm. The variable then stays positive.
    bounds : (float or None, float or None), optional
        Limits that are never passed. ``None`` or inf leaves a side open.
    grow : bool, default=True
        ``False`` is short for ``bounds=(low, high)``.

    Examples
    --------
    >>> Real(1e-4, 1e-2, log=True, bounds=(None, 1))
    Real(0.0001, 0.01, log=True, bounds=(None, 1.0))
    """


class Integer(Range):
    """A whole-number variable that starts in ``low..high``, both included, and may leave it.

    Parameters
    ----------
    low, high : int
        The starting range. ``low == high`` makes a constant.
    log : bool, default=False
        Search the logarithm. The variable then stays at 1 or above.
    bounds : (int or None, int or None), optional
        Limits that are never passed. ``None`` or inf leaves a side open.
    grow : bool, default=True
        ``False`` is short for ``bounds=(low, high)``.

    Examples
    --------
    >>> Integer(8, 32, bounds=(1, 256))
    Integer(8, 32, bounds=(1, 256))
    """

    def _checked_end(self, name: str, value: Any) -> float:
        if not super()._checked_end(name, value).is_integer() or abs(value) > LARGEST_INTEGER:
            raise ValueError(f"{self!r}: {name} must be a whole number within ±2**53.")
        return int(value)

    def _bound(self, value: float) -> float | None:
        return None if abs(value) > LARGEST_INTEGER else super()._bound(value)


@dataclass(frozen=True)
class Categorical:
    """A choice among objects of any kind, with no order.

    Parameters
    ----------
    choices : sequence
        The objects, which come back as they are. Repeats count once.

    Examples
    --------
    >>> Categorical(["cg", "lu", None])
    Categorical(choices=('cg', 'lu', None))
    """

    choices: tuple[Any, ...]

    def __init__(self, choices: Iterable[Any]) -> None:
        if isinstance(choices, str | bytes | Set | Mapping) or not isinstance(choices, Iterable):
            raise TypeError(f"Categorical takes a list of choices, got {choices!r}.")
        distinct: dict[Any, Any] = {}
        is_flat_array = isinstance(choices, np.ndarray) and choices.ndim == 1
        for choice in np.asarray(choices).tolist() if is_flat_array else choices:
            if type(choice) in (int, float, str):  # so that long lists are quick
                distinct.setdefault((type(choice), choice), choice)
            elif not any(is_same_choice(choice, kept) for kept in distinct.values()):
                distinct[len(distinct)] = choice
        if not distinct:
            raise ValueError("Categorical needs at least one choice.")
        object.__setattr__(self, "choices", tuple(distinct.values()))


Variable = Real | Integer | Categorical


def hard_limits(variable: Range) -> tuple[float, float]:
    """Return the limits that the variable never passes, with inf for an open side."""
    if not variable.grow or variable.low == variable.high:
        return variable.low, variable.high
    lower, upper = open_pair(variable.bounds or (None, None))
    if variable.log:
        lower = (
            max(lower, 1) if isinstance(variable, Integer) else lower if lower > 0 else -math.inf
        )
    return lower, upper


def open_pair(pair: Any) -> tuple[float, float]:
    """Return a pair of bounds with inf in place of None."""
    if isinstance(pair, str) or not isinstance(pair, Iterable) or len(sides := list(pair)) != 2:
        raise TypeError(f"bounds must be a (lower, upper) pair, got {pair!r}.")
    lower = -math.inf if sides[0] is None else sides[0]
    upper = math.inf if sides[1] is None else sides[1]
    if not (is_number(lower) and is_number(upper)):
        raise TypeError(f"bounds must be numbers or None, got {pair!r}.")
    if not lower <= upper:
        raise ValueError(f"bounds must have lower <= upper and no NaN, got {pair!r}.")
    return float(lower), float(upper)


def choice_index(choices: tuple[Any, ...], value: Any) -> int | None:
    """Find `value` among the choices, also after a trip through a file or another process."""
    if isinstance(value, np.generic):
        value = value.item()
    blank = _equal(value, "") or (isinstance(value, float) and math.isnan(value))
    tests = (
        lambda choice: is_same_choice(choice, value),
        lambda choice: _equal(choice, tuple(value) if isinstance(value, list) else value),
        lambda choice: choice is None and blank,
        lambda choice: str(choice) == str(value),
    )
    return next((i for test in tests for i, choice in enumerate(choices) if test(choice)), None)


def is_same_choice(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) and _equal(first, second))


def _equal(first: Any, second: Any) -> bool:
    try:
        outcome = first == second
    except ValueError:  # containers of arrays
        return False
    return isinstance(outcome, bool | np.bool_) and bool(outcome)
