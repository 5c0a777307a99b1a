"""How several spaces share a search's time, or its candidates: in proportion to their promise."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

_LEAST_PROMISE = 0.05  # that being behind leaves, since a plateau may hide a good region
_REAL_GAIN = 0.02  # of a space's spread; a smaller gain does not count as progress
_FIRST, _PATIENCE = 3, 3  # candidates before a space is judged, and for each of its variables


@dataclass
class Share:
    """One space's record. `tried` includes the candidates in flight, and `scores` has NaN."""

    variables: int
    tried: int = 0
    scores: list[float] = field(default_factory=list)
    spent: float = 0

    @property
    def best(self) -> float:
        return float(np.fmax.reduce(self.scores, initial=-math.inf))

    def claim(self, leader: float) -> float:
        """Return what it will have spent after one more candidate, over its promise.

        The space with the lowest claim is next, and one that has not been tried comes first.
        """
        if not self.scores:
            return math.inf if self.tried else 0
        return self.spent * (self.tried + 1) / len(self.scores) / self._promise(leader)

    def _promise(self, leader: float) -> float:
        """It falls with the gap to the leader, and with the candidates since its last progress."""
        scores, patience = np.array(self.scores), _PATIENCE * self.variables
        if len(scores) < _FIRST:
            return 1
        if not math.isfinite(best := self.best):
            return _LEAST_PROMISE
        # What tuning has gained over its first candidates is the scale of what it may gain yet.
        spread = best - np.median(scores[np.isfinite(scores)][:patience])
        gap = leader - best
        closeness = (spread / math.hypot(spread, gap)) ** 2 if gap else 1
        idle = len(scores) - 1 - np.argmax(scores >= best - _REAL_GAIN * spread)
        return float(max(closeness, _LEAST_PROMISE) / (1 + idle / patience))
