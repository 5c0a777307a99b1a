"""How far a parameter's range may grow."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._search.sklearn_private import Declared
from araco_opt._space.numbering import Steps
from araco_opt._space.variables import (
    LARGEST_INTEGER,
    Choices,
    Integer,
    Range,
    Variable,
    hard_limits,
    has_order,
)

_INTEGER_GROWTH = 10
_REAL_GROWTH = 1e3
_LOG_GROWTH = 1e6
_INSIDE_OPEN_END = 1e-6  # of the starting width
_NEAR_ZERO = 1e-3  # of a range's low end, which stands in for a value of 0


def with_limits(
    variable: Range, is_drawn: bool, own: list[Any], sound: tuple[float, float] | None
) -> Range:
    """Bound each side that the user left open, but never short of the start or the `own` value."""
    whole = isinstance(variable, Integer)
    if is_drawn and not whole and variable.low == 0:  # which is never drawn, and often refused
        low = _INSIDE_OPEN_END * variable.high
        variable = replace(variable, low=low, bounds=(low, hard_limits(variable)[1]), grow=True)
    lowest, highest = _growth_limits(variable)
    if sound and isinstance(sound[0], int) == whole:
        lowest, highest = max(lowest, sound[0]), min(highest, sound[1])
    kept = [
        v for v in own if _suits(variable, v) and (v * variable.low > 0 or v * variable.high > 0)
    ]
    lowest, highest = min(lowest, variable.low, *kept[:1]), max(highest, variable.high, *kept[:1])
    # The 1 at which any log Integer stops is not a bound that the user gave.
    lower, upper = hard_limits(replace(variable, log=False) if whole else variable)
    bounds = lowest if math.isinf(lower) else lower, highest if math.isinf(upper) else upper
    return replace(variable, bounds=bounds, grow=True)


def nearest_allowed(name: str, variable: Variable, values: list[Any]) -> dict[str, Any]:
    """Return the parameter at the first of these values that suits it, or else nothing."""
    if isinstance(variable, Choices):
        for value in values:
            if (index := variable.finder.index(value)) is not None:
                return {name: variable.choices[index]}
            listed = [each for each in variable.choices if has_order(each)]
            if has_order(value) and listed:
                return {name: listed[np.abs(np.subtract(listed, value)).argmin()]}
        return {}
    for value in (each for each in values if _suits(variable, each)):
        lower, upper = hard_limits(variable)
        if value == 0 < variable.low:
            value = _NEAR_ZERO * variable.low
        if step := variable.step or isinstance(variable, Integer):
            value = variable.low + step * round((value - variable.low) / step)
            lower, upper = Steps(variable.low, step).within(lower, upper)
        return {name: type(variable.low)(min(max(value, lower), upper))}
    return {}


def _suits(variable: Range, value: Any) -> bool:
    """Many parameters are a count if they are whole, and otherwise a share."""
    if not is_number(value) or not math.isfinite(value):
        return False
    is_whole = isinstance(value, int | np.integer)
    if isinstance(variable, Integer):
        return is_whole
    return not (is_whole and value >= 1 > variable.high and variable.low > 0 and not variable.log)


def within_declared(variable: Range, declared: list[list[Declared]], may_refuse: bool) -> Any:
    """Limit the range for each estimator. Raise only if `may_refuse` and all of them refuse it."""
    refusals = []
    for intervals in declared:
        try:
            variable = _within_intervals(variable, intervals)
        except ValueError as error:
            refusals.append(error)
    if may_refuse and refusals and len(refusals) == len(declared):
        raise refusals[0]
    return variable


def _growth_limits(variable: Range) -> tuple[float, float]:
    """A range of one sign keeps that sign."""
    whole = isinstance(variable, Integer)
    factor = _INTEGER_GROWTH if whole else _LOG_GROWTH if variable.log else _REAL_GROWTH
    low, high = variable.low, variable.high
    far = max(abs(low), abs(high)) * factor
    if whole:
        far = min(far, LARGEST_INTEGER)
        lowest = math.ceil(low / factor) if low >= 0 else -far
        highest = math.floor(high / factor) if high <= 0 else far
    else:
        lowest, highest = low / factor if low >= 0 else -far, high / factor if high <= 0 else far
    return lowest, highest


def _within_intervals(variable: Range, intervals: list[Declared]) -> Range:
    """Keep growth inside the valid interval. The starting range is searched as it was given."""
    if not intervals:
        return variable
    whole = isinstance(variable, Integer)
    typed = [each for each in intervals if (each.takes_integers if whole else each.takes_floats)]
    if not typed:
        right = "Real" if whole else "Integer"
        raise ValueError(
            f"the estimator does not take values of this type. Use {right}(low, high)."
        )
    fitting = [each for each in typed if each.low <= variable.high and variable.low <= each.high]
    if not fitting:
        valid = " or ".join(f"{each.low} to {each.high}" for each in typed)
        raise ValueError(f"{variable.low} to {variable.high} is outside the valid range, {valid}.")
    valid_range = max(fitting, key=lambda each: each.high - each.low)
    inset = 1 if whole else _INSIDE_OPEN_END * (variable.high - variable.low)
    lowest = valid_range.low + inset * valid_range.low_is_open
    highest = valid_range.high - inset * valid_range.high_is_open
    if variable.log and valid_range.low <= 0:
        lowest = 0
    low = min(lowest, variable.high) if variable.low == valid_range.low else variable.low
    high = max(highest, low) if variable.high == valid_range.high else variable.high
    if variable.step and low > variable.low:  # the steps count from low, which must not shift them
        low = float(Steps(variable.low, variable.step).within(low, math.inf)[0])
        lowest, high = low, max(high, low)
    lower, upper = hard_limits(variable)
    bounds = min(max(lower, lowest), low), max(min(upper, highest), high)
    return replace(variable, low=low, high=high, bounds=bounds)


def range_report(variable: Range, best: float | None, tried: list[float]) -> dict[str, Any]:
    """Return a range's entry in `search_ranges_`."""
    limits, kind = hard_limits(variable), type(variable.low)
    if variable.step:
        limits = tuple(Steps(variable.low, variable.step).within(*limits))
    limits = min([limits[0], *tried]), limits[1]  # An estimator's own value of 0 is tried too.
    return {
        "start": (variable.low, variable.high),
        "searched": (kind(min(tried)), kind(max(tried))) if tried else None,
        "limits": tuple(map(kind, limits)),
        "left_start": best is not None and not variable.low <= best <= variable.high,
        "at_limit": best in limits and variable.low < variable.high,
    }
