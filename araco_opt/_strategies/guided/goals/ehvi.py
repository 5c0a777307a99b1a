"""The expected hypervolume improvement (EHVI) of a call, in closed form.

What the front does not dominate is split into disjoint boxes [l, u]. For independent normal
objectives Y_j, with ψ_j(t) = E max(t - Y_j, 0):

    EHVI = Σ over boxes  Π over objectives  ψ_j(u_j) - ψ_j(l_j)

See Yang, Emmerich, Deutz and Bäck, Efficient computation of expected hypervolume improvement using
box decomposition algorithms (2019).
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from araco_opt._fronts import front_in
from araco_opt._models.algebra import TINY
from araco_opt._models.gp import IndependentGPs
from araco_opt._strategies.guided.settings import HYPERVOLUME

_FAT_TAIL = 1e-5  # so that far from any improvement, the ants still see which way it lies
_FAR, _MIN_DEVIATION = 1e6, 1e-9


class ExpectedHypervolumeImprovement:
    """The `Utility` -log EHVI. Of a large `front`, only the part near its first row is taken."""

    is_log = True

    def __init__(self, model: IndependentGPs, front: np.ndarray, reference: np.ndarray) -> None:
        low, high = np.full(len(reference), -_FAR), reference
        most = HYPERVOLUME.max_points[len(reference) - 2]
        if len(front) > most:
            near = front[np.abs(front - front[0]).sum(axis=1).argsort(kind="stable")[:most]]
            low = np.where(near.min(axis=0) > front.min(axis=0), near.min(axis=0), low)
            high = np.where(near.max(axis=0) < front.max(axis=0), near.max(axis=0), high)
            high = np.minimum(high, reference)
        front = front_in(np.unique(np.maximum(front[(front < high).all(axis=1)], low), axis=0))
        self._model, self._low, self._high = model, low[None], high[None]
        if len(reference) == 2:  # a staircase
            self._low = np.column_stack([[low[0], *front[:, 0]], np.full(len(front) + 1, low[1])])
            self._high = np.column_stack([[*front[:, 0], high[0]], [high[1], *front[:, 1]]])
        self._remove_dominated(front if len(reference) > 2 else front[:0])

    def score(self, mean: np.ndarray, deviation: np.ndarray, beta: float) -> np.ndarray:
        # A warp makes the prediction lopsided, and only its good side matters here.
        mean, good = self._model.unwarp(np.array([mean, mean - 2 * deviation]))
        deviation = np.maximum((mean - good) / 2, _MIN_DEVIATION)
        count, volumes = len(self._low), np.ones((len(self._low), len(mean)))
        for (ends, places), centre, width in zip(self._ends, mean.T, deviation.T, strict=True):
            psi = width * _expected_shortfall((ends[:, None] - centre) / width)
            volumes *= psi[places[count:]] - psi[places[:count]]
        return -np.log(np.maximum(volumes.sum(axis=0), TINY))

    def assume(self, mean: np.ndarray) -> None:
        self._remove_dominated(self._model.unwarp(mean))

    def _remove_dominated(self, points: np.ndarray) -> None:
        count = points.shape[1]
        earlier, own = np.tri(count, k=-1, dtype=bool)[:, None], np.eye(count, dtype=bool)[:, None]
        for point in points:
            hit = (self._high > point).all(axis=1)
            low, high = self._low[hit], self._high[hit]
            # Piece j lies below the point in objective j, and above it in all earlier ones.
            lows = np.where(earlier, np.maximum(low, point), low).reshape(-1, count)
            highs = np.where(own, point, high).reshape(-1, count)
            kept = (lows < highs).all(axis=1)
            self._low = np.vstack([self._low[~hit], lows[kept]])
            self._high = np.vstack([self._high[~hit], highs[kept]])
        corners = np.vstack([self._low, self._high])
        self._ends = [np.unique(column, return_inverse=True) for column in corners.T]


def _expected_shortfall(z: np.ndarray) -> np.ndarray:
    """Return the mean of max(z - Z, 0) for a standard normal Z."""
    near = z.clip(-8, 8)
    normal = np.where(z > -8, z * ndtr(near) + np.exp(near * near / -2) / np.sqrt(2 * np.pi), 0)
    return np.asarray(normal + _FAT_TAIL / (1 + np.minimum(z, 0) ** 2))
