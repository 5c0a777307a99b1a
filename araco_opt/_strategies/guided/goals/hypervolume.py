"""The goal with several objectives: a Pareto front that dominates as much volume as it can."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from araco_opt._fronts import typical_range
from araco_opt._models.algebra import distances
from araco_opt._models.gp import IndependentGPs
from araco_opt._strategies.guided.goals.base import SearchGoal, Utility
from araco_opt._strategies.guided.goals.ehvi import ExpectedHypervolumeImprovement
from araco_opt._strategies.guided.goals.pareto import ParetoRanking
from araco_opt._strategies.guided.settings import ALLOCATION, HYPERVOLUME
from araco_opt._trials.observations import Observations


class HypervolumeGoal(SearchGoal):
    """Until a call is feasible, the best is the one with the least violation."""

    fits_trust_region = False
    allocation_prior = ALLOCATION.front
    _last: tuple[Observations, ParetoRanking] | None = None

    def losses(self, calls: Observations) -> np.ndarray:
        return calls.outputs[:, : len(self.layout.signs)] * self.layout.signs

    def with_losses(self, outputs: np.ndarray, losses: np.ndarray) -> np.ndarray:
        return np.hstack([losses * self.layout.signs, self.layout.limited(outputs)])

    def best(self, seen: Observations) -> np.ndarray:
        return self._ranking(seen).front

    def sorted(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        return rows[self._ranking(seen).ranks[rows].argsort()]

    def improves(self, seen: Observations, rows: np.ndarray, incumbent: int) -> np.ndarray:
        return np.isin(rows, self.best(seen))

    def targets(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        return self._ranking(seen).scaled[rows]

    def utility(self, model: IndependentGPs, best: np.ndarray, rng: np.random.Generator) -> Utility:
        """The reference point is mostly near the front, and at times far, to find more of it."""
        least, most = HYPERVOLUME.reference_margins
        margin = least * (most / least) ** (rng.random() ** 2)
        return ExpectedHypervolumeImprovement(model, best, np.full(best.shape[1], 1 + margin))

    def without_outliers(self, seen: Observations, confirmed: int) -> Observations:
        """Give a lone extreme call its nearest neighbour's outputs, or it would bend the front."""
        rows, is_outlier = np.flatnonzero(~seen.failed), np.zeros(len(seen), dtype=bool)
        for column in self.losses(seen)[rows].T if len(rows) else ():
            low, high = typical_range(column)
            for extreme in (column < low, column > high):
                if extreme.sum() <= 1 + len(rows) * HYPERVOLUME.outlier_rate:
                    is_outlier[rows] |= extreme
        outliers, others = np.flatnonzero(is_outlier[:confirmed]), rows[~is_outlier[rows]]
        if not (len(outliers) and len(others)):
            return seen
        spans, sources = np.ptp(seen.points, axis=0), np.arange(len(seen))
        scaled = seen.points / np.where(spans > 0, spans, 1)
        sources[outliers] = others[distances(scaled[outliers], scaled[others]).argmin(axis=1)]
        return replace(seen[sources], points=seen.points)

    def losses_of(self, seen: Observations, targets: np.ndarray) -> np.ndarray:
        scaled, losses = self._scales(seen)
        return np.column_stack(list(map(np.interp, targets.T, scaled, losses)))

    def targets_of(self, seen: Observations, outputs: np.ndarray) -> np.ndarray:
        scaled, losses = self._scales(seen)
        given = outputs[:, : len(losses)] * self.layout.signs
        targets = np.column_stack(list(map(np.interp, given.T, losses, scaled)))
        return np.where((losses[:, 0] <= given) & (given <= losses[:, -1]), targets, np.nan)

    def extent(self, seen: Observations) -> np.ndarray:
        """A front of few calls is joined by the next best, which show where it may lie."""
        ranking, few = self._ranking(seen), seen.points.shape[1] + 3
        is_next = (len(ranking.front) <= ranking.ranks) & (ranking.ranks < few) & ~seen.failed
        return np.append(ranking.proper, np.flatnonzero(is_next))

    def _scales(self, seen: Observations) -> np.ndarray:
        """Return each objective's targets in rising order, and the losses that they stand for."""
        both = np.array([self._ranking(seen).scaled, self.losses(seen)])[:, ~seen.failed]
        return np.sort(both, axis=1).transpose(0, 2, 1)

    def _ranking(self, seen: Observations) -> ParetoRanking:
        if self._last is None or self._last[0] is not seen:  # each turn needs it several times
            self._last = seen, ParetoRanking(self.losses(seen), seen.violations)
        return self._last[1]
