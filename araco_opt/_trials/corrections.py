"""Without noise, a later result for the same point corrects the earlier ones."""

from __future__ import annotations

import numpy as np

from araco_opt._space.goal import Goal
from araco_opt._space.search_space import keys_of
from araco_opt._trials.history import History


class Corrections:
    """Reads a history as it grows. A call that failed or gave the same corrects nothing."""

    def __init__(self, goal: Goal | None) -> None:
        self._goal, self._read = goal, 0
        self._standing: dict[bytes, list[int]] = {}  # by point, its calls with the latest result

    def new_in(self, history: History) -> dict[int, int]:
        """Return the positions of the calls that are newly superseded, with those of the later."""
        calls, first = history.calls, self._read
        found: dict[int, int] = {}
        counts = calls["allowed"][first:] & ~np.isnan(calls["values"][first:])
        positions, self._read = first + np.flatnonzero(counts), len(calls)
        for position, key in zip(
            positions.tolist(), keys_of(calls["rows"][positions]), strict=True
        ):
            earlier = self._standing.setdefault(key, [])
            if earlier and not self._are_equal(history, earlier[0], position):
                found |= dict.fromkeys(earlier, position)
                earlier.clear()
            earlier.append(position)
        return found

    def _are_equal(self, history: History, first: int, second: int) -> bool:
        if self._goal is None:
            return bool(history.calls["values"][first] == history.calls["values"][second])
        columns = (self._goal.to_columns(history.outputs[each]) for each in (first, second))
        return np.array_equal(next(columns), next(columns), equal_nan=True)
