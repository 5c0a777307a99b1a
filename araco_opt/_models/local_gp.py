"""A Gaussian process in a trust region's local coordinates, with the centre at the origin.

The kernel is a sum of parts: linear, quadratic, and Matérn 5/2 at two lengths. Their variances,
and two nuggets, follow the marginal likelihood by one fixed-point step (MacKay, 1992) per fit.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from araco_opt._models.kernels import (
    FARTHEST,
    distances,
    inverse_cholesky,
    matern,
    squared_norms,
)
from araco_opt._models.warps import excess_of, log_warps, undo_log_warp

_LINEAR, _ROUND, _QUADRATIC, _SEPARABLE, _SHORT, _LONG = range(6)
_NUGGET, _RISING_NUGGET, _CATEGORY = range(6, 9)

# Chosen on BBOB instances that the benchmark does not report.
_FIRST_VARIANCES = np.array([1, 0.3, 0.15, 0.15, 0.26, 0.26, 1e-3, 4e-4, 0.3])
_MATERN_RATES = {_SHORT: np.sqrt(5) / 1.0, _LONG: np.sqrt(5) / 3.0}
_DAMPING, _STEP_RATIOS = 0.03, (0.1, 10)  # of the fixed-point step
_FIRST_FIT_STEPS = 4
_LEAST_SHARE = 1e-8  # of the largest variance, so that a part can come back

_TINY, _HUGE, _LARGEST_VARIANCE = 1e-30, 1e30, 1e8  # within these, no product overflows
_LEAST_UNEXPLAINED = 1e-9  # of a pending point's variance


@dataclass
class Hyperparameters:
    """What one fit hands to the next."""

    variances: np.ndarray = field(default_factory=_FIRST_VARIANCES.copy)
    warp: int = 0
    fitted: bool = False


class LocalGP:
    """A model of finite values that are not all equal.

    The first ``len(upright)`` columns of a point are ordered, and the rest mark categories.
    `upright` maps the ordered ones to the user's variables, in which many objectives are nearly
    separable. Predictions are in warped units, with the lowest value at 0.
    """

    _whitener: np.ndarray  # the inverse of the kernel matrix's Cholesky factor

    def __init__(self, upright: np.ndarray, start: Hyperparameters, warps: bool = True) -> None:
        self._upright, self._ordered = upright, len(upright)
        self.hyperparameters, self._warps = start, warps

    def fit(self, points: np.ndarray, values: np.ndarray) -> LocalGP:
        self._scale = np.sqrt(max(np.sort(squared_norms(points))[len(points) // 2], _TINY))
        self._points = np.clip(points / self._scale, -_HUGE, _HUGE)
        self._lowest, (excess, self._unit) = values.min(), excess_of(values)
        warped, log_slopes = log_warps(excess) if self._warps else (excess[None], np.zeros(1))
        self._apart = distances(self._points, self._points)
        parts = self._parts()
        for _ in range(1 if self.hyperparameters.fitted else _FIRST_FIT_STEPS):
            self.hyperparameters = self._fit(parts, warped, log_slopes, self.hyperparameters)
        self._deviations = np.sqrt(self._variances)
        self._known_features = self._weighted_features(self._points)
        return self

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation."""
        cross, own = self._covariances(points / self._scale)
        explained = squared_norms(cross @ self._whitener.T)
        mean = cross[:, : len(self._weights)] @ self._weights
        return mean, np.sqrt(np.maximum(own - explained, 0) * self._amplitude)

    def expect(self, points: np.ndarray) -> None:
        for point in points:
            self._add_row(point[None] / self._scale)

    def _add_row(self, scaled: np.ndarray) -> None:
        cross, own = self._covariances(scaled)
        projected = self._whitener @ cross[0]
        unexplained = max(own[0] - projected @ projected, _LEAST_UNEXPLAINED * own[0])
        rest = np.sqrt(unexplained + self._variances[_NUGGET])
        whitener = np.zeros((len(projected) + 1,) * 2)
        whitener[:-1, :-1] = self._whitener
        whitener[-1] = np.append(-projected @ self._whitener, 1) / rest
        self._whitener, self._points = whitener, np.vstack([self._points, scaled])
        self._known_features = np.vstack([self._known_features, self._weighted_features(scaled)])

    def noise(self, mean: float) -> float:
        """Return the standard deviation of what the model cannot explain, at this level."""
        nuggets = self._variances[_NUGGET] + self._variances[_RISING_NUGGET] * max(mean, 0)
        return float(np.sqrt(nuggets * self._amplitude))

    def unwarped(self, mean: np.ndarray) -> np.ndarray:
        """Return predictions in the objective's units."""
        with np.errstate(over="ignore"):
            return self._lowest + self._unit * undo_log_warp(mean, self.hyperparameters.warp) * 2

    def surprises(self) -> np.ndarray:
        """Return each value's error when it is predicted from the others, in its own deviations."""
        return self._weights / np.sqrt(self._precision.diagonal())

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean's gradient and Hessian at the centre."""
        variances, weights = self._variances, self._weights
        norms = squared_norms(self._points[: len(weights)])
        points = self._points[: len(weights), : self._ordered]
        linear = variances[_LINEAR] * weights
        outer = 2 * variances[_QUADRATIC] * weights
        even = 2 * variances[_ROUND] * weights @ norms
        for part, rate in _MATERN_RATES.items():
            r = rate * np.sqrt(norms)
            decay = variances[part] * rate**2 / 3 * np.exp(-r) * weights
            linear, outer = linear + (1 + r) * decay, outer + rate**2 * decay
            even -= (1 + r) @ decay
        separable = 2 * variances[_SEPARABLE] * weights @ (points @ self._upright) ** 2
        hessian = points.T * outer @ points + self._upright * separable @ self._upright.T
        hessian += even * np.eye(self._ordered)
        return linear @ points / self._scale, hessian / self._scale**2

    def metric_gradient(self, matern_weight: float = 1) -> np.ndarray:
        """Return how the log-likelihood changes as the points are spread along each direction.

        Only the quadratic and the Matérn parts count, the latter `matern_weight` times.
        """
        points, variances = self._points[: len(self._weights)], self._variances
        misfit = np.outer(self._weights, self._weights) / self._amplitude - self._precision
        steepness = np.zeros_like(misfit)
        for part, rate in _MATERN_RATES.items():
            r = np.minimum(rate * self._apart, FARTHEST)
            steepness += variances[part] * rate**2 / 3 * (1 + r) * np.exp(-r)
        pulls = matern_weight / 2 * steepness * misfit
        combined = (
            pulls
            - np.diag(pulls.sum(axis=1))
            + variances[_QUADRATIC] * misfit * (points @ points.T)
        )
        ordered = points[:, : self._ordered]
        return 2 * ordered.T @ combined @ ordered

    def _features(self, points: np.ndarray) -> dict[int, np.ndarray]:
        """Return the columns whose inner products are the kernel's parts of low rank."""
        features = {
            _LINEAR: points,
            _ROUND: squared_norms(points)[:, None],
            _SEPARABLE: (points[:, : self._ordered] @ self._upright) ** 2,
        }
        if points.shape[1] > self._ordered:
            features[_CATEGORY] = points[:, self._ordered :]
        return features

    def _parts(self) -> dict[int, np.ndarray]:
        parts = {part: each @ each.T for part, each in self._features(self._points).items()}
        parts[_QUADRATIC] = parts[_LINEAR] ** 2
        return parts | {part: matern(rate * self._apart) for part, rate in _MATERN_RATES.items()}

    def _weighted_features(self, points: np.ndarray) -> np.ndarray:
        features = self._features(points).items()
        return np.concatenate([each * self._deviations[part] for part, each in features], axis=1)

    def _covariances(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariances with the model's points, and the prior variances."""
        variances, features = self._variances, self._weighted_features(scaled)
        inner, norms = scaled @ self._points.T, squared_norms(scaled)
        apart = np.sqrt(np.abs(norms[:, None] + squared_norms(self._points) - 2 * inner))
        cross = features @ self._known_features.T + self._constant
        cross += variances[_QUADRATIC] * inner**2
        for part, rate in _MATERN_RATES.items():
            cross += variances[part] * matern(rate * apart)
        own = squared_norms(features) + variances[_QUADRATIC] * norms**2
        return cross, own + (self._constant + variances[_SHORT] + variances[_LONG])

    def _fit(
        self,
        parts: dict[int, np.ndarray],
        warped: np.ndarray,
        log_slopes: np.ndarray,
        start: Hyperparameters,
    ) -> Hyperparameters:
        count = warped.shape[1]
        self._variances = variances = start.variances
        self._constant = 1 + variances[_SHORT] + variances[_LONG]
        # Far, high values may be modelled loosely: they say little about the centre.
        rising = warped[start.warp]
        nugget = variances[_NUGGET] + variances[_RISING_NUGGET] * rising
        kernel = np.full((count, count), self._constant)
        for part, matrix in parts.items():
            kernel += variances[part] * matrix
        self._whitener = inverse_cholesky(kernel, nugget)
        whitened = warped @ self._whitener.T
        sums = squared_norms(whitened)
        warp = int(np.argmax(log_slopes - count / 2 * np.log(sums)))
        self._amplitude = sums[warp] / count
        self._weights = weights = whitened[warp] @ self._whitener
        self._precision = self._whitener.T @ self._whitener

        explained, expected = np.zeros((2, len(variances)))
        for part, matrix in parts.items():
            explained[part], expected[part] = (
                weights @ matrix @ weights,
                np.vdot(matrix, self._precision),
            )
        for part, diagonal in ((_NUGGET, np.ones(count)), (_RISING_NUGGET, rising)):
            explained[part], expected[part] = (
                weights**2 @ diagonal,
                self._precision.diagonal() @ diagonal,
            )
        ratios = np.maximum(variances * explained / self._amplitude, 0) + _DAMPING
        ratios /= np.maximum(variances * expected, 0) + _DAMPING
        updated = np.clip(
            variances * self._amplitude * np.sqrt(np.clip(ratios, *_STEP_RATIOS)),
            _TINY,
            _LARGEST_VARIANCE,
        )
        if _CATEGORY not in parts:
            updated[_CATEGORY] = 0
        return Hyperparameters(
            np.maximum(updated, _LEAST_SHARE * updated.max() * _FIRST_VARIANCES), warp, True
        )
