"""Where a variable's values lie along an axis, and how the axis is labelled."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._space.numbering import Steps
from araco_opt._space.variables import (
    Choices,
    Fidelity,
    Integer,
    NumberList,
    Ordinal,
    Range,
    Variable,
    hard_limits,
)
from araco_opt.plot._sources import escaped, set_ticks

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_MOST_TICKS, _MOST_UNORDERED_TICKS, _LONGEST_LABEL = 7, 20, 20


def varies(variable: Variable) -> bool:
    """A `Fidelity` does not, since the search and the model are of one level."""
    if isinstance(variable, Fidelity):
        return False
    return len(variable.choices) > 1 if isinstance(variable, Choices) else has_scale(variable)


def has_scale(variable: Variable | Choices) -> bool:
    """Tell whether it has several values, in an order."""
    if isinstance(variable, Range):
        return variable.low < variable.high
    return isinstance(variable, Ordinal | NumberList) and len(variable.choices) > 1


def chosen_keys(result: OptimizeResult, given: Any) -> list[Any]:
    """Return the variables that a user has named, one or several, or by default all that vary."""
    varying = [key for key, variable in result.variables.items() if varies(variable)]
    keys = varying if given is None else [given] if np.ndim(given) == 0 else list(given)
    if not keys or any(key not in varying for key in keys):
        raise ValueError(f"A variable must be one that varies, {varying}, got {given!r}.")
    return keys


def scale_of(variable: Any) -> RangeScale | ChoiceScale:
    return RangeScale(variable) if isinstance(variable, Range) else ChoiceScale(variable)


class RangeScale:
    def __init__(self, variable: Range) -> None:
        self._variable, self.kind = variable, "log" if variable.log else "linear"
        self.start, self.bounds = (variable.low, variable.high), hard_limits(variable)

    def positions(self, values: Any) -> np.ndarray:
        return np.asarray(values)

    def label(self, axis: Axis) -> None:
        set_ticks(axis, are_whole=isinstance(self._variable, Integer))

    def spaced(self, view: tuple[float, float], count: int) -> tuple[np.ndarray, list[Any]]:
        """Return positions across the view at which the variable has a value, and the values."""
        variable, (low, high) = self._variable, np.clip(view, *self.bounds)
        spaced = (np.geomspace if variable.log else np.linspace)(low, high, count)
        if variable.step:
            steps = Steps(variable.low, variable.step)
            spaced = steps.values(np.rint(steps.positions(spaced.clip(*steps.within(low, high)))))
        values = [type(variable.low)(value) for value in spaced]
        return np.array(values), values


class ChoiceScale:
    """Choices lie evenly, in the order of the search."""

    kind, bounds = "linear", (-np.inf, np.inf)

    def __init__(self, variable: Choices) -> None:
        self._variable, self._count = variable, len(variable.choices)
        if isinstance(variable, NumberList):
            self._ranks, self._order = variable.ranks, variable.order
        else:
            self._ranks = self._order = np.arange(self._count)
        self.start = (
            variable.start_indices if isinstance(variable, Ordinal) else (0, self._count - 1)
        )

    def positions(self, values: Any) -> np.ndarray:
        """NaN, which a history has where the variable did not apply, stays NaN."""
        find = self._variable.finder.index
        indices = [None if isinstance(v, float) and np.isnan(v) else find(v) for v in values]
        return np.array([np.nan if index is None else self._ranks[index] for index in indices])

    def label(self, axis: Axis) -> None:
        low, high = axis.get_view_interval()
        most = _MOST_TICKS if has_scale(self._variable) else _MOST_UNORDERED_TICKS
        if self._count <= most:  # the axis then widens to show them all
            low, high = 0, self._count - 1
        ranks, choices = self.spaced((np.ceil(low), np.floor(high)), most)
        axis.set_ticks(ranks, list(map(choice_text, choices)))

    def spaced(self, view: tuple[float, float], count: int) -> tuple[np.ndarray, list[Any]]:
        ranks = np.unique(np.linspace(*view, count).round().clip(0, self._count - 1).astype(int))
        return ranks, [self._variable.choices[index] for index in self._order[ranks]]


def choice_text(choice: Any) -> str:
    return escaped(f"{choice:.4g}" if isinstance(choice, float) else str(choice)[:_LONGEST_LABEL])
