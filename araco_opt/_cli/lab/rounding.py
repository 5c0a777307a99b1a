"""Round the values of trials, so that a sheet has no more digits than matter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from araco_opt import Real
from araco_opt._cli.study import Study
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._space.reading import read_points
from araco_opt._space.space import Space

_LEAST_DIGITS, _SHARE_OF_RANGE = 6, 1e-5  # the precision with which a real is written
_DIGITS_OF_A_SUM = 13  # beyond which a sum of rounded values has only rounding error


def as_written(study: Study, points: Mapping[Any, dict[str, Any]]) -> dict[Any, dict[str, Any]]:
    """Return the points as a sheet shows them. They still meet the bounds and the constraints."""
    space = engine_of(study.new_optimizer()).space if study.constraints else None
    return {key: _rounded_point(study, space, point) for key, point in points.items()}


def _rounded_point(study: Study, space: Space | None, point: dict[str, Any]) -> dict[str, Any]:
    def rounded_to(digits: int) -> dict[str, Any]:
        return {name: _rounded(study.variables.get(name), v, digits) for name, v in point.items()}

    with suppress(ValueError):  # it was asked before the variables changed
        # A point that was asked under other constraints must not be moved to meet these.
        if space is None or not space.allows(read_points(space, point))[0]:
            return rounded_to(_LEAST_DIGITS)
        for digits in range(_LEAST_DIGITS, _DIGITS_OF_A_SUM):
            short = rounded_to(digits)
            short |= _solved(space, read_points(space, short))
            if space.allows(read_points(space, short))[0]:
                return short
    return point


def _rounded(variable: Any, value: Any, least_digits: int) -> Any:
    if not isinstance(variable, Real) or variable.step:
        return value
    lower, upper = variable.bounds or (None, None)
    for digits in range(least_digits, 17):
        short = float(f"{value:.{digits}g}")
        is_near = abs(short - value) <= _SHARE_OF_RANGE * (variable.high - variable.low)
        if is_near and (lower is None or lower <= short) and (upper is None or short <= upper):
            return short
    return value


def _solved(space: Space, rows: np.ndarray) -> dict[Any, float]:
    """Return the real variables that the equalities determine, given the others as rounded."""
    if not space.dependent.any():
        return {}
    largest = np.abs(rows[0, space.constraints.equalities.matrix.any(axis=0)]).max() or 1
    decimals = _DIGITS_OF_A_SUM - math.ceil(math.log10(largest))
    keys = [key for key, is_solved in zip(space.keys, space.dependent, strict=True) if is_solved]
    solved = zip(keys, space.elimination.solve(rows)[0].tolist(), strict=True)
    return {
        key: round(value, decimals) + 0.0
        for key, value in solved
        if isinstance(variable := space.variables[key], Real) and not variable.step
    }
