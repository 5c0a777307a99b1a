"""A Gaussian process of a whole box, with automatic relevance determination (ARD).

Each variable i has its own length scale l_i, so the model learns which variables matter. With
z = x / l, and q = x² - 1/3 for the ordered variables, which go from -1 to 1 across the box:

    k(x, x') = Matérn 5/2(|z - z'|) + v_slope·zᵀz' + v_parabola·(q/l)ᵀ(q'/l)
               + v_bowl·Σq·Σq' / d + 1,     and v_nugget on the diagonal

X is (n, d) and y (n,). The log hyperparameters are the length scales, one for each variable, and
then the four v. They maximise the posterior under log-normal priors (Rasmussen and Williams, 2006,
section 5.4). About their common mean, the length scales have Student's t.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from araco_opt._models.algebra import distances, inverse_cholesky, squared_norms
from araco_opt._models.gp import GaussianProcess, matern, matern_slope
from araco_opt._models.settings import ARD_GP
from araco_opt._models.warps import candidate_warps

_SLOPE, _PARABOLA, _BOWL, _NUGGET = range(-4, 0)
_LOG_LENGTHS, _LOG_VARIANCES = (-4, 7), (-14, 6)  # bounds, which keep K well conditioned
_TOLERANCE = 1e-4 / np.finfo(float).eps  # of the log posterior, in the unit that L-BFGS-B takes


class ArdGP(GaussianProcess):
    """Its features are those of `one_hot` for these `categories`. Warped values have variance 1.

    `fit` keeps the log hyperparameters that were given, or else the priors' medians, and `tune`
    improves them.
    """

    def __init__(self, categories: np.ndarray, start: np.ndarray | None) -> None:
        (ordered,), (unordered,) = (categories == 0).nonzero(), categories.nonzero()
        self._variable_of_feature = np.append(ordered, unordered.repeat(categories[unordered]))
        self._ordered = len(ordered)
        lengths = np.full(len(categories), ARD_GP.length_scale * np.sqrt(len(categories)))
        self._prior = np.log([*lengths, *ARD_GP.variances, ARD_GP.nugget])
        self._bounds = np.array([_LOG_LENGTHS] * len(lengths) + [_LOG_VARIANCES] * -_SLOPE)
        if start is not None and len(start) != len(self._prior):  # it was for other features
            start = None
        self._steps = ARD_GP.steps[start is not None]
        self._columns = 1.0  # how many independent columns of values the likelihood counts
        self.log_hyperparameters = self._prior if start is None else start.clip(*self._bounds.T)

    @property
    def length_scales(self) -> np.ndarray:
        return np.exp(self.log_hyperparameters[:_SLOPE])

    def fit(self, features: np.ndarray, values: np.ndarray) -> ArdGP:
        self._features = features
        self._factorise()
        # The better half keeps its scale, so that its noise is not stretched.
        warps, warped, log_jacobians = candidate_warps(values, 1, ARD_GP.warp_scales)
        shifts = warped.mean(axis=1)
        best = self._likeliest(warped - shifts[:, None], log_jacobians)
        self.warp = warps[best]
        self.warp.shift, self.warp.spread = shifts[best], warped[best].std()
        self._values = (warped[best] - self.warp.shift) / self.warp.spread
        self._solve(self._values)
        return self

    def tune(self) -> ArdGP:
        options = {"maxiter": self._steps, "maxfun": 2 * self._steps, "factr": _TOLERANCE}
        start, bounds = self.log_hyperparameters, self._bounds
        self._set(fmin_l_bfgs_b(self.negative_log_posterior, start, bounds=bounds, **options)[0])
        return self

    def mean_and_gradient(self, features: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mean at one point, and its gradient in the ordered features."""
        return self._weighted(features, self._weights)

    def _weighted(self, features: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return one point's covariances with the calls times `weights`, and the gradient."""
        ordered = self._ordered
        offsets = features * self._rates - self._scaled[: len(weights)]
        r, coefficients = np.sqrt(squared_norms(offsets)), weights @ self._basis[: len(weights)]
        mean = self._basis_at(features[None])[0] @ coefficients + matern(r) @ weights
        gradient = -matern_slope(r) * weights @ offsets * self._rates
        coefficients *= self._basis_scales
        parabolas = coefficients[-2 - ordered : -2] + coefficients[-2]
        gradient += coefficients[: len(features)]
        return mean, gradient[:ordered] + 2 * parabolas * features[:ordered]

    def negative_log_posterior(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Set these log hyperparameters, and return the negative log posterior and its gradient."""
        self._set(logs)
        scaled, basis, weights = self._scaled, self._basis, self._weights.reshape(len(self._r), -1)
        # The derivative by a hyperparameter θ is the sum of `by_kernel * ∂K/∂θ`, halved.
        by_kernel = self._whitener.T @ self._whitener - weights @ (weights.T / self._amplitude)
        by_pair = by_kernel * matern_slope(self._r)
        by_length = by_pair.sum(axis=0) @ scaled**2 - (by_pair @ scaled * scaled).sum(axis=0)
        by_basis = (by_kernel @ basis * basis).sum(axis=0) / 2
        slopes, parabolas = by_basis[: len(by_length)], by_basis[len(by_length) : -2]
        by_length -= 2 * slopes
        by_length[: self._ordered] -= 2 * parabolas
        by_nugget = self._nugget * by_kernel.trace() / 2
        by_variance = slopes.sum(), parabolas.sum(), by_basis[-2], by_nugget
        gradient = np.append(np.bincount(self._variable_of_feature, by_length), by_variance)
        value = len(weights) * np.log(self._amplitude) / 2 - np.log(self._whitener.diagonal()).sum()
        prior, by_prior = _negative_log_prior(logs - self._prior)
        return self._columns * value + prior, self._columns * gradient + by_prior

    def _set(self, logs: np.ndarray) -> None:
        if not np.array_equal(logs, self.log_hyperparameters):
            self.log_hyperparameters = logs.copy()
            self._factorise()
            self._solve(self._values)

    def _factorise(self) -> None:
        logs, ordered = self.log_hyperparameters, self._ordered
        deviations = np.exp(logs[_SLOPE:] / 2)
        inverse_lengths = np.exp(-logs[self._variable_of_feature])
        self._rates, self._nugget = np.sqrt(5) * inverse_lengths, deviations[_NUGGET] ** 2
        self._basis_scales = np.concatenate(
            [
                deviations[_SLOPE] * inverse_lengths,
                deviations[_PARABOLA] * inverse_lengths[:ordered],
                [deviations[_BOWL] / np.sqrt(max(ordered, 1)), 1],
            ]
        )
        self._basis, self._scaled = self._basis_at(self._features), self._features * self._rates
        self._r = distances(self._scaled, self._scaled)
        kernel = matern(self._r) + self._basis @ self._basis.T
        self._whitener = inverse_cholesky(kernel, self._nugget)

    def _covariances(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        basis, r = self._basis_at(features), distances(features * self._rates, self._scaled)
        return matern(r) + basis @ self._basis.T, 1 + squared_norms(basis)

    def _append(self, features: np.ndarray) -> None:
        self._basis = np.vstack([self._basis, self._basis_at(features)])
        self._scaled = np.vstack([self._scaled, features * self._rates])

    def _basis_at(self, features: np.ndarray) -> np.ndarray:
        """Return the columns whose inner products are the slopes, parabolas, bowl and constant."""
        parabolas = features[:, : self._ordered] ** 2 - 1 / 3
        columns = features, parabolas, parabolas.sum(axis=1)[:, None], np.ones((len(features), 1))
        return np.concatenate(columns, axis=1) * self._basis_scales


def _negative_log_prior(offsets: np.ndarray) -> tuple[float, np.ndarray]:
    """Return its value and gradient. `offsets` are the log hyperparameters less their medians."""
    freedom, spread = ARD_GP.degrees_of_freedom, ARD_GP.variance_spread
    common = offsets[:_SLOPE].mean()
    own, variances = offsets[:_SLOPE] - common, offsets[_SLOPE:] / spread
    by_length = own / (1 + own**2 / freedom)
    by_length += common / len(own) - by_length.mean()
    value = freedom * np.log1p(own**2 / freedom).sum() + common**2 + variances @ variances
    return value / 2, np.append(by_length, variances / spread)
