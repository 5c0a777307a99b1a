"""Rank calls with several objectives, by nondominated sorting (Deb and others, 2002)."""

from __future__ import annotations

import numpy as np

from araco_opt._fronts import front_numbers, is_nondominated, typical_range
from araco_opt._models.algebra import HUGE
from araco_opt._strategies.guided.settings import HYPERVOLUME


class ParetoRanking:
    """`losses` has a column for each objective. At least one call has not failed.

    Attributes
    ----------
    ranks : each call's place, from 0: by its front, newest first, and then by its violation.
    front : the rows of the feasible calls that none dominates, or else of the least violation.
    proper : those that are not in the front's flat tails, where much is lost for next to no gain.
    scaled : the losses, from 0 to 1 across the front and with extreme values compressed.
    """

    def __init__(self, losses: np.ndarray, violations: np.ndarray) -> None:
        count, usable = len(losses), violations < np.inf
        self.scaled = np.full(losses.shape, np.nan)
        self.scaled[usable] = np.column_stack([_compressed(column) for column in losses[usable].T])
        # A call that only repeats another's values, as on a plateau, must not stretch the box.
        rows = np.flatnonzero(violations == 0)
        rows = rows[np.unique(self.scaled[rows], axis=0, return_index=True)[1]]
        numbers = np.full(count, count)
        if len(rows):
            numbers[rows] = front_numbers(self.scaled[rows])
        ages = np.arange(count) * np.where(numbers < count, -1, 1)
        order = np.lexsort((ages, violations, numbers))
        self.ranks = order.argsort()
        self.front = self.proper = np.flatnonzero(numbers == 0) if len(rows) else order[:1]
        if len(rows):
            self._scale(usable)

    def _scale(self, usable: np.ndarray) -> None:
        front = self.scaled[self.front]
        low, spans = front.min(axis=0), np.ptp(front, axis=0)
        shares = (front - low) / np.where(spans > 0, spans, 1)
        traded = shares + HYPERVOLUME.min_trade_off * shares.sum(axis=1, keepdims=True)
        self.proper = self.front[is_nondominated(traded)]
        spans = self.scaled[self.proper].max(axis=0) - low
        # A front of few calls says little of the true one's extent, so the other calls count too.
        usual = np.quantile(np.abs(self.scaled[usable] - low), 0.75, axis=0)
        spans = np.maximum(spans, HYPERVOLUME.small_front * usual / len(self.proper))
        self.scaled = ((self.scaled - low) / np.where(spans > 0, spans, 1)).clip(-HUGE, HUGE)


def _compressed(values: np.ndarray) -> np.ndarray:
    """Return the values in their order: 0 to 1 over their typical range, and not far beyond."""
    low, high = typical_range(values)
    with np.errstate(over="ignore"):
        shares = ((values / 2 - low / 2) / ((high / 2 - low / 2) or 1)).clip(-1e300, 1e300)
    within = shares.clip(0, 1)
    beyond = shares - within
    return np.asarray(within + np.sign(beyond) * np.log1p(np.log1p(np.abs(beyond))) / 2)
