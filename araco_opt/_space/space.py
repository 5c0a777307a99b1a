"""Convert between the three forms of a point.

A *point* is what users see: a row of an array, or a dict. A *row* holds one float for each
variable, in the user's units, with a choice held by its index. *Coordinates* are what
strategies see: a row with log variables as logarithms, and without constants or the variables that
linear equalities are solved for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.constraints import Constraints
from araco_opt._space.elimination import Elimination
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

_FAR_WIDTHS = 1e30
_FAR_FACTOR = 1e100
_ROUNDING = 1e-14
_HALF_CELL = 0.499  # gives the end values of a whole-number range a full share of it


class Space:
    def __init__(self, variables: Variables, constraints: Any = None) -> None:
        self.variables = variables
        self.keys = list(variables)
        self.named = isinstance(self.keys[0], str)
        self.constraints = Constraints(constraints, variables)
        kinds = list(variables.values())
        self.start_low, self.start_high, self.lower, self.upper = np.array(
            [_extent(variable) for variable in kinds], dtype=float
        ).T
        self.log = np.array([getattr(variable, "log", False) for variable in kinds])
        self.whole = np.array([not isinstance(variable, Real) for variable in kinds])
        self.ordered = np.array([not isinstance(variable, Categorical) for variable in kinds])
        self.start_widths = self.start_high - self.start_low
        self._elimination = Elimination(
            self.constraints.equalities, self.start_low, self.start_widths, self.whole
        )
        self.dependent = self._elimination.dependent
        self.free = (self.start_widths > 0) & ~self.dependent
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
        margins = self._margins if self.constraints.count else None
        if not self.free.any():  # one point, which strategies see as a single category
            zero, yes = np.zeros(1), np.ones(1, dtype=bool)
            return Region(zero, zero, zero, zero, yes.astype(int), yes, ~yes, margins)
        pad = np.where(self.whole, _HALF_CELL, 0.0)
        low, high = self.start_low, self.start_high
        if self.dependent.any():
            low, high = self._elimination.centred(low, high)
        edges = [low - pad, high + pad, self.far_low - pad, self.far_high + pad]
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
        rows = np.clip(rows, self.far_low, self.far_high)
        if self.dependent.any():
            rows[:, self.dependent] = self._elimination.solve(rows)
            rows = self._rounded(rows)
        return rows

    def to_box(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the lower and the upper row of a box of coordinates."""
        rows = self.to_rows(self.region.snap(np.array([low, high])))
        if self.dependent.any():
            rows[:, self.dependent] = self._elimination.span(*rows)
            rows = self._rounded(rows)
        return rows

    def _rounded(self, rows: np.ndarray) -> np.ndarray:
        return np.clip(np.where(self.whole, np.rint(rows), rows), self.far_low, self.far_high) + 0.0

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
        allowed &= self.constraints.equalities.nearly_met(rows)
        if self.constraints.count and allowed.any():
            margins = self.constraints.margins(rows[allowed], self.to_points)
            allowed[allowed] = (margins >= 0).all(axis=1)
        return allowed

    def outside_start(self, row: np.ndarray) -> list[Key]:
        return self._keys_where((row < self.start_low) | (row > self.start_high))

    def on_bounds(self, row: np.ndarray) -> list[Key]:
        return self._keys_where(
            ((row == self.lower) | (row == self.upper)) & (self.start_widths > 0)
        )

    def diverged(self, row: np.ndarray) -> bool:
        """Tell whether a variable has run as far along an open side as it can."""
        return bool((row == self._open_ends).any())

    def _keys_where(self, mask: np.ndarray) -> list[Key]:
        return [self.keys[column] for column in np.flatnonzero(mask & self.ordered)]

    def _margins(self, coordinates: np.ndarray) -> np.ndarray:
        rows = self.to_rows(coordinates)
        margins = self.constraints.margins(rows, self.to_points)
        if not self.dependent.any():
            return margins
        # A dependent variable's bounds, and its being whole, are constraints on the others.
        solved, dependent = self._elimination.solve(rows), self.dependent
        slack = _ROUNDING * (np.abs(rows) @ np.abs(self._elimination.rates) + np.abs(solved))
        room = np.hstack([solved - self.far_low[dependent], self.far_high[dependent] - solved])
        unwhole = (slack - np.abs(solved - np.rint(solved)))[:, self.whole[dependent]]
        stays_positive = np.concatenate([self.log[dependent], np.zeros_like(self.log[dependent])])
        return np.hstack([margins, room + np.tile(slack, 2) * ~stays_positive, unwhole])


def user_value(variable: Variable, value: float) -> Any:
    if isinstance(variable, Categorical):
        return variable.choices[int(value)]
    return float(value) if isinstance(variable, Real) else int(value)


def _extent(variable: Variable) -> tuple[float, float, float, float]:
    if isinstance(variable, Categorical):
        return 0, len(variable.choices) - 1, 0, len(variable.choices) - 1
    return variable.low, variable.high, *hard_limits(variable)
