"""Keep a search within `max_time`, by what its fits have taken so far."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from araco_opt._runners.clock import Clock
from araco_opt._search.candidates import Candidate, CandidateSource
from araco_opt._search.fits import seconds_per_fit
from araco_opt._search.record import ScoredCandidate
from araco_opt._trials.table import Trials

_OVERHEAD = 0.01  # seconds around each fit, so that no candidate seems to be free
_GRACE = 0.05  # of the limit, for fits that are under way at its end
_FAR_FROM_END = 20  # times the slowest candidate; with so much left, none is predicted


class TimeLimit:
    """A candidate's *cost* is the seconds that its fits on all folds take together."""

    def __init__(self, seconds: float, workers: int, folds: int) -> None:
        self.clock, self._workers, self._folds = Clock(seconds), workers, folds
        self._rows: dict[int, list[ScoredCandidate]] = defaultdict(list)  # by space
        self._slowest = self._restored_seconds = 0.0

    @property
    def is_past_grace(self) -> bool:
        return self.clock.elapsed > (1 + _GRACE) * self.clock.limit

    @property
    def spent(self) -> float:
        """The share of the time that is gone, that of a checkpoint's fits included."""
        earlier = self._restored_seconds
        return (earlier + self.clock.elapsed) / (earlier + self.clock.limit)

    @property
    def most_cost(self) -> float:
        """That of a candidate which would just end in time."""
        return max(self.clock.left, 0) * self._folds / math.ceil(self._folds / self._workers)

    def cost(self, row: ScoredCandidate) -> float:
        return self._folds * (seconds_per_fit(row.fits) + _OVERHEAD)

    def note(self, row: ScoredCandidate, is_restored: bool) -> None:
        self._rows[row.candidate.space].append(row)
        self._slowest = max(self._slowest, cost := self.cost(row))
        if is_restored:
            self._restored_seconds += cost * len(row.fits) / self._folds / self._workers

    def can_start(self, batch: list[Candidate], source: CandidateSource) -> int:
        """Return how many of the first candidates are expected to end in time."""
        rows, left = self._rows[batch[0].space], self.clock.left
        if left > _FAR_FROM_END * self._slowest * len(batch):
            return len(batch)
        costs = np.full(len(batch), self._slowest)
        if rows:
            points, scores = zip(*((row.candidate.row, row.score) for row in rows), strict=True)
            spent = np.array(list(map(self.cost, rows)))
            known = Trials(rows=np.array(points), values=np.array(scores), costs=spent)
            new = np.array([each.row for each in batch])
            costs = source.engine(batch[0].space).expected_costs(new, known)
        in_time = (costs <= self.most_cost) & (costs.cumsum() <= left * self._workers)
        return int(in_time.cumprod().sum())

    def can_finish(self, seconds_per_fit: float, fits: int) -> bool:
        needed = seconds_per_fit * math.ceil(fits / self._workers)
        return self.clock.elapsed + needed <= (1 + _GRACE) * self.clock.limit
