"""A kernel regression of failure, which learns where the edge of a failing region runs."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve

from araco_opt._models.kernels import distances, matern, with_marks

_RATE, _RIDGE = 3, 0.03
_FARTHEST = 100  # so that one remote point does not rule the linear part


class FailureClassifier:
    """Fitted to 1 for a failed call and 0 for another, it predicts roughly the chance to fail.

    `categories` has the number of each column's unordered choices, if points hold them by index.
    """

    def __init__(self, categories: np.ndarray | None = None) -> None:
        self._categories = categories

    def fit(self, points: np.ndarray, values: np.ndarray) -> FailureClassifier:
        points = self._features(points)
        kernel = _kernel(points, points) + _RIDGE * np.eye(len(points))
        self._points, self._weights = points, solve(kernel, values.astype(float), assume_a="sym")
        return self

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _kernel(self._features(points), self._points) @ self._weights, np.zeros(len(points))

    def expect(self, points: np.ndarray) -> None:
        """It has no uncertainty to remove."""

    def _features(self, points: np.ndarray) -> np.ndarray:
        return points if self._categories is None else with_marks(points, self._categories)


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = (np.clip(each, -_FARTHEST, _FARTHEST) for each in (first, second))
    return 1 + first @ second.T + matern(distances(first, second) * _RATE)
