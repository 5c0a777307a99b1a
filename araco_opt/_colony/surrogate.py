"""A Gaussian process in the domain's local coordinates, with the centre at the origin.

The kernel is a sum of parts: linear, quadratic, and Matérn 5/2 at two lengths. Their variances,
and two nuggets, follow the marginal likelihood by one fixed-point step (MacKay, 1992) per fit.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

_LINEAR, _ROUND, _QUADRATIC, _SEPARABLE, _SHORT, _LONG, _NUGGET, _RISING_NUGGET, _CATEGORY = range(
    9
)
_FIRST_VARIANCES = np.array([1, 0.3, 0.15, 0.15, 0.26, 0.26, 1e-3, 4e-4, 0.3])
_MATERN_RATES = {_SHORT: np.sqrt(5) / 1.0, _LONG: np.sqrt(5) / 3.0}
_WARP_OFFSETS = np.array([[1.0], [0.05]])  # the c of log(1 + y / c), with the median y at 1
_PLAIN_BONUS = 0.15  # log-likelihood per point, in favour of no warp
_DAMPING = 0.03
_FIRST_FIT_STEPS = 4


@dataclass
class Tuning:
    """What one fit hands to the next."""

    variances: np.ndarray = field(default_factory=_FIRST_VARIANCES.copy)
    warp: int = 0
    fitted: bool = False


def matern(scaled_distance: np.ndarray) -> np.ndarray:
    r = np.minimum(scaled_distance, 300)  # exp is slow where it underflows
    shape = (r * (1 / 3) + 1) * r + 1
    shape *= np.exp(np.negative(r, out=r), out=r)
    return shape


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squared = _squared_norms(first)[:, None] + _squared_norms(second) - 2 * first @ second.T
    return np.sqrt(np.maximum(squared, 0))


class Surrogate:
    """A model of values that are not all equal.

    The first ``len(upright)`` columns of a point are ordered, and the rest mark categories.
    `upright` maps the ordered ones to the user's variables, in which many objectives are nearly
    separable. Predictions are in warped units, with the lowest value at 0.
    """

    _whitener: np.ndarray  # the inverse of the kernel matrix's Cholesky factor

    def __init__(
        self,
        points: np.ndarray,
        values: np.ndarray,
        upright: np.ndarray,
        tuning: Tuning,
        noisy: bool,
    ) -> None:
        self._upright, self._ordered = upright, len(upright)
        self._scale = np.sqrt(max(np.sort(_squared_norms(points))[len(points) // 2], 1e-30))
        self._points = np.clip(points / self._scale, -1e30, 1e30)
        self._lowest, excess = values.min(), values / 2 - values.min() / 2
        median = np.sort(excess)[len(values) // 2]
        self._unit = median if median > 0 else excess[excess > 0].min()
        with np.errstate(over="ignore"):
            warped, log_slopes = _warps(np.minimum(excess / self._unit, 1e30), noisy)
        self._apart = distances(self._points, self._points)
        parts = self._parts()
        for _ in range(1 if tuning.fitted else _FIRST_FIT_STEPS):
            tuning = self._fit(parts, warped, log_slopes, tuning)
        self.tuning, self._deviations = tuning, np.sqrt(self._variances)
        self._known_features = self._weighted_features(self._points)

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation."""
        cross, own = self._covariances(points / self._scale)
        explained = _squared_norms(cross @ self._whitener.T)
        mean = cross[:, : len(self._weights)] @ self._weights
        return mean, np.sqrt(np.maximum(own - explained, 0) * self._amplitude)

    def expect(self, point: np.ndarray) -> None:
        """Remove the uncertainty at a point whose value is on its way. The mean stays."""
        scaled = point[None] / self._scale
        cross, own = self._covariances(scaled)
        projected = self._whitener @ cross[0]
        rest = np.sqrt(
            max(own[0] - projected @ projected, 1e-9 * own[0]) + self._variances[_NUGGET]
        )
        whitener = np.zeros((len(projected) + 1,) * 2)
        whitener[:-1, :-1] = self._whitener
        whitener[-1] = np.append(-projected @ self._whitener, 1) / rest
        self._whitener, self._points = whitener, np.vstack([self._points, scaled])
        self._known_features = np.vstack([self._known_features, self._weighted_features(scaled)])

    def noise(self, mean: float) -> float:
        """Return the standard deviation of what the model cannot explain, at this level."""
        nuggets = self._variances[_NUGGET] + self._variances[_RISING_NUGGET] * max(mean, 0)
        return float(np.sqrt(nuggets * self._amplitude))

    def unwarped(self, mean: float) -> float:
        """Return a prediction of a noisy model, which has no warp, in the objective's units."""
        return float(self._lowest + 2 * self._unit * mean)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean's gradient and Hessian at the centre."""
        variances, weights = self._variances, self._weights
        norms = _squared_norms(self._points[: len(weights)])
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

    def metric_gradient(self) -> np.ndarray:
        """Return how the log-likelihood changes as the points are spread along each direction."""
        points, variances = self._points[: len(self._weights)], self._variances
        misfit = np.outer(self._weights, self._weights) / self._amplitude - self._precision
        steepness = np.zeros_like(misfit)
        for part, rate in _MATERN_RATES.items():
            r = np.minimum(rate * self._apart, 300)
            steepness += variances[part] * rate**2 / 3 * (1 + r) * np.exp(-r)
        pulls = steepness * misfit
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
            _ROUND: _squared_norms(points)[:, None],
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
        inner, norms = scaled @ self._points.T, _squared_norms(scaled)
        apart = np.sqrt(np.abs(norms[:, None] + _squared_norms(self._points) - 2 * inner))
        cross = features @ self._known_features.T + self._constant
        cross += variances[_QUADRATIC] * inner**2
        for part, rate in _MATERN_RATES.items():
            cross += variances[part] * matern(rate * apart)
        own = _squared_norms(features) + variances[_QUADRATIC] * norms**2
        return cross, own + (self._constant + variances[_SHORT] + variances[_LONG])

    def _fit(
        self,
        parts: dict[int, np.ndarray],
        warped: np.ndarray,
        log_slopes: np.ndarray,
        tuning: Tuning,
    ) -> Tuning:
        count = warped.shape[1]
        self._variances = variances = tuning.variances
        self._constant = 1 + variances[_SHORT] + variances[_LONG]
        # Far, high values may be modelled loosely: they say little about the centre.
        rising = warped[tuning.warp]
        nugget = variances[_NUGGET] + variances[_RISING_NUGGET] * rising
        kernel = np.full((count, count), self._constant)
        for part, matrix in parts.items():
            kernel += variances[part] * matrix
        self._whitener = _inverse_cholesky(kernel, nugget)
        whitened = warped @ self._whitener.T
        sums = _squared_norms(whitened)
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
            variances * self._amplitude * np.sqrt(np.clip(ratios, 0.1, 10)), 1e-30, 1e8
        )
        if _CATEGORY not in parts:
            updated[_CATEGORY] = 0
        return Tuning(np.maximum(updated, 1e-8 * updated.max() * _FIRST_VARIANCES), warp, True)


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return (rows * rows).sum(axis=1)


def _warps(excess: np.ndarray, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the values under each warp, and what each warp adds to the log-likelihood."""
    if noisy:  # a warp would bias the mean
        return excess[None], np.zeros(1)
    logs, at_median = np.log1p(excess / _WARP_OFFSETS), np.log1p(1 / _WARP_OFFSETS)
    log_slopes = -(logs + np.log(_WARP_OFFSETS * at_median)).sum(axis=1)
    return np.vstack([excess, logs / at_median]), np.append(_PLAIN_BONUS * len(excess), log_slopes)


def _inverse_cholesky(kernel: np.ndarray, nugget: np.ndarray) -> np.ndarray:
    diagonal = kernel.diagonal().copy()
    for jitter in (1e-12, 1e-8, 1e-4, 1):
        np.fill_diagonal(kernel, diagonal * (1 + jitter) + nugget)
        factor, failed = lapack.dpotrf(kernel, lower=True, clean=True)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=True)[0]
