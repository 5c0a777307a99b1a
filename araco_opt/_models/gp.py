"""The algebra of a Gaussian process of one column, whatever its kernel.

With the covariances C (k, n) between new points and the calls, and their prior variances c (k,):

    weights        α = K⁻¹y
    amplitude      s² = yᵀα / n, the likeliest factor of the whole kernel
    mean           Cα
    variance       s²·(c - |WCᵀ|²)

See Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), chapters 2 and 5.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from araco_opt._models.algebra import squared_norms
from araco_opt._models.warps import Warp

_MAX_EXPONENT = 300  # exp is slow where it underflows
_MIN_PENDING_VARIANCE = 1e-9  # of the prior's, which keeps W finite


def matern(r: np.ndarray) -> np.ndarray:
    """Return the Matérn 5/2 correlation (1 + r + r²/3)·exp(-r), where r = √5·distance / length."""
    r = np.minimum(r, _MAX_EXPONENT)
    shape = (r * (1 / 3) + 1) * r + 1
    shape *= np.exp(np.negative(r, out=r), out=r)
    return shape


def matern_slope(r: np.ndarray) -> np.ndarray:
    """Return minus the derivative of `matern`, divided by r."""
    r = np.minimum(r, _MAX_EXPONENT)
    return (1 + r) * np.exp(-r) / 3


def rational(r: np.ndarray) -> np.ndarray:
    """Return the rational quadratic correlation that curves as `matern` does at 0.

    It is a mixture of Gaussians of all lengths: far smoother, and yet not tied to one scale.
    """
    return 6 / (6 + r * r)


def rational_slope(r: np.ndarray) -> np.ndarray:
    """Return minus the derivative of `rational`, divided by r."""
    return rational(r) ** 2 / 3


class GaussianProcess(ABC):
    """A subclass brings the kernel. Its `fit` sets `warp` and `_whitener`, and calls `_solve`."""

    warp: Warp
    _whitener: np.ndarray  # W, for the calls and then the pending points
    _nugget: float

    @abstractmethod
    def fit(self, features: np.ndarray, values: np.ndarray) -> GaussianProcess:
        """Learn from finite `values` (n,) that are not all equal, and return the model."""

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, in warped units."""
        cross, prior = self._covariances(features)
        variance = np.maximum(prior - squared_norms(cross @ self._whitener.T), 0)
        return cross[:, : len(self._weights)] @ self._weights, np.sqrt(variance * self._amplitude)

    def condition_on(self, pending: np.ndarray) -> None:
        """Add a row to W for each point. The weights stay, and so does the mean."""
        for point in pending:
            (cross,), (prior,) = self._covariances(point[None])
            projected = self._whitener @ cross
            variance = max(prior - projected @ projected, _MIN_PENDING_VARIANCE * prior)
            whitener = np.zeros((len(cross) + 1,) * 2)
            whitener[:-1, :-1] = self._whitener
            whitener[-1] = np.append(-projected @ self._whitener, 1)
            whitener[-1] /= np.sqrt(variance + self._nugget)
            self._whitener = whitener
            self._append(point[None])

    @abstractmethod
    def _covariances(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return C and c. C has a column for each call, and then for each pending point."""

    @abstractmethod
    def _append(self, features: np.ndarray) -> None:
        """Give later results of `_covariances` a column for each of these points."""

    def _likeliest(self, warped: np.ndarray, log_jacobians: np.ndarray) -> int:
        """Return which row of `warped` (warps, n) has the greatest marginal likelihood."""
        squares = squared_norms(warped @ self._whitener.T)
        return int(np.argmax(log_jacobians - warped.shape[1] / 2 * np.log(squares)))

    def _solve(self, values: np.ndarray) -> None:
        whitened = self._whitener @ values
        self._weights = whitened @ self._whitener
        self._amplitude = float(whitened @ whitened) / len(values)


class IndependentGPs:
    """A Gaussian process for each of m columns. A constant column is predicted as 0."""

    def __init__(self, gps: Sequence[GaussianProcess]) -> None:
        self.gps = gps
        self.fitted: dict[int, GaussianProcess] = {}  # by column

    def fit(self, features: np.ndarray, values: np.ndarray) -> IndependentGPs:
        """Learn from `features` (n, d) and `values` (n, m), which are NaN where unknown."""
        known = ~np.isnan(values)
        self._first = np.nan_to_num(values[known.argmax(axis=0), np.arange(values.shape[1])])
        varying = (known & (values / 2 != self._first / 2)).any(axis=0).nonzero()[0].tolist()
        self.fitted = {
            j: self.gps[j].fit(features[known[:, j]], values[known[:, j], j]) for j in varying
        }
        return self

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, each (k, m), in warped units."""
        mean, deviation = np.zeros((2, len(features), len(self.gps)))
        for column, gp in self.fitted.items():
            mean[:, column], deviation[:, column] = gp.predict(features)
        return mean, deviation

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        """Return the first columns, as many as are given, in the units of the values."""
        values = warped + self._first[: warped.shape[-1]]
        for column, gp in self.fitted.items():
            if column < warped.shape[-1]:
                values[..., column] = gp.warp.inverse(warped[..., column])
        return values

    def condition_on(self, pending: np.ndarray) -> None:
        for gp in self.fitted.values():
            gp.condition_on(pending)
