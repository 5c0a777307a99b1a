"""A Gaussian process of one value in a trust region, whose centre is the origin.

The kernel is a sum of parts, each with its own variance v. With x in median distances of the calls,
u the same along the user's variables, and h the indicators of categories:

    k(x, x') = v₀·xᵀx' + v₁·|x|²|x'|² + v₂·(xᵀx')² + v₃·(u²)ᵀ(u'²)
               + v₄·Matérn 5/2(short length scale) + v₅·Matérn 5/2(long) + v₈·hᵀh' + constant
    nugget = v₆ + v₇·y

X is (n, d) and y (n,). The nugget rises with y, since far, high values say little about the centre.
Each fit moves the variances toward the greatest marginal likelihood by one fixed-point step
(MacKay, Bayesian interpolation, 1992).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from araco_opt._models.algebra import HUGE, distances, inverse_cholesky, squared_norms
from araco_opt._models.gp import GaussianProcess, matern, matern_slope
from araco_opt._models.settings import LOCAL_GP
from araco_opt._models.warps import candidate_warps

_LINEAR, _ROUND, _QUADRATIC, _SEPARABLE, _SHORT, _LONG = range(6)
_NUGGET, _RISING_NUGGET, _CATEGORY = range(6, 9)
_RATES = dict(zip((_SHORT, _LONG), np.sqrt(5) / np.array(LOCAL_GP.length_scales), strict=True))
_MAX_VARIANCE = 1e8  # so that no product overflows


@dataclass
class Hyperparameters:
    """What one fit hands to the next."""

    variances: np.ndarray = field(default_factory=lambda: np.array(LOCAL_GP.initial_variances))
    warp: int = 0
    fitted: bool = False


class LocalGP(GaussianProcess):
    """Warped values have the lowest at 0, and the median at 1.

    The first ``len(to_variables)`` features are ordered. That matrix turns them to lie along the
    user's variables, in which many objectives are nearly separable.
    """

    def __init__(self, to_variables: np.ndarray, start: Hyperparameters) -> None:
        self._to_variables, self._ordered = to_variables, len(to_variables)
        self.hyperparameters = start

    def fit(self, features: np.ndarray, values: np.ndarray) -> LocalGP:
        self._scale = np.sqrt(max(np.sort(squared_norms(features))[len(values) // 2], 1 / HUGE))
        self._points = points = np.clip(features / self._scale, -HUGE, HUGE)
        self._distances = distances(points, points)
        parts = {part: basis @ basis.T for part, basis in self._bases(points).items()}
        parts[_QUADRATIC] = parts[_LINEAR] ** 2
        parts |= {part: matern(rate * self._distances) for part, rate in _RATES.items()}
        warps, warped, log_jacobians = candidate_warps(
            values, 0, (LOCAL_GP.warp_scale,), tries_root=True
        )
        for _ in range(1 if self.hyperparameters.fitted else LOCAL_GP.first_steps):
            self._variances, rising = self.hyperparameters.variances, self.hyperparameters.warp
            self._factorise(parts, warped[rising])
            best = self._likeliest(warped, log_jacobians)
            self._solve(warped[best])
            self.hyperparameters = Hyperparameters(self._step(parts, warped[rising]), best, True)
        self.warp, self._deviations = warps[best], np.sqrt(self._variances)
        self._basis = self._basis_at(points)
        return self

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean's gradient and Hessian at the origin, in the ordered features."""
        variances, weights, axes = self._variances, self._weights, self._to_variables
        norms = squared_norms(self._points[: len(weights)])
        points = self._points[: len(weights), : self._ordered]
        linear, outer = variances[_LINEAR] * weights, 2 * variances[_QUADRATIC] * weights
        diagonal = 2 * variances[_ROUND] * weights @ norms
        for part, rate in _RATES.items():
            r = rate * np.sqrt(norms)
            decay = variances[part] * rate**2 / 3 * np.exp(-r) * weights
            linear, outer = linear + (1 + r) * decay, outer + rate**2 * decay
            diagonal -= (1 + r) @ decay
        separable = 2 * variances[_SEPARABLE] * weights @ (points @ axes) ** 2
        hessian = points.T * outer @ points + axes * separable @ axes.T
        hessian += diagonal * np.eye(self._ordered)
        return linear @ points / self._scale, hessian / self._scale**2

    def metric_gradient(self) -> np.ndarray:
        """Return the log-likelihood's derivative by A, where the points become x·(I + A).

        Only the quadratic and the Matérn parts count.
        """
        points, variances = self._points[: len(self._weights)], self._variances
        by_kernel = np.outer(self._weights, self._weights) / self._amplitude - self._precision
        slopes = sum(
            variances[part] * rate**2 * matern_slope(rate * self._distances)
            for part, rate in _RATES.items()
        )
        by_pair = slopes * by_kernel / 2
        by_pair -= np.diag(by_pair.sum(axis=1))
        by_pair += variances[_QUADRATIC] * by_kernel * (points @ points.T)
        ordered = points[:, : self._ordered]
        return 2 * ordered.T @ by_pair @ ordered

    def _factorise(self, parts: dict[int, np.ndarray], values: np.ndarray) -> None:
        variances = self._variances
        self._constant, self._nugget = 1 + variances[_SHORT] + variances[_LONG], variances[_NUGGET]
        kernel = np.full((len(values),) * 2, self._constant)
        for part, matrix in parts.items():
            kernel += variances[part] * matrix
        self._whitener = inverse_cholesky(kernel, self._nugget + variances[_RISING_NUGGET] * values)
        self._precision = self._whitener.T @ self._whitener

    def _step(self, parts: dict[int, np.ndarray], values: np.ndarray) -> np.ndarray:
        """Return the variances times √(αᵀPα / tr(K⁻¹P)), where P is each one's part of K."""
        variances, weights, precision = self._variances, self._weights, self._precision
        explained, expected = np.zeros((2, len(variances)))
        for part, matrix in parts.items():
            explained[part] = weights @ matrix @ weights
            expected[part] = np.vdot(matrix, precision)
        for part, diagonal in ((_NUGGET, np.ones(len(values))), (_RISING_NUGGET, values)):
            explained[part] = weights**2 @ diagonal
            expected[part] = precision.diagonal() @ diagonal
        ratios = np.maximum(variances * explained / self._amplitude, 0) + LOCAL_GP.damping
        ratios /= np.maximum(variances * expected, 0) + LOCAL_GP.damping
        updated = (variances * self._amplitude * np.sqrt(ratios)).clip(1 / HUGE, _MAX_VARIANCE)
        updated[_CATEGORY] *= _CATEGORY in parts
        floors = LOCAL_GP.min_variance * updated.max() * np.array(LOCAL_GP.initial_variances)
        return np.maximum(updated, floors)

    def _covariances(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variances, points = self._variances, features / self._scale
        basis, inner, norms = self._basis_at(points), points @ self._points.T, squared_norms(points)
        apart = np.sqrt(np.abs(norms[:, None] + squared_norms(self._points) - 2 * inner))
        cross = basis @ self._basis.T + self._constant
        cross += variances[_QUADRATIC] * inner**2
        for part, rate in _RATES.items():
            cross += variances[part] * matern(rate * apart)
        prior = squared_norms(basis) + variances[_QUADRATIC] * norms**2
        return cross, prior + (self._constant + variances[_SHORT] + variances[_LONG])

    def _append(self, features: np.ndarray) -> None:
        self._points = np.vstack([self._points, features / self._scale])
        self._basis = np.vstack([self._basis, self._basis_at(features / self._scale)])

    def _bases(self, points: np.ndarray) -> dict[int, np.ndarray]:
        """Return the columns whose inner products are the kernel's parts of low rank."""
        bases = {
            _LINEAR: points,
            _ROUND: squared_norms(points)[:, None],
            _SEPARABLE: (points[:, : self._ordered] @ self._to_variables) ** 2,
        }
        if points.shape[1] > self._ordered:
            bases[_CATEGORY] = points[:, self._ordered :]
        return bases

    def _basis_at(self, points: np.ndarray) -> np.ndarray:
        bases = self._bases(points).items()
        return np.concatenate([basis * self._deviations[part] for part, basis in bases], axis=1)
