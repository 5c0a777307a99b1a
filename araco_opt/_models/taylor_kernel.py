"""A kernel that makes a Gaussian process a Taylor series about the origin, where it is 0.

With x in median distances of the calls, p = xᵀx', and the `TaylorKernel`'s decay ρ:

    y(x) = gᵀx + f(x),      with a flat prior on the gradient g (d,)
    k(x, x') = p² + ρ²·p³ + ρ⁴·p⁴ + noise²
    nugget = (ρ³·|x|⁵)² + (roughness·|x|)² + noise²

X is (n, d) and Y (n, m). The nugget stands for the higher terms and for kinks. The origin's own
noise is in every difference from it, hence in k too. The gradient comes from generalised least
squares (Rasmussen and Williams, 2006, section 2.7), so a linear function is exact after d calls.
K stays well conditioned with calls at distances of 1e-8 and 1 together, as when a search converges.
"""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import TINY, inverse_cholesky, squared_norms
from araco_opt._models.settings import TaylorKernel

DEGREES = np.array([2, 3, 4])
_GRADIENT_PRIOR = 1e7  # a standard deviation: flat, but finite along a direction with no call
_PENDING_JITTER = 1e-8


class KernelFit:
    """One kernel, factorised for all columns. Its methods take WY, the whitened values.

    `powers` are the `inner_powers` of XXᵀ. `inflation` (n,) multiplies each call's own deviation.
    """

    def __init__(
        self,
        kernel: TaylorKernel,
        points: np.ndarray,
        radii: np.ndarray,
        powers: list[np.ndarray],
        inflation: np.ndarray,
    ) -> None:
        self.kernel, self._points = kernel, points
        self.variances = kernel.decay ** (2.0 * (DEGREES - 2))
        matrix = self._covariance(powers)
        own = np.maximum(matrix.diagonal(), radii**4) + self._remainder(radii) + kernel.noise**2
        sizes = np.sqrt(own) * inflation
        matrix /= sizes * sizes[:, None]
        np.fill_diagonal(matrix, 1)
        self.whitener = inverse_cholesky(matrix, 0) / sizes if len(points) else matrix
        self._design = self.whitener @ points
        prior = np.eye(points.shape[1]) / _GRADIENT_PRIOR
        left, singular, right = np.linalg.svd(np.vstack([self._design, prior]), False)
        # The columns of `_span` span WX, and `_root @ _root.T` is the gradient's covariance.
        self._span, self._root = left[: len(points)], right.T / singular
        self._log_determinant = np.log(self.whitener.diagonal()).sum() - np.log(singular).sum()

    def residual_squares(self, whitened: np.ndarray) -> np.ndarray:
        """Return the sum of squares that no gradient explains, for each column."""
        return squared_norms((whitened - self._span @ (self._span.T @ whitened)).T)

    def log_evidence(self, squares: np.ndarray, freedom: int) -> np.ndarray:
        """`freedom` is the number of calls beyond those that the gradient needs."""
        likelihood = self._log_determinant - freedom / 2 * np.log(squares + TINY)
        return self.kernel.log_prior + likelihood * (freedom > 1)

    def solve(self, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients (d, m), and the weights of the calls' kernels (n, m)."""
        along = self._span.T @ whitened
        return self._root @ along, self.whitener.T @ (whitened - self._span @ along)

    def variance(self, points: np.ndarray, pending: np.ndarray) -> np.ndarray:
        explained, added = self._factors(points)
        squared = squared_norms(points)
        prior = self._covariance(inner_powers(squared)) + self._remainder(np.sqrt(squared))
        variance = prior - squared_norms(explained) + squared_norms(added)
        if len(pending):
            explained_there, added_there, whitener = self._factorise_pending(pending)
            cross = self._covariance(inner_powers(points @ pending.T))
            cross += added @ added_there.T - explained @ explained_there.T
            variance -= squared_norms(cross @ whitener.T)
        return np.maximum(variance, 0)

    def gradient_covariance(self, pending: np.ndarray) -> np.ndarray:
        covariance = self._root @ self._root.T
        if len(pending):
            _, added, whitener = self._factorise_pending(pending)
            reduction = self._root @ added.T @ whitener.T
            covariance -= reduction @ reduction.T
        return covariance

    def _factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return E (k, n) and A (k, d), with which the posterior covariance is k - EEᵀ + AAᵀ.

        E = k(x, X)·Wᵀ is what the calls explain, and A is what the gradient's uncertainty adds.
        """
        explained = self._covariance(inner_powers(points @ self._points.T)) @ self.whitener.T
        return explained, (points - explained @ self._design) @ self._root

    def _factorise_pending(self, pending: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the pending points' `_factors`, and W for their posterior covariance."""
        explained, added = self._factors(pending)
        matrix = self._covariance(inner_powers(pending @ pending.T))
        nugget = _PENDING_JITTER * matrix.diagonal() + self.kernel.noise**2 + TINY
        nugget += self._remainder(np.sqrt(squared_norms(pending)))
        matrix += added @ added.T - explained @ explained.T
        return explained, added, inverse_cholesky(matrix, nugget, first_jitter=0)

    def _covariance(self, powers: list[np.ndarray]) -> np.ndarray:
        square, cube, fourth = powers
        return square + self.variances[1] * cube + self.variances[2] * fourth + self.kernel.noise**2

    def _remainder(self, radii: np.ndarray) -> np.ndarray:
        return (self.kernel.decay**3 * radii**5) ** 2 + (self.kernel.roughness * radii) ** 2


def inner_powers(inner: np.ndarray) -> list[np.ndarray]:
    """Return inner products raised to each of the `DEGREES`."""
    square = inner * inner
    return [square, square * inner, square * square]
