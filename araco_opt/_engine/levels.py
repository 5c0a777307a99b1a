"""How a run's budgets are shared among the levels of a `Fidelity`. Without one, it has one level.

The coarse levels share a part of the budget, and are searched one after another. Each informs the
next as a related problem does. The last level has the rest. At the end, the answer is called at
each coarse level that was used, so that the result can show how they differ.

The plan follows from the calls and the budgets, so it has no state to save.
"""

from __future__ import annotations

import math
import sys

import numpy as np

from araco_opt._engine.spending import Spending
from araco_opt._engine.stopping import Stopping
from araco_opt._space.search_space import is_among
from araco_opt._space.space import Space
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.guided.settings import LEVELS
from araco_opt._trials.table import Trials


class LevelPlan:
    """`pending` has rows. `last` is the number of the level that counts."""

    def __init__(
        self, space: Space, trials: Trials, pending: np.ndarray, stopping: Stopping, clock: Budget
    ) -> None:
        self._space, self._stopping, self._time_spent = space, stopping, clock.spent or 0
        self.spending = Spending(space, trials, clock.expects_costs)
        self.last = space.level_count - 1
        self._rows = np.vstack([trials.rows, pending])
        self._told, self._asked = (self._count_by_level(each) for each in (trials.rows, self._rows))
        spent = self.spending.total + self.spending.of_rows(pending)
        self._cost_left = (stopping.max_cost or math.inf) - spent
        self._calls_left = (stopping.max_evals or sys.maxsize) - len(self._rows)

    @property
    def awaits_last_level(self) -> bool:
        return bool(self._asked[self.last] > self._told[self.last])

    @property
    def can_afford_last_level(self) -> bool:
        return self._affordable_at(self.last) > 0

    def next_calls(self) -> tuple[int, int]:
        """Return a level, and the most calls that may be asked at it now."""
        last, costs = self.last, self.spending.per_call
        if math.isnan(costs[last]) and not self._asked[last] and self._stopping.max_cost:
            return last, min(self.room_at(last), 1)  # to learn how much must be kept for it
        levels = self._open_levels()
        for place, level in enumerate(levels):
            quota = self._quota(level, place, len(levels))
            # The next level would have nothing to go by, while most of these calls are still out.
            is_early = 2 * self._told[level] < quota <= self._asked[level]
            wanted = quota if is_early else quota - int(self._asked[level])
            if (room := min(wanted, self.room_at(level))) > 0:
                return level, room
        return last, self.room_at(last)

    def room_at(self, level: int) -> int:
        """Return how many calls at a level fit the budgets, besides those that must be kept."""
        calls_left = self._calls_left - int(self._kept_from(level).sum())
        return max(min(self._affordable_at(level), calls_left), 0)

    def comparisons(self, answer: np.ndarray) -> np.ndarray:
        """Return the answer's row at the coarse levels that still lack it, as far as they fit."""
        rows = self._space.at_level(answer, np.flatnonzero(self._told[: self.last]))
        rows = rows[~is_among(rows, self._rows)][: max(self._calls_left, 0)]
        costs = np.cumsum([self.spending.of_rows(row[None]) for row in rows])
        return rows[(costs <= self._cost_left) | np.isclose(costs, self._cost_left, atol=0)]

    def _affordable_at(self, level: int) -> int:
        kept = float(np.nansum(self._kept_from(level) * self.spending.per_call))
        return self.spending.calls_within(self._cost_left - kept, level)

    def _kept_from(self, level: int) -> np.ndarray:
        """Mark the levels for which calls at this one must leave room for one more call.

        Above all, the last level gets a call. After that, the comparison of the levels is kept.
        """
        is_kept = self._asked > 0
        if level < self.last:
            is_kept[level], is_kept[self.last] = True, not self._asked[self.last]
        else:
            is_kept[self.last] = False
            is_kept &= bool(self._asked[self.last])
        return np.asarray(is_kept)

    def _open_levels(self) -> list[int]:
        """Return the coarse levels that are cheap enough to be of use, while any can be."""
        costs, points = self.spending.per_call, self._space.search_space.dimension + 1
        if self._told[self.last] >= LEVELS.enough_at_last * points:
            return []
        is_costly = costs[: self.last] > LEVELS.most_cost_ratio * costs[self.last]
        return np.flatnonzero(~is_costly).tolist()

    def _quota(self, level: int, place: int, count: int) -> int:
        """Return how many calls a level gets in all. It has this place among so many open ones."""
        search_space, stopping = self._space.search_space, self._stopping
        points, last_cost = search_space.dimension + 1, self.spending.per_call[self.last]
        if self._time_spent > LEVELS.shares[1] * (place + 1) / count:
            return 0
        calls = LEVELS.later_calls if place else LEVELS.first_calls
        most = min(calls * points, search_space.size)
        if stopping.max_evals:
            most = min(most, LEVELS.share_of_calls * stopping.max_evals / count)
        if not last_cost > 0:
            return int(most)
        budget = LEVELS.usual_cost * points * last_cost
        if stopping.max_cost:
            budget = float(np.clip(budget, *np.multiply(LEVELS.shares, stopping.max_cost)))
            # The last level can spend only whole calls, so the coarse ones get the remainder.
            at_last = max(round((stopping.max_cost - budget) / last_cost), 1)
            budget = stopping.max_cost - at_last * last_cost
        for_comparison = 1
        return int(min(most, self.spending.calls_within(budget / count, level) - for_comparison))

    def _count_by_level(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._space.levels_of(rows), minlength=self.last + 1)[: self.last + 1]
