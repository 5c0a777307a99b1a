"""Gaussian processes of many outputs at once, as Taylor series about one call.

That call, the origin, is the one nearest the trust region's centre. With X (n, d), Y (n, m), and
the kernel of taylor_kernel.py, each column has the mean

    y(x) = y(origin) + gᵀx + k(x, X)·α,      or the same for log |y|

All columns share the factorisations of a few kernels, so the cost is linear in m. Each column takes
the kernel and the form with the greatest restricted likelihood (Patterson and Thompson, 1971).
"""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import squared_norms
from araco_opt._models.settings import TAYLOR_GP
from araco_opt._models.taylor_kernel import DEGREES, KernelFit, inner_powers

# Within these, nothing overflows or is lost to rounding.
_LOG_RANGE = 1e-3, 100  # of the changes of a column that is modelled by its logarithm
_LARGEST, _STEEPEST, _FARTHEST = 1e200, 1e50, 1e12


class TaylorGP:
    """Its predictions are in the values' own units.

    A column that keeps its sign is modelled by its logarithm if that fits better, as it does for
    products and powers. The first `plain` columns never are. `is_log` marks those that are.
    """

    def __init__(self, plain: int = 0) -> None:
        self._plain = plain

    def fit(self, features: np.ndarray, values: np.ndarray) -> TaylorGP:
        values = values.clip(-_LARGEST, _LARGEST)
        is_origin = np.arange(len(values)) == squared_norms(features).argmin()
        (self._origin,), (self._base,) = features[is_origin], values[is_origin]
        offsets = features[~is_origin] - self._origin
        radii = np.sqrt(squared_norms(offsets))
        self._scale = float(np.median(radii[radii > 0])) if radii.any() else 1.0
        self._points = points = (offsets / self._scale).clip(-_FARTHEST, _FARTHEST)
        self._pending, radii = points[:0], np.maximum(np.sqrt(squared_norms(points)), 1 / _FARTHEST)

        changes, signed, log_jacobians = self._changes(values[~is_origin])
        units, steepness = _typical_slopes(changes, radii)
        # A call is too steep only if it is so in both forms of a column.
        steepness[:, signed] = np.minimum(steepness[:, signed], steepness[:, len(self._base) :])
        inflation = _inflation(steepness[:, : len(self._base)])
        powers = inner_powers(points @ points.T)
        kernels = TAYLOR_GP.kernels
        self._fits = [KernelFit(each, points, radii, powers, inflation) for each in kernels]
        whitened = np.array([fit.whitener @ (changes / units) for fit in self._fits])

        rank = np.linalg.matrix_rank(points / radii[:, None]) if len(points) else 0
        columns = self._choose(whitened, len(points) - rank, signed, log_jacobians - np.log(units))
        self._units = (units * changes.any(axis=0))[columns] * np.where(self.is_log, 1, 2)
        self._solve(whitened[:, :, columns])
        return self

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled, deviations = self._scaled(features), np.empty((len(features), len(self._units)))
        for number in np.unique(self._choice):
            variances = self._fits[number].variance(scaled, self._pending)
            deviations[:, self._choice == number] = np.sqrt(variances)[:, None]
        mean = self.mean(features)
        with np.errstate(over="ignore"):
            return mean, deviations * self._amplitudes * np.abs(self._rates(mean))

    def condition_on(self, pending: np.ndarray) -> None:
        self._pending = np.vstack([self._pending, self._scaled(pending)])

    def mean(self, features: np.ndarray) -> np.ndarray:
        scaled = self._scaled(features)
        terms = np.hstack(inner_powers(scaled @ self._points.T))
        changes = (scaled @ self._gradients + terms @ self._weights + self._offsets) * self._units
        if self.is_log.any():
            logs = changes[:, self.is_log].clip(-_LOG_RANGE[1], _LOG_RANGE[1])
            changes[:, self.is_log] = np.expm1(logs) * self._base[self.is_log]
        return self._base + changes

    def jacobian(self, point: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
        """Return the mean's derivatives, a row for each output. `mean` saves working it out."""
        inner = self._points @ self._scaled(point)
        square = inner * inner
        by_call = np.array([2 * inner, 3 * square, 4 * square * inner])
        by_term = (by_call[:, :, None] * self._points).reshape(-1, len(point))
        rates = self._rates(self.mean(point[None])[0] if mean is None else mean) / self._scale
        return (self._gradients.T + self._weights.T @ by_term) * rates[:, None]

    def gradient_covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the gradient's covariance (d, d) for a curvature of 1, given the pending points.

        It is a squared length: about how far away the calls are from which the gradient is known.
        The kernel is the one that most columns have taken, counted with these `weights`.
        """
        fit = self._fits[np.bincount(self._choice, weights).argmax()]
        return fit.gradient_covariance(self._pending) * self._scale**2

    def jacobian_errors(self) -> np.ndarray:
        """Return the covariance of each output's gradient, (m, d, d)."""
        variances = (self._amplitudes * self._rates(self._base) / self._scale) ** 2
        shapes = np.array([fit.gradient_covariance(self._pending) for fit in self._fits])
        return shapes[self._choice] * variances[:, None, None]

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        """Return the sum of the squares of the outputs' Hessians, each times its weight."""
        factors = weights * self._rates(self._base) / self._scale**2
        quadratic = self._weights[: len(self._points)] * factors
        coupling = (quadratic @ quadratic.T) * (self._points @ self._points.T)
        return 4 * self._points.T @ coupling @ self._points

    def _changes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return half the changes from the origin, and then those of the signed outputs' logs.

        Also return which outputs those are, and for each column the mean log of its derivative by
        the output, which makes likelihoods comparable (Box and Cox, 1964).
        """
        halves, base = values / 2 - self._base / 2, self._base
        with np.errstate(all="ignore"):
            logs = np.where(values / base < 0.5, np.log(values / base), np.log1p(2 * halves / base))
        fitting = (np.abs(logs) < _LOG_RANGE[1]).all(axis=0) & (np.abs(base) < _LARGEST)
        fitting &= len(logs) > 1 and np.ptp(np.where(fitting, logs, 0), axis=0) > _LOG_RANGE[0]
        signed = np.flatnonzero(fitting & (np.arange(len(base)) >= self._plain))
        typical = np.log(np.abs(base[signed])) + logs[:, signed].sum(axis=0) / (len(logs) + 1)
        log_jacobians = np.append(np.full(len(base), -np.log(2)), -typical)
        return np.hstack([halves, logs[:, signed]]), signed, log_jacobians

    def _choose(
        self, whitened: np.ndarray, freedom: int, signed: np.ndarray, log_jacobians: np.ndarray
    ) -> np.ndarray:
        """Settle each output's kernel, form and amplitude. Return its column of the changes."""
        pairs = zip(self._fits, whitened, strict=True)
        squares = np.array([fit.residual_squares(each) for fit, each in pairs])
        pairs = zip(self._fits, squares, strict=True)
        evidence = np.array([fit.log_evidence(each, freedom) for fit, each in pairs])
        likelihoods = evidence.max(axis=0) + freedom * (freedom > 1) * log_jacobians
        columns = np.arange(len(self._base))
        better = likelihoods[len(columns) :] > likelihoods[signed] + TAYLOR_GP.identity_bonus
        columns[signed[better]] = len(columns) + np.flatnonzero(better)
        self.is_log, self._choice = columns >= len(columns), evidence.argmax(axis=0)[columns]
        self._amplitudes = np.full(len(columns), TAYLOR_GP.initial_curvature)
        if freedom:
            self._amplitudes = np.sqrt(squares[self._choice, columns] / freedom)
        return columns

    def _solve(self, whitened: np.ndarray) -> None:
        count, outputs = self._points.shape[0], len(self._base)
        self._gradients, self._offsets = np.zeros((len(self._origin), outputs)), np.zeros(outputs)
        self._weights = np.zeros((len(DEGREES) * count, outputs))
        for number in np.unique(self._choice):
            chosen, fit = self._choice == number, self._fits[number]
            self._gradients[:, chosen], weights = fit.solve(whitened[number][:, chosen])
            self._weights[:, chosen] = np.vstack([size * weights for size in fit.variances])
            self._offsets[chosen] = fit.kernel.noise**2 * weights.sum(axis=0)

    def _rates(self, outputs: np.ndarray) -> np.ndarray:
        """Return how fast the outputs change with the modelled series, at these values."""
        return self._units * np.where(self.is_log, outputs, 1)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return ((points - self._origin) / self._scale).clip(-_FARTHEST, _FARTHEST)


def _typical_slopes(changes: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median slope where it has one, and each call's slope in those units."""
    if not len(changes):
        return np.ones(changes.shape[1]), changes
    slopes = np.abs(changes) / np.maximum(radii, 1 / _FARTHEST)[:, None]
    moving = np.count_nonzero(slopes, axis=0)
    middle = np.minimum(len(slopes) - moving + (moving - 1) // 2, len(slopes) - 1)
    typical = np.sort(slopes, axis=0)[middle, np.arange(len(moving))]
    typical = np.where(moving, np.maximum(typical, slopes.max(axis=0) / _STEEPEST), 1)
    return typical, slopes / typical / np.maximum(radii, 1)[:, None]


def _inflation(steepness: np.ndarray) -> np.ndarray:
    """Return how many times too steep each call is, and at least 1."""
    worst = steepness.max(axis=1)
    usual = max(np.median(worst), 1) if len(worst) else 1
    return np.maximum(worst / (TAYLOR_GP.steep * usual), 1)
