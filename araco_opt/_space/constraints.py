"""The `constraints` argument: cheap functions of a point, and linear equalities."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from araco_opt._checks import check_callable
from araco_opt._space.parsing import Key, Variables
from araco_opt._space.variables import Choices

# Relative to the sum of the terms' magnitudes, since typed or printed points are rounded.
_TOLERANCE = 1e-6


@dataclass
class Linear:
    """``low <= matrix @ row <= high``"""

    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def only(self, kept: np.ndarray) -> Linear:
        return Linear(self.matrix[kept], self.low[kept], self.high[kept])

    def margins(self, rows: np.ndarray) -> np.ndarray:
        return _inside(rows @ self.matrix.T, self.low, self.high)

    def nearly_met(self, rows: np.ndarray, allowance: np.ndarray | float = 0) -> np.ndarray:
        sums, slack = rows @ self.matrix.T, _TOLERANCE * np.abs(rows) @ np.abs(self.matrix.T)
        slack = np.maximum(slack, allowance)
        return np.asarray(((self.low - slack <= sums) & (sums <= self.high + slack)).all(axis=1))


class Constraints:
    """`count` is the number given. Linear ones are split into equalities and inequalities."""

    def __init__(self, given: Any, variables: Variables) -> None:
        listed = [] if given is None else list(given) if isinstance(given, Sequence) else [given]
        self.given, self.count = listed, len(listed)
        self._functions = {
            number: _function(each)
            for number, each in enumerate(listed)
            if not isinstance(each, LinearConstraint)
        }
        given_linear = [each for each in listed if isinstance(each, LinearConstraint)]
        linear = _stacked(given_linear, variables)
        self.equalities = linear.only(linear.low == linear.high)
        self._inequalities = linear.only(linear.low < linear.high)

    def for_variables(self, before: list[Key], now: list[Key]) -> list[Any]:
        """Return the given constraints, with the columns of linear ones in the new order."""
        if before == now:
            return self.given
        moves = np.array([[was == key for key in now] for was in before], dtype=float)
        return [
            _reordered(each, moves) if isinstance(each, LinearConstraint) else each
            for each in self.given
        ]

    def margins(self, rows: np.ndarray, to_points: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Return columns that are >= 0 where the inequalities are met."""
        # Each function gets its own copy of the points, in case it changes them.
        columns = [
            _margin_columns(number, [function(point) for point in to_points(rows)])
            for number, function in self._functions.items()
        ]
        return np.column_stack([*columns, self._inequalities.margins(rows)])


def _reordered(constraint: LinearConstraint, moves: np.ndarray) -> LinearConstraint:
    if (abs(constraint.A) @ (1 - moves.sum(axis=1))).any():
        raise ValueError(
            "A LinearConstraint uses a variable that the new domain lacks. Pass new constraints=."
        )
    return LinearConstraint(constraint.A @ moves, constraint.lb, constraint.ub)


def _inside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return a margin for each side that is not open."""
    low, high = (np.broadcast_to(side, values.shape[-1:]) for side in (low, high))
    closed = np.isfinite(np.append(low, high))
    return np.concatenate([values - low, high - values], axis=-1)[..., closed]


def _function(constraint: Any) -> Callable[[Any], Any]:
    if not isinstance(constraint, NonlinearConstraint):
        check_callable("Each of constraints", constraint)
        return constraint
    if np.any(np.equal(constraint.lb, constraint.ub)):
        raise ValueError(
            "Of the constraints, only a LinearConstraint can be an equality. Return the function's "
            "value as an output, and give it equal limits in subject_to."
        )
    return partial(_between, constraint.fun, np.asarray(constraint.lb), np.asarray(constraint.ub))


def _between(fun: Callable[[Any], Any], low: np.ndarray, high: np.ndarray, point: Any) -> Any:
    return _inside(np.ravel(fun(point)), low, high)


def _stacked(constraints: list[LinearConstraint], variables: Variables) -> Linear:
    parts = [(np.empty((0, len(variables))), np.empty(0), np.empty(0))]
    for each in constraints:
        matrix = np.atleast_2d(each.A.toarray() if issparse(each.A) else each.A).astype(float)
        if matrix.shape[1] != len(variables):
            raise ValueError(
                f"A LinearConstraint needs a column for each of the {len(variables)} variables, in "
                f"their order, but has {matrix.shape[1]}."
            )
        low = np.broadcast_to(each.lb, len(matrix)).astype(float)
        high = np.broadcast_to(each.ub, len(matrix)).astype(float)
        can_be_met = (low <= high) & (low < np.inf) & (high > -np.inf)
        if not (np.isfinite(matrix).all() and can_be_met.all()):
            raise ValueError("A LinearConstraint needs finite coefficients, and lb <= ub.")
        for (key, variable), column in zip(variables.items(), matrix.T, strict=True):
            if (isinstance(variable, Choices) or variable.when) and column.any():
                kind = "is a choice" if isinstance(variable, Choices) else "does not always apply"
                raise ValueError(f"{key!r} {kind}, so its column in a LinearConstraint must be 0.")
        parts.append((matrix, low, high))
    return Linear(*map(np.concatenate, zip(*parts, strict=True)))


def _margin_columns(number: int, returned: list[Any]) -> np.ndarray:
    values = np.asarray(returned)
    if values.dtype.kind not in "fiu":
        # False >= 0 holds, so a yes-or-no constraint would pass everything.
        raise TypeError(
            f"Constraint {number} returned {returned[0]!r}. It must return a number, or an array "
            "of them, that is >= 0 where the point is feasible: for x < 3, return 3 - x."
        )
    return values.reshape(len(returned), math.prod(values.shape[1:])).astype(float)
