"""Number the values of stepped variables and of lists, so that strategies see whole numbers."""

from __future__ import annotations

import math
from collections.abc import Container
from fractions import Fraction

import numpy as np

from araco_opt._space.variables import NumberList, Range, Variable

_SIMPLE_DENOMINATOR = 10**6
_ROUNDING = 1e-9  # of a step


class Steps:
    """Numbers the values ``low + k·step``. The least positive one is 1, which suits a log scale."""

    def __init__(self, low: float, step: float) -> None:
        start, stride = _as_written(low), _as_written(step)
        origin = start - math.ceil(start / stride) * stride
        self._denominator = origin.denominator * stride.denominator
        self._origin, self._stride = (int(each * self._denominator) for each in (origin, stride))
        self._float_origin, self.step = float(origin), step

    def positions(self, values: np.ndarray) -> np.ndarray:
        """Return the numbers, with fractions for values between steps."""
        return (values - self._float_origin) / self.step

    def values(self, numbers: np.ndarray) -> np.ndarray:
        """Return the values. Integer arithmetic gives the float nearest a decimal like 0.35."""
        return np.array(
            [(self._origin + int(n) * self._stride) / self._denominator for n in numbers.tolist()]
        )

    def within(self, low: float, high: float) -> np.ndarray:
        """Return the first and the last value in an interval, whose ends may be infinite."""
        ends = np.array([low, high], dtype=float)
        positions, closed = self.positions(ends), np.isfinite(ends)
        slack = _ROUNDING + 4 * np.finfo(float).eps * np.abs(np.where(closed, positions, 0))
        numbers = np.array([np.ceil(positions[0] - slack[0]), np.floor(positions[1] + slack[1])])
        ends[closed] = self.values(numbers[closed])
        return ends.clip(low, high)


class Numbering:
    """Converts rows to *cells* and back.

    Cells hold a stepped value by its number, and a list's number by its rank. A list that also has
    other choices, such as None, gets a second cell after those of all variables: 0 for a number,
    and 1, 2, ... for the others, which have no place in the order.

    Attributes
    ----------
    steps, lists : the stepped variables and the lists of numbers, by column.
    mixed : the columns of the lists that have a second cell.
    """

    def __init__(self, variables: list[Variable], fixed: Container[int] = ()) -> None:
        columns = [(column, each) for column, each in enumerate(variables) if column not in fixed]
        self.steps = {
            column: Steps(each.low, each.step)
            for column, each in columns
            if isinstance(each, Range) and each.step is not None
        }
        self.lists = {column: each for column, each in columns if isinstance(each, NumberList)}
        self.mixed = [column for column, each in self.lists.items() if each.others]
        self.is_used, self._width = bool(self.steps or self.lists), len(variables)

    def to_cells(self, rows: np.ndarray) -> np.ndarray:
        if not self.is_used:
            return rows
        cells, kinds = self.positions(rows), []
        for column in self.steps:
            cells[:, column] = np.rint(cells[:, column])
        for column, each in self.lists.items():
            ranks = each.ranks[rows[:, column].astype(int)]
            cells[:, column] = np.minimum(ranks, each.count - 1)
            kinds += [ranks - cells[:, column]] if each.others else []
        return np.column_stack([cells, *kinds])

    def to_rows(self, cells: np.ndarray) -> np.ndarray:
        rows, kinds = cells[:, : self._width].copy(), iter(cells[:, self._width :].T)
        for column, steps in self.steps.items():
            rows[:, column] = steps.values(cells[:, column])
        for column, each in self.lists.items():
            kind = next(kinds) if each.others else 0
            ranks = np.where(kind, each.count - 1 + kind, cells[:, column])
            rows[:, column] = each.order[ranks.astype(int)]
        return rows

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with stepped values as their numbers, not rounded."""
        positions = rows.copy()
        for column, steps in self.steps.items():
            positions[:, column] = steps.positions(rows[:, column])
        return positions


def _as_written(number: float) -> Fraction:
    """Return the fraction that the user meant: 1/20 for 0.05, and 1/3 for ``1 / 3``."""
    simple = Fraction(number).limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(number))
