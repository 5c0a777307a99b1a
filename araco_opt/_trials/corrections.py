"""Without noise, a later result for the same point corrects the earlier ones."""

from __future__ import annotations

import numpy as np

from araco_opt._space.goal import Goal
from araco_opt._space.search_space import keys_of
from araco_opt._trials.table import Trials


class Corrections:
    """Reads a table as it grows. A call that failed or gave the same corrects nothing."""

    def __init__(self, goal: Goal | None) -> None:
        self._goal, self._read = goal, 0
        self._standing: dict[bytes, list[int]] = {}  # by point, its calls with the latest result

    def new_in(self, trials: Trials) -> dict[int, int]:
        """Return the positions of the calls that are newly superseded, with those of the later."""
        positions = self._read + np.flatnonzero(trials[self._read :].supports_answer)
        self._read = len(trials)
        found: dict[int, int] = {}
        for position, key in zip(positions.tolist(), keys_of(trials.rows[positions]), strict=True):
            earlier = self._standing.setdefault(key, [])
            if earlier and not self._are_equal(trials, earlier[0], position):
                found |= dict.fromkeys(earlier, position)
                earlier.clear()
            earlier.append(position)
        return found

    def _are_equal(self, trials: Trials, first: int, second: int) -> bool:
        if self._goal is None:
            return bool(trials.values[first] == trials.values[second])
        before, after = map(self._goal.to_columns, trials.outputs[[first, second]])
        return np.array_equal(before, after, equal_nan=True)
