"""Judge a candidate on its first folds, against the best candidate's scores on the same folds.

With d_i for its score less the best one's on fold i, and σ for their standard deviation, the mean
of k of the K differences misses the mean of all by σ·√(1/k - 1/K). A candidate is pruned when it is
behind by more than `_MARGIN` such errors. σ is learnt from the candidates nearest to the best,
since only those are hard to judge.
"""

from __future__ import annotations

import math

import numpy as np

_MARGIN = 1.0  # 0, 0.5 and 1 scored alike on the development tasks; 1 prunes least
_NEAREST = 5  # how many candidates σ is learnt from; not tuned


class CandidatePruner:
    """`best` has the fold scores of the best complete candidate, once there is one."""

    def __init__(self, folds: int) -> None:
        self._folds, self._deviation = folds, 0.0
        self._scores: list[np.ndarray] = []  # of the best, and of the nearest with two folds
        self.best: np.ndarray | None = None

    def add(self, scores: np.ndarray) -> None:
        """Take a finished candidate's scores on its first folds, or on all."""
        if not np.isfinite(scores).all():
            return
        is_complete = len(scores) == self._folds
        if is_complete and (self.best is None or scores.mean() > self.best.mean()):
            self.best = scores
        if len(scores) > 1:
            self._scores.append(scores)
        if (best := self.best) is None or self._folds == 1:
            return
        self._scores.sort(key=lambda each: (best[: len(each)] - each).mean())
        del self._scores[_NEAREST + 1 :]
        differences = [each - best[: len(each)] for each in self._scores if each is not best]
        # At first, nothing says that candidates vary together from fold to fold.
        self._deviation = float(np.median([each.std(ddof=1) for each in differences or [best]]))

    def is_behind(self, scores: np.ndarray) -> bool:
        """Tell whether a candidate need not go on, which also holds if a fold has failed."""
        if not np.isfinite(scores).all():
            return True
        if self.best is None:
            return False
        error = self._deviation * math.sqrt(1 / len(scores) - 1 / self._folds)
        return bool((scores - self.best[: len(scores)]).mean() < -_MARGIN * error)

    def estimate(self, scores: np.ndarray) -> float:
        """Return the mean over all folds. If some were skipped, it is below the best one's."""
        if len(scores) == self._folds or self.best is None:
            return float(scores.mean()) if len(scores) == self._folds else math.nan
        mean, difference = self.best.mean(), (scores - self.best[: len(scores)]).mean()
        return float(np.minimum(mean + difference, np.nextafter(mean, -math.inf)))
