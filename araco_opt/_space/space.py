"""Convert between the three forms of a point.

A *point* is what users see: a row of an array, or a dict. A *row* holds one float for each
variable, in the user's units, with a choice held by its index. *Coordinates* are what
strategies see: a row without its constants, and with log variables as logarithms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from araco_opt._checks import check_callable
from araco_opt._space.parsing import Key, Variables
from araco_opt._space.region import Region
from araco_opt._space.variables import (
    LARGEST_INTEGER,
    LARGEST_REAL,
    Categorical,
    Real,
    Variable,
    hard_limits,
)

Constraint = Callable[[Any], Any]

_FAR_WIDTHS = 1e30
_FAR_FACTOR = 1e100
_HALF_CELL = 0.499  # gives the end values of a whole-number range a full share of it


class Space:
    def __init__(self, variables: Variables, constraints: Any = None) -> None:
        self.variables = variables
        self.keys = list(variables)
        self.named = isinstance(self.keys[0], str)
        self.constraints = _checked_constraints(constraints)
        kinds = list(variables.values())
        self.start_low, self.start_high, self.lower, self.upper = np.array(
            [_extent(variable) for variable in kinds], dtype=float
        ).T
        self.log = np.array([getattr(variable, "log", False) for variable in kinds])
        self.whole = np.array([not isinstance(variable, Real) for variable in kinds])
        self.ordered = np.array([not isinstance(variable, Categorical) for variable in kinds])
        self.start_widths = self.start_high - self.start_low
        self.free = self.start_widths > 0
        self.far_low, self.far_high = self._far_limits()
        self._open_ends = np.where(
            np.isinf([self.lower, self.upper]), [self.far_low, self.far_high], np.nan
        )
        self.region = self._region()
        self._plain = bool(self.free.all() and not self.log.any())

    def _far_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Close each open side far away, so that every number stays finite."""
        largest = np.where(self.whole, LARGEST_INTEGER, LARGEST_REAL)
        with np.errstate(over="ignore"):
            reach = self.start_widths * _FAR_WIDTHS
            low = np.where(self.log, self.start_low / _FAR_FACTOR, self.start_low - reach)
            high = np.where(self.log, self.start_high * _FAR_FACTOR, self.start_high + reach)
        low = np.maximum(low, np.where(self.log, np.finfo(float).smallest_subnormal, -largest))
        return (
            np.where(np.isinf(self.lower), low, self.lower),
            np.where(np.isinf(self.upper), np.minimum(high, largest), self.upper),
        )

    def _region(self) -> Region:
        margins = self._margins if self.constraints else None
        if not self.free.any():  # one point, which strategies see as a single category
            zero, yes = np.zeros(1), np.ones(1, dtype=bool)
            return Region(zero, zero, zero, zero, yes.astype(int), yes, ~yes, margins)
        pad = np.where(self.whole, _HALF_CELL, 0.0)
        edges = [
            self.start_low - pad,
            self.start_high + pad,
            self.far_low - pad,
            self.far_high + pad,
        ]
        start_low, start_high, low, high = self.to_coordinates(np.array(edges))
        categories = np.where(self.ordered, 0, self.upper + 1).astype(int)
        flags = categories[self.free], self.whole[self.free], self.log[self.free]
        return Region(start_low, start_high, low, high, *flags, margins)

    def to_coordinates(self, rows: np.ndarray) -> np.ndarray:
        if not self.free.any():
            return np.zeros((len(rows), 1))
        values = np.ascontiguousarray(rows[:, self.free])
        return np.log(values, out=values, where=self.log[self.free]) + 0.0

    def to_rows(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the rows for coordinates that the region has snapped."""
        if self._plain:
            return coordinates.copy()
        rows = np.tile(self.start_low, (len(coordinates), 1))
        if self.free.any():
            values = np.exp(coordinates, out=coordinates.copy(), where=self.region.log)
            # exp(log(bound)) is not always the bound, and a bound must be reached exactly.
            values = np.where(coordinates <= self.region.low, -np.inf, values)
            rows[:, self.free] = np.where(coordinates >= self.region.high, np.inf, values)
        rows[:, self.whole] = np.rint(rows[:, self.whole])
        return np.clip(rows, self.far_low, self.far_high)

    def to_points(self, rows: np.ndarray) -> Any:
        if not self.named:
            return rows.copy()
        variables = self.variables.items()
        return [
            {
                key: user_value(kind, value)
                for (key, kind), value in zip(variables, row, strict=True)
            }
            for row in rows.tolist()
        ]

    def to_ranges(self, low: np.ndarray, high: np.ndarray) -> Any:
        """Return a box of rows as users write a domain."""
        if not self.named:
            return np.column_stack([low, high])
        return {
            key: list(variable.choices)
            if isinstance(variable, Categorical)
            else (user_value(variable, first), user_value(variable, last))
            for (key, variable), first, last in zip(self.variables.items(), low, high, strict=True)
        }

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Tell which rows are within the bounds and meet the constraints."""
        allowed = np.asarray(((self.far_low <= rows) & (rows <= self.far_high)).all(axis=1))
        if self.constraints and allowed.any():
            allowed[allowed] = (self._row_margins(rows[allowed]) >= 0).all(axis=1)
        return allowed

    def outside_start(self, row: np.ndarray) -> list[Key]:
        return self._keys_where((row < self.start_low) | (row > self.start_high))

    def on_bounds(self, row: np.ndarray) -> list[Key]:
        return self._keys_where(((row == self.lower) | (row == self.upper)) & self.free)

    def diverged(self, row: np.ndarray) -> bool:
        """Tell whether a variable has run as far along an open side as it can."""
        return bool((row == self._open_ends).any())

    def _keys_where(self, mask: np.ndarray) -> list[Key]:
        return [self.keys[column] for column in np.flatnonzero(mask & self.ordered)]

    def _margins(self, coordinates: np.ndarray) -> np.ndarray:
        return self._row_margins(self.to_rows(coordinates))

    def _row_margins(self, rows: np.ndarray) -> np.ndarray:
        # Each constraint gets its own copy of the points, in case it changes them.
        return np.column_stack(
            [
                _margin_columns(number, [constraint(point) for point in self.to_points(rows)])
                for number, constraint in enumerate(self.constraints)
            ]
        )


def user_value(variable: Variable, value: float) -> Any:
    if isinstance(variable, Categorical):
        return variable.choices[int(value)]
    return float(value) if isinstance(variable, Real) else int(value)


def _extent(variable: Variable) -> tuple[float, float, float, float]:
    if isinstance(variable, Categorical):
        return 0, len(variable.choices) - 1, 0, len(variable.choices) - 1
    return variable.low, variable.high, *hard_limits(variable)


def _checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    listed = tuple(constraints) if isinstance(constraints, Sequence) else (constraints,)
    for constraint in listed:
        check_callable("Each of constraints", constraint)
    return listed


def _margin_columns(number: int, returned: list[Any]) -> np.ndarray:
    values = np.asarray(returned)
    if values.dtype.kind not in "fiu":
        # False >= 0 holds, so a yes-or-no constraint would pass everything.
        raise TypeError(
            f"Constraint {number} returned {returned[0]!r}. It must return a number, or an array "
            "of them, that is >= 0 where the point is feasible: for x < 3, return 3 - x."
        )
    return values.reshape(len(returned), math.prod(values.shape[1:])).astype(float)
