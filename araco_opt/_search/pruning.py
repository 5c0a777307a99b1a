"""Judge a candidate on its first folds, against the leader's scores on the same folds.

With d_i for its score less the leader's on fold i, and σ for their standard deviation, the mean of
k of the K differences misses the mean of all by σ·√(1/k - 1/K). A candidate is pruned when it is
behind by more than `_MARGIN` such errors. σ is learnt from the candidates nearest to the leader,
since only those are hard to judge.
"""

from __future__ import annotations

import math

import numpy as np

_MARGIN = 1.0  # 0, 0.5 and 1 scored alike on the development tasks; 1 prunes least
_NEAREST = 5  # how many candidates σ is learnt from; not tuned


class Pruner:
    """`leader` has the fold scores of the best complete candidate, once there is one."""

    def __init__(self, folds: int) -> None:
        self._folds, self._deviation = folds, 0.0
        self._scores: list[np.ndarray] = []  # of the leader, and of the nearest with two folds
        self.leader: np.ndarray | None = None

    def add(self, scores: np.ndarray) -> None:
        """Take a finished candidate's scores on its first folds, or on all."""
        if not np.isfinite(scores).all():
            return
        is_complete = len(scores) == self._folds
        if is_complete and (self.leader is None or scores.mean() > self.leader.mean()):
            self.leader = scores
        self._scores += [scores] * (len(scores) > 1)
        if (leader := self.leader) is None or self._folds == 1:
            return
        self._scores.sort(key=lambda each: (leader[: len(each)] - each).mean())
        del self._scores[_NEAREST + 1 :]
        differences = [each - leader[: len(each)] for each in self._scores if each is not leader]
        # At first, nothing says that candidates vary together from fold to fold.
        self._deviation = float(np.median([each.std(ddof=1) for each in differences or [leader]]))

    def is_behind(self, scores: np.ndarray) -> bool:
        """Tell whether a candidate need not go on, which also holds if a fold has failed."""
        if not np.isfinite(scores).all():
            return True
        if self.leader is None:
            return False
        error = self._deviation * math.sqrt(1 / len(scores) - 1 / self._folds)
        return bool((scores - self.leader[: len(scores)]).mean() < -_MARGIN * error)

    def estimate(self, scores: np.ndarray) -> float:
        """Return the mean over all folds. If some were skipped, it is below the leader's."""
        if len(scores) == self._folds or self.leader is None:
            return float(scores.mean()) if len(scores) == self._folds else math.nan
        best, difference = self.leader.mean(), (scores - self.leader[: len(scores)]).mean()
        return float(np.minimum(best + difference, np.nextafter(best, -math.inf)))
