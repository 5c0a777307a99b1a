"""A model of a related problem's outputs, corrected by this problem's calls.

With g the related model, and δ a `TaylorGP` of what g gets wrong, each column has the mean

    y(x) = g(x) + δ(x),      or g(x)·δ(x) for an output that keeps its sign

So one call is enough for a step: slopes and curvature are g's, until further calls say otherwise.
This is output space mapping (Bandler and others, 2004), in which δ's slopes are Broyden's update.
"""

from __future__ import annotations

import numpy as np

from araco_opt._models.taylor_gp import TaylorGP


class CorrectedGP:
    """It has the methods of `TaylorGP`. The first `plain` columns are corrected by differences."""

    def __init__(self, related: TaylorGP, plain: int) -> None:
        self._related, self._plain = related, plain

    def fit(self, features: np.ndarray, values: np.ndarray) -> CorrectedGP:
        expected = self._related.mean(features)
        self._by_ratio = self._related.is_log & (np.sign(values) == np.sign(expected)).all(axis=0)
        ratios = values / np.where(self._by_ratio, expected, 1)
        corrections = np.where(self._by_ratio, ratios, values - expected)
        self._correction = TaylorGP(self._plain).fit(features, corrections)
        return self

    def mean(self, features: np.ndarray) -> np.ndarray:
        return self._combined(self._related.mean(features), self._correction.mean(features))

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = self._related.mean(features)
        correction, deviation = self._correction.predict(features)
        return self._combined(expected, correction), deviation * np.abs(self._factors(expected))

    def jacobian(self, point: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
        (expected,) = self._related.mean(point[None])
        (correction,) = self._correction.mean(point[None])
        by_related = self._related.jacobian(point, expected).T * self._factors(correction)
        by_correction = self._correction.jacobian(point, correction).T * self._factors(expected)
        return (by_related + by_correction).T

    def condition_on(self, pending: np.ndarray) -> None:
        self._correction.condition_on(pending)

    def gradient_covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the correction's, which says where this problem's own calls are lacking."""
        return self._correction.gradient_covariance(weights)

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        return self._related.curvature(weights)

    def _combined(self, expected: np.ndarray, correction: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self._by_ratio, expected * correction, expected + correction)

    def _factors(self, other_part: np.ndarray) -> np.ndarray:
        """Return the derivatives of the outputs by one part, given the other."""
        return np.where(self._by_ratio, other_part, 1)
