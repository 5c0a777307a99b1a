"""Distinguish a region in which calls raise from an outage, in which all calls raise.

After a streak of exceptions, a health check calls the best point again. If that raises too, it is
an outage.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from araco_opt._engine.outcome import Outcome
from araco_opt._runners.task import Task
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._trials.history import History

# A streak triggers a health check once it is this unlikely at the run's earlier failure rate. So a
# simulator that often crashes is seldom checked, and hardly ever taken to be down.
_SIGNIFICANCE = 1e-5
_LEAST_STREAK, _MOST_STREAK = 6, 50


@dataclass
class OutageWatch:
    """`streak` has the tasks that raised and were handed out after every task that returned."""

    streak: list[Task] = field(default_factory=list)
    error: str | None = None  # of a failed health check; set only in an outage
    is_checking: bool = False
    _last_returned: int = -1

    def note(self, task: Task) -> None:
        """Update the streak when a task is told."""
        self.is_checking &= not task.is_health_check
        if task.raised and (task.number > self._last_returned or self.error):
            self.streak.append(task)
        elif not (task.raised or self.error):
            self._last_returned = max(self._last_returned, task.number)
            self.streak = [each for each in self.streak if each.number > task.number]

    def needs_health_check(self, history: History) -> bool:
        if len(self.streak) < _LEAST_STREAK or self.is_checking or history.best is None:
            return False
        calls = sum(len(task.asked) for task in self.streak)
        rate = (history.nfail - calls + 1) / (history.nfev - calls + 2)
        return len(self.streak) >= min(math.log(_SIGNIFICANCE) / math.log(rate), _MOST_STREAK)

    def note_health_check(self, health_check: Task) -> None:
        """Declare an outage if this health check, which has just ended, raised too."""
        if health_check.raised and health_check.told and len(self.streak) >= _LEAST_STREAK:
            self.error = health_check.told.errors[0]

    def without_streak(self, outcome: Outcome, checkpoint: Checkpoint | None) -> Outcome:
        """Remove the calls that raised during the outage: they say nothing about their points."""
        ids = np.concatenate([task.asked.ids for task in self.streak])
        if checkpoint:
            checkpoint.retract(ids)
        return replace(
            outcome,
            history=outcome.history.without_failures(ids),
            stop_reason="outage",
            detail=f"Those {len(ids)} calls are not counted. The error: {self.error}",
        )
