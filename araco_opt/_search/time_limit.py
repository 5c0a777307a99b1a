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
_START = 0.1  # of the limit; what starting workers and first fits take beyond this is not counted
_MOST_SHARE = 0.2  # of the limit, for one booster
_FEWEST_COSTS = 3  # candidates of a space, whose costs show how they vary
_FAR_FROM_END = 20  # times the slowest candidate; with so much left, none is predicted


class TimeLimit:
    """A candidate's *cost* is the seconds that its fits on all folds take together."""

    def __init__(self, seconds: float, workers: int, folds: int) -> None:
        self.clock, self._workers, self._folds = Clock(seconds), workers, folds
        self._rows: dict[int, list[ScoredCandidate]] = defaultdict(list)  # by space
        self._slowest = self._restored_seconds = 0.0
        self._has_begun = False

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

    @property
    def total_cost(self) -> float:
        return self.clock.limit * self._workers

    def cost(self, row: ScoredCandidate) -> float:
        return self._folds * (seconds_per_fit(row.fits) + _OVERHEAD)

    def seconds_of(self, rows: list[ScoredCandidate]) -> float:
        """Return what their fits have taken, without the folds that were skipped."""
        return sum(self.cost(row) * len(row.fits) / self._folds for row in rows)

    def note(self, rows: list[ScoredCandidate], is_restored: bool) -> None:
        """Take a finished batch. The first shows how long it took to get going."""
        self._rows[rows[0].candidate.space] += rows
        self._slowest = max(self._slowest, *map(self.cost, rows))
        seconds, fits = self.seconds_of(rows), sum(len(row.fits) for row in rows)
        if is_restored:
            self._restored_seconds += seconds / self._workers
        elif not self._has_begun:
            lost = self.clock.elapsed - seconds / fits * math.ceil(fits / self._workers)
            self.clock.began += max(lost - _START * self.clock.limit, 0)
            self._has_begun = True

    def can_start(self, batch: list[Candidate], source: CandidateSource, may_shorten: bool) -> int:
        """Return how many of the first candidates are expected to end in time.

        If it `may_shorten`, a booster that would take too much of the time gets fewer trees.
        """
        left = self.clock.left
        if left > _FAR_FROM_END * self._slowest * len(batch):
            return len(batch)
        costs = self._expected_costs(batch, source)
        for number, candidate in enumerate(batch if may_shorten else ()):
            if candidate.stages:
                most, cost = candidate.stages[0], costs[number]
                wanted = min(cost, _MOST_SHARE * self.total_cost)
                # What ends with under half of its trees says little.
                wanted = max(min(wanted, self.most_cost / (1 + _GRACE)), wanted / 2)
                source.set_trees(candidate, most * wanted / cost)
                costs[number] *= candidate.stages[0] / most
        if may_shorten and len(self._rows[batch[0].space]) < _FEWEST_COSTS:
            # It may well be quicker than the few before it. If not, its first fold shows that.
            costs /= min(_FEWEST_COSTS, math.ceil(self._folds / self._workers))
        in_time = (costs <= self.most_cost) & (costs.cumsum() <= left * self._workers)
        return int(in_time.cumprod().sum())

    def _expected_costs(self, batch: list[Candidate], source: CandidateSource) -> np.ndarray:
        """Of a booster, the cost of one tree is modelled."""
        space = batch[0].space
        if not (rows := self._rows[space]):
            return np.full(len(batch), self._slowest)
        trees = source.spaces[space].trees

        def size(candidate: Candidate) -> int:
            return (candidate.stages or [candidate.params[trees.name]])[0] if trees else 1

        points, scores = zip(*((row.candidate.row, row.score) for row in rows), strict=True)
        costs = np.array([self.cost(row) / size(row.candidate) for row in rows])
        known = Trials(rows=np.array(points), values=np.array(scores), costs=costs)
        expected = source.engine(space).expected_costs(np.array([c.row for c in batch]), known)
        return expected * np.array(list(map(size, batch)))

    def can_finish(self, seconds_per_fit: float, fits: int) -> bool:
        needed = seconds_per_fit * math.ceil(fits / self._workers)
        return self.clock.elapsed + needed <= (1 + _GRACE) * self.clock.limit
