"""A Gaussian process of a whole wide box, with one length for each variable.

Unlike the local one, it assumes no bowl: such a box is mostly plateaus and cliffs.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from araco_opt._models.kernels import FARTHEST, inverse_cholesky, matern
from araco_opt._models.warps import half_rank_warp

# Chosen on the development tasks of the tuning benchmark.
_NUGGET, _LEAST_NUGGET, _MOST_LOG_NUGGET = 1e-2, 1e-6, 2
_LOG_LENGTHS = -5, 5
_LENGTH_DOUBT, _NUGGET_DOUBT = 1.0, 2.0  # standard deviations of the priors, in logs
_FIT_OPTIONS = {"maxiter": 10, "ftol": 1e-3}
_PRIOR_VARIANCE = 2  # a constant and a Matérn part, of 1 each


class GlobalGP:
    """A model of values that are not all equal. Failures are inf, and count as the worst.

    `lengths` are first guesses. In an `unordered` column, any two cells lie at distance 1.
    """

    def __init__(self, unordered: np.ndarray, lengths: np.ndarray) -> None:
        self._unordered, self.lengths = unordered, lengths
        self._prior = np.log(np.append(lengths, _NUGGET))
        self._doubt = np.append(np.full(len(lengths), _LENGTH_DOUBT), _NUGGET_DOUBT)

    def fit(self, points: np.ndarray, values: np.ndarray) -> GlobalGP:
        self._points = points
        self._values, self._gaps = half_rank_warp(values), self._squared_gaps(points)
        bounds = [_LOG_LENGTHS] * len(self.lengths) + [(np.log(_LEAST_NUGGET), _MOST_LOG_NUGGET)]
        logs = minimize(
            self.misfit,
            self._prior,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=_FIT_OPTIONS,
        ).x
        self.lengths, self._nugget = np.exp(logs[:-1]), np.exp(logs[-1])
        self._whitener = _whitener(self._covariances(points), self._nugget)
        whitened = self._whitener @ self._values
        self._weights, self._amplitude = whitened @ self._whitener, np.mean(whitened**2)
        return self

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, in warped units."""
        cross = self._covariances(points)
        explained = ((cross @ self._whitener.T) ** 2).sum(axis=1)
        mean = cross[:, : len(self._weights)] @ self._weights
        return mean, np.sqrt(np.maximum(_PRIOR_VARIANCE - explained, 0) * self._amplitude)

    def expect(self, points: np.ndarray) -> None:
        self._points = np.vstack([self._points, points])
        self._whitener = _whitener(self._covariances(self._points), self._nugget)

    def misfit(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log posterior of the lengths' and nugget's logs, and its gradient."""
        count, rates, nugget = len(self._values), 5 * np.exp(-2 * logs[:-1]), np.exp(logs[-1])
        apart = np.minimum(np.sqrt(self._gaps @ rates), FARTHEST)
        whitener = _whitener(1 + matern(apart), nugget)
        precision = whitener.T @ whitener
        weights = precision @ self._values
        amplitude = weights @ self._values / count
        pulls = precision - np.outer(weights, weights) / amplitude
        by_length = np.tensordot(pulls * (1 + apart) * np.exp(-apart), self._gaps) * rates / 3
        surprise = (logs - self._prior) / self._doubt
        return (
            (count * np.log(amplitude) + surprise @ surprise) / 2
            - np.log(whitener.diagonal()).sum(),
            np.append(by_length, nugget * pulls.trace()) / 2 + surprise / self._doubt,
        )

    def _squared_gaps(self, points: np.ndarray) -> np.ndarray:
        gaps = (points[:, None] - self._points) ** 2
        gaps[..., self._unordered] = gaps[..., self._unordered] > 0
        return gaps

    def _covariances(self, points: np.ndarray) -> np.ndarray:
        return 1 + matern(np.sqrt(self._squared_gaps(points) @ (5 / self.lengths**2)))


def _whitener(kernel: np.ndarray, nugget: float) -> np.ndarray:
    return inverse_cholesky(kernel, nugget, jitters=(0,))  # the least nugget is jitter enough
