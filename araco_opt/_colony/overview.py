"""A Gaussian process of a whole wide box, with one length for each variable.

Unlike the surrogate, it assumes no bowl: such a box is mostly plateaus and cliffs.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import ndtri

from araco_opt._colony.surrogate import matern

_NUGGET, _LEAST_NUGGET = 1e-2, 1e-6
_LENGTH_DOUBT, _NUGGET_DOUBT = 1.0, 2.0  # standard deviations of the priors, in logs
_FIT_STEPS = 10


class Overview:
    """A model of values that are not all equal. Failures are inf, and count as the worst.

    `lengths` are first guesses. In an `unordered` column, any two cells lie at distance 1.
    """

    def __init__(
        self, points: np.ndarray, values: np.ndarray, unordered: np.ndarray, lengths: np.ndarray
    ) -> None:
        self._points, self._unordered = points, unordered
        self._values, self._gaps = _tamed(values), self._squared_gaps(points)
        self._prior = np.log(np.append(lengths, _NUGGET))
        self._doubt = np.append(np.full(len(lengths), _LENGTH_DOUBT), _NUGGET_DOUBT)
        fitted = minimize(
            self.misfit,
            self._prior,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-5, 5)] * len(lengths) + [(np.log(_LEAST_NUGGET), 2)],
            options={"maxiter": _FIT_STEPS, "ftol": 1e-3},
        ).x
        self.lengths, self._nugget = np.exp(fitted[:-1]), np.exp(fitted[-1])
        self._whitener = _whitener(self._covariances(points), self._nugget)
        whitened = self._whitener @ self._values
        self._weights, self._amplitude = whitened @ self._whitener, np.mean(whitened**2)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, in tamed units."""
        cross = self._covariances(points)
        explained = ((cross @ self._whitener.T) ** 2).sum(axis=1)
        mean = cross[:, : len(self._weights)] @ self._weights
        return mean, np.sqrt(np.maximum(2 - explained, 0) * self._amplitude)

    def expect(self, points: np.ndarray) -> None:
        """Remove the uncertainty at points whose values are on their way. The mean stays."""
        self._points = np.vstack([self._points, points])
        self._whitener = _whitener(self._covariances(self._points), self._nugget)

    def misfit(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative log posterior of the lengths' and nugget's logs, and its gradient."""
        count, rates, nugget = len(self._values), 5 * np.exp(-2 * logs[:-1]), np.exp(logs[-1])
        apart = np.minimum(np.sqrt(self._gaps @ rates), 300)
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
    factor = lapack.dpotrf(kernel + nugget * np.eye(len(kernel)), lower=True, clean=True)[0]
    return lapack.dtrtri(factor, lower=True)[0]


def _tamed(values: np.ndarray) -> np.ndarray:
    """Keep the better half to scale, and the worse half by rank, so that no cliff hides a slope.

    The idea is the half-rank warp of Song et al. (2024), arXiv:2408.11527.
    """
    ordered = np.sort(values)
    ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    tamed = ndtri(ranks / (2 * len(values)))
    median = min(ordered[len(values) // 2], ordered[np.isfinite(ordered)][-1])
    gains = np.maximum(median / 2 - values / 2, 0)
    if gains.any():
        gains /= gains.max()
        tamed = np.maximum(tamed, 0) - gains / np.sqrt(np.mean(gains[gains > 0] ** 2))
    return (tamed - tamed.mean()) / tamed.std()
