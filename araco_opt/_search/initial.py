"""Candidates that come before the optimizer's own: the user's, and the estimator's defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._search.fits import Params
from araco_opt._search.ranges import ParameterSpace
from araco_opt._space.reading import read_points
from araco_opt._space.space import Space, user_value
from araco_opt._space.variables import Choices, Integer, Range, Variable, hard_limits

_IN_START = 3  # candidates within the user's ranges, before the defaults are tried
_NEAR_ZERO = 1e-3  # of a range's low end, which stands in for a default of 0


@dataclass(eq=False)
class Initial:
    """A `row` of a `space`, with values that are otherwise `drawn`. It comes `after` so many."""

    space: int
    row: np.ndarray
    drawn: Params
    after: int = 0


def defaults_beyond_start(spaces: list[tuple[ParameterSpace, Space]]) -> list[Initial]:
    """Where a range that may grow leaves out the estimator's own value, that is the best guess."""
    found = []
    for number, (described, space) in enumerate(spaces):
        beyond = {
            name: value
            for name, variable in described.variables.items()
            if isinstance(variable, Range)
            and (value := _beyond_start(variable, described.defaults.get(name))) is not None
        }
        row = _row(beyond, described, space) if beyond else None
        if row is not None and space.outside_start(row):  # they may not apply
            found.append(Initial(number, row, {}, _IN_START))
    return found


def _beyond_start(variable: Range, default: Any) -> float | None:
    if not is_number(default) or variable.low <= default <= variable.high:
        return None
    lower, upper = hard_limits(variable)
    if default == 0 < variable.low and not isinstance(variable, Integer):
        default = max(_NEAR_ZERO * variable.low, lower)
    return default if lower <= default <= upper and _is_of_kind(variable, default) else None


def read_initial(given: Any, spaces: list[tuple[ParameterSpace, Space]]) -> list[Initial]:
    listed = [] if given is None else [given] if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(p, Mapping) for p in listed):
        raise TypeError(f"initial_params must be a list of dicts, got {given!r}.")
    return [_placed(params, spaces) for params in listed]


def _placed(params: Mapping[str, Any], spaces: list[tuple[ParameterSpace, Space]]) -> Initial:
    reasons = []
    for number, (described, space) in enumerate(spaces):
        try:
            drawn = {name: params[name] for name in params if name in described.drawn}
            return Initial(number, _row(params, described, space), drawn)
        except (TypeError, ValueError) as error:
            reasons.append(str(error))
    raise ValueError(f"initial_params: {dict(params)} fits no space. {' '.join(reasons)}")


def _row(params: Mapping[str, Any], described: ParameterSpace, space: Space) -> np.ndarray:
    """A parameter that is left out has the estimator's value if that is in its range."""
    if unknown := [n for n in params if n not in described.variables | described.drawn]:
        raise ValueError(f"{unknown} are not searched. Add them to param_distributions.")
    point = {}
    for (name, variable), middle in zip(space.variables.items(), space.resting, strict=True):
        default = described.defaults.get(str(name), ...)
        usual = default if _is_in_start(variable, default) else user_value(variable, middle)
        point[name] = params.get(str(name), usual)
    rows = read_points(space, point)
    if not space.allows(rows)[0]:
        outside = (rows[0] < space.far_low) | (rows[0] > space.far_high)
        names = [space.keys[i] for i in np.flatnonzero(outside)]
        raise ValueError(f"{names} are out of bounds. Change the values, or the bounds.")
    return np.asarray(rows[0])


def _is_in_start(variable: Variable, value: Any) -> bool:
    if isinstance(variable, Choices):
        return variable.finder.index(value) is not None
    return _is_of_kind(variable, value) and variable.low <= value <= variable.high


def _is_of_kind(variable: Range, value: Any) -> bool:
    """A stepped variable is left to the search."""
    if not is_number(value) or not math.isfinite(value) or variable.step not in (None, 1):
        return False
    is_whole = variable.step or isinstance(variable, Integer)
    return not is_whole or (value - variable.low) % 1 == 0
