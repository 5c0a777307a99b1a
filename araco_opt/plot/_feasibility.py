"""Where along a slice the limits are met or missed, and where the calls cannot tell."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.space import Space
from araco_opt.plot._calls import ModelledCalls
from araco_opt.plot._surface import Surface

_MOST_ELEMENTS = 8  # of an array that get a model each; a longer one has a model of its worst


class Feasibility:
    """A result holds no cheap constraints, so it is doubtful unless they are given again."""

    def __init__(self, calls: ModelledCalls, constraints: Any) -> None:
        result, self._calls = calls.result, calls
        self._space = Space(dict(result.variables), constraints)
        self._lacks_constraints = bool(result.get("has_constraints")) and constraints is None
        self._models: list[tuple[Surface, float, float]] = []
        for name, (low, high) in result.get("subject_to", {}).items():
            values = result.output_history[name][calls.positions].reshape(len(calls.positions), -1)
            values = values[:, ~np.isnan(values).all(axis=0)]  # gaps in the data
            if low == high and np.isin(values[~np.isnan(values)], (0, 1)).all():  # pass or fail
                low, high = low - 0.5, high + 0.5
            if values.shape[1] > _MOST_ELEMENTS:
                worst = np.maximum(low - values, values - high).max(axis=1)
                self._models.append((Surface(calls, worst), -np.inf, 0))
                continue
            sign = 1 if high < np.inf else -1
            self._models += [(Surface(calls, column, sign), low, high) for column in values.T]

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that are missed, and those that are doubtful. The others are feasible."""
        missed = ~self._space.allows(rows)
        is_met = np.full(len(rows), not self._lacks_constraints)
        for surface, low, high in self._models:
            found = surface.at(rows)
            missed |= found.is_tested & ((found.high < low) | (found.low > high))
            is_met &= found.is_tested & (low <= found.low) & (found.high <= high)
        if self._models:
            is_met &= ~self._calls.are_near_failures(rows)
        return missed, ~(missed | is_met)
