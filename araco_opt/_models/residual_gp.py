"""A Gaussian process of each residual in a whole box, which predicts their sum of squares.

Residuals are smoother than that sum, and their signs show where it vanishes (Astudillo and Frazier,
Bayesian optimization of composite functions, 2019). They share one `ArdGP` kernel. At a new point
they are normal with mean μ (m,) and covariance s²·Σ, where s² is the kernel's posterior variance
and Σ = YᵀK⁻¹Y / n. Their length ρ is taken to be normal too, with

    mean²      |μ|² + s²·tr Σ
    variance   (s²·μᵀΣμ + s⁴·tr Σ² / 2) / mean²
"""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import HUGE, TINY, squared_norms
from araco_opt._models.ard_gp import ArdGP
from araco_opt._models.warps import Warp


class _RootWarp(Warp):
    """A `Warp` of the square root."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return super().__call__(np.sqrt(values))

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.square(super().inverse(warped).clip(0))


class ResidualGP(ArdGP):
    """It is fitted to the sums of the squares of the `residuals` (n, m), and predicts such sums.

    Rows that are longer than the median one are shortened, so that they do not hide the others.
    """

    def __init__(
        self, categories: np.ndarray, start: np.ndarray | None, residuals: np.ndarray
    ) -> None:
        super().__init__(categories, start)
        self._residuals = residuals

    def fit(self, features: np.ndarray, values: np.ndarray) -> ResidualGP:
        values = squared_norms(self._residuals)
        roots = np.sqrt(values)
        self.warp = _RootWarp(0, float(np.median(roots) or roots.max()) / 2, knee=1)
        self.warp.spread = max(self.warp(values).std(), 1 / HUGE)
        rows = self._residuals / (roots[:, None] + TINY) * self.warp(values)[:, None]
        if rows.shape[1] > len(rows):  # fewer columns, with the same inner products
            rows = rows @ np.linalg.qr(rows.T)[0]
        self._features, self._centre = features, rows.mean(axis=0)
        self._values = rows - self._centre
        # Residuals that move together are no more evidence than one.
        scatter = self._values.T @ self._values
        self._columns = scatter.trace() ** 2 / (np.vdot(scatter, scatter) + TINY)
        self._factorise()
        self._solve(self._values)
        return self

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, deviation = super().predict(features)
        mean, variance, shape = mean + self._centre, deviation**2, self._shape
        squares = squared_norms(mean) + variance
        along_mean = (mean @ shape * mean).sum(axis=1)
        spread = variance * (along_mean + variance * np.vdot(shape, shape) / 2)
        return np.sqrt(squares), np.sqrt(spread.clip(0) / (squares + TINY))

    def mean_and_gradient(self, features: np.ndarray) -> tuple[float, np.ndarray]:
        """Return |μ| at one point, and its gradient in the ordered features."""
        mean = super().predict(features[None])[0][0] + self._centre
        length = float(np.linalg.norm(mean))
        return length, self._weighted(features, self._weights @ mean / (length + TINY))[1]

    def _solve(self, values: np.ndarray) -> None:
        """The amplitude is tr Σ, and the shape Σ / tr Σ."""
        whitened = self._whitener @ values
        scatter = whitened.T @ whitened
        self._weights, total = self._whitener.T @ whitened, max(scatter.trace(), 1 / HUGE)
        self._amplitude, self._shape = total / len(values), scatter / total
