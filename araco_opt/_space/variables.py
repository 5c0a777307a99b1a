"""The kinds of variable."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from araco_opt._checks import check_flag, is_number
from araco_opt._space.choices import ChoiceFinder, brief, distinct_choices

LARGEST_INTEGER = 2**53  # floats hold every whole number up to here
LARGEST_REAL = 1e300
MOST_STEPS = 2**48  # from 0, so that floats still tell a value from its neighbours
_CACHED = {"finder", "others", "order", "ranks"}

When = Mapping[str, tuple[Any, ...]]


@dataclass(frozen=True, repr=False)
class Range:
    """What `Real` and `Integer` share."""

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    bounds: tuple[float | None, float | None] | None = None
    grow: bool = True
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "when", _checked_when(self.when))
        object.__setattr__(self, "log", check_flag("log", self.log))
        object.__setattr__(self, "grow", check_flag("grow", self.grow))
        for side in ("low", "high"):
            object.__setattr__(self, side, self._checked_end(side, getattr(self, side)))
        if self.low > self.high:
            raise ValueError(f"{self!r}: low is above high. Swap them.")
        if self.log and self.low <= 0:
            raise ValueError(f"{self!r}: a log variable needs low > 0.")
        if self.step is not None:
            object.__setattr__(self, "step", self._checked_step())
        if self.bounds is None:
            return
        lower, upper = open_pair(self.bounds)
        object.__setattr__(self, "bounds", (self._bound(lower), self._bound(upper)))
        if not self.grow and (lower, upper) != (self.low, self.high):
            raise ValueError(f"{self!r}: give bounds or grow=False, not both.")
        if not lower <= self.low <= self.high <= upper:
            raise ValueError(f"{self!r}: the starting range must lie within the bounds.")

    def _checked_step(self) -> float:
        if (step := self._checked_end("step", self.step)) <= 0:
            raise ValueError(f"{self!r}: step must be above 0.")
        if max(abs(self.low), abs(self.high)) > step * MOST_STEPS:
            raise ValueError(f"{self!r}: step is too fine for numbers of this size. Leave it out.")
        return step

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
        parts += [] if self.step is None else [f"step={self.step!r}"]
        return f"{type(self).__name__}({', '.join(parts + _when_text(self.when))})"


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
    step : float, optional
        Take only the values ``low + k * step``, also outside the starting range.
    when : dict, optional
        The values that other variables must have for this one to apply, as in
        ``{"kernel": ["rbf", "poly"]}``. Otherwise it is absent from the point.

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
    step : int, optional
        Take only the values ``low + k * step``, also outside the starting range.
    when : dict, optional
        As for `Real`.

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


class Choices:
    """What the variables with `choices` share. A row holds a choice by its index."""

    choices: tuple[Any, ...]
    when: When | None

    def _set(self, choices: Iterable[Any], when: Any) -> None:
        object.__setattr__(self, "choices", distinct_choices(type(self).__name__, choices))
        object.__setattr__(self, "when", _checked_when(when))

    @cached_property
    def finder(self) -> ChoiceFinder:
        return ChoiceFinder(self.choices)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in vars(self).keys() - _CACHED}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Categorical(Choices):
    """A choice among objects of any kind, with no order.

    Parameters
    ----------
    choices : sequence
        The objects, which come back as they are. Repeats count once.
    when : dict, optional
        As for `Real`.

    Examples
    --------
    >>> Categorical(["cg", "lu", None])
    Categorical(choices=('cg', 'lu', None))
    """

    choices: tuple[Any, ...]
    when: When | None = None

    def __init__(self, choices: Iterable[Any], *, when: Mapping[str, Any] | None = None) -> None:
        self._set(choices, when)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Categorical):
            return NotImplemented
        return (self.choices, self.when) == (other.choices, other.when)

    def __hash__(self) -> int:
        return hash(self.choices)

    def __repr__(self) -> str:
        return f"Categorical({', '.join([f'choices={self.choices!r}', *_when_text(self.when)])})"


class NumberList(Categorical):
    """A plain list whose numbers are searched in numeric order.

    To users and to files it is a `Categorical` with the choices in the order given.
    """

    @cached_property
    def others(self) -> list[int]:
        """The indices of the choices that have no place in the order, such as None."""
        return [index for index, choice in enumerate(self.choices) if not has_order(choice)]

    @property
    def count(self) -> int:
        return len(self.choices) - len(self.others)

    @cached_property
    def order(self) -> np.ndarray:
        """The indices of the numbers from the least up, and then of the others."""
        numbers = np.delete(np.arange(len(self.choices)), self.others).tolist()
        return np.array(sorted(numbers, key=self.choices.__getitem__) + self.others)

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each choice's position in `order`."""
        return self.order.argsort()


@dataclass(frozen=True, init=False, repr=False)
class Ordinal(Choices):
    """A choice among objects that have an order, so that neighbours are alike.

    Parameters
    ----------
    choices : sequence
        The objects, in their order. They come back as they are.
    start : (first, last), optional
        The part in which the search starts; by default all. It may move along all the choices.
        Among numbers, the ends need not be choices.
    when : dict, optional
        As for `Real`.

    Examples
    --------
    >>> Ordinal([10, 15, 22, 33, 47, 68], start=(20, 50))
    Ordinal((10, 15, 22, 33, 47, 68), start=(22, 47))
    """

    choices: tuple[Any, ...]
    start: tuple[Any, Any] | None = None
    when: When | None = field(default=None, hash=False)

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        start: tuple[Any, Any] | None = None,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        self._set(choices, when)
        if start is not None:
            object.__setattr__(self, "start", tuple(self.choices[i] for i in self._span(start)))

    @property
    def start_indices(self) -> tuple[int, int]:
        return (0, len(self.choices) - 1) if self.start is None else self._span(self.start)

    def _span(self, start: Any) -> tuple[int, int]:
        if not isinstance(start, tuple | list | np.ndarray) or len(start) != 2:
            raise TypeError(f"start must be a (first, last) pair of choices, got {start!r}.")
        first, last = map(self.finder.index, start)
        if first is not None and last is not None:
            if first > last:
                raise ValueError(
                    f"start={start!r} is not in the order of the choices. Swap its ends."
                )
            return first, last
        if all(map(has_order, (*start, *self.choices))):
            low, high = sorted(start)
            if inside := [i for i, choice in enumerate(self.choices) if low <= choice <= high]:
                return inside[0], inside[-1]
        raise ValueError(f"start={start!r} is not among the choices {brief(self.choices)}.")

    def __repr__(self) -> str:
        start = [] if self.start is None else [f"start={self.start!r}"]
        return f"Ordinal({', '.join([repr(self.choices), *start, *_when_text(self.when)])})"


@dataclass(frozen=True, init=False, repr=False)
class Fidelity(Choices):
    """A setting that trades accuracy for cost, such as a mesh size or a number of epochs.

    The optimizer chooses it for each call. Only calls at the last level can be the answer.

    Parameters
    ----------
    levels : sequence
        Two or more objects, from the coarsest to the one that counts.
    costs : sequence of float, optional
        What a call costs at each level, in any one unit. Costs that are told take their place. With
        neither, `minimize` goes by the calls' durations.

    Examples
    --------
    >>> Fidelity([40, 20, 5], costs=[1, 8, 200])
    Fidelity((40, 20, 5), costs=(1.0, 8.0, 200.0))
    """

    choices: tuple[Any, ...]
    costs: tuple[float, ...] | None = None
    when: When | None = field(default=None, hash=False)  # None, since it always applies

    def __init__(self, levels: Iterable[Any], costs: Iterable[float] | None = None) -> None:
        is_listed = isinstance(levels, Iterable) and not isinstance(levels, str | Set | Mapping)
        listed = list(levels) if is_listed else []
        if len(listed) < 2:
            raise ValueError(f"Fidelity needs a list of two or more levels, got {levels!r}.")
        self._set(listed, None)
        if len(self.choices) < len(listed):
            raise ValueError(f"Fidelity takes each level once, got {levels!r}.")
        if costs is not None:
            object.__setattr__(self, "costs", self._checked_costs(costs))

    @property
    def levels(self) -> tuple[Any, ...]:
        return self.choices

    def _checked_costs(self, given: Any) -> tuple[float, ...]:
        costs = list(given) if isinstance(given, Iterable) else [given]
        are_costs = all(is_number(each) and 0 < each < math.inf for each in costs)
        if not are_costs or len(costs) != len(self.choices):
            raise ValueError(f"costs must have a number above 0 for each level, got {given!r}.")
        if max(costs) > costs[-1]:
            raise ValueError(
                f"The last level is the one that counts, but by costs={costs} it is not the most "
                "costly. List the levels from coarse to fine."
            )
        return tuple(map(float, costs))

    def __repr__(self) -> str:
        costs = "" if self.costs is None else f", costs={self.costs!r}"
        return f"Fidelity({self.choices!r}{costs})"


Variable = Real | Integer | Categorical | Ordinal | Fidelity


def has_order(choice: Any) -> bool:
    """Tell whether it is a number, and not NaN."""
    return (type(choice) in (int, float) or is_number(choice)) and bool(choice == choice)


def hard_limits(variable: Range) -> tuple[float, float]:
    """Return the limits that the variable never passes, with inf for an open side."""
    if not variable.grow or variable.low == variable.high:
        return variable.low, variable.high
    lower, upper = open_pair(variable.bounds or (None, None))
    if variable.log and isinstance(variable, Integer):
        lower = max(lower, 1)
    elif variable.log and lower <= 0:
        lower = -math.inf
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


def _checked_when(when: Any) -> When | None:
    if not isinstance(when, Mapping | None) or not all(isinstance(key, str) for key in when or ()):
        raise TypeError(f'when must be a dict such as {{"kernel": ["rbf"]}}, got {when!r}.')
    checked = {}
    for name, values in (when or {}).items():
        is_many = isinstance(values, list | tuple | range | Set | np.ndarray)
        checked[name] = tuple(values) if is_many else (values,)
        if not checked[name]:
            raise ValueError(f"when has no values for {name!r}, so the variable would never apply.")
    return checked or None


def _when_text(when: When | None) -> list[str]:
    return [f"when={ {name: list(values) for name, values in when.items()} }"] if when else []
