"""A Gaussian process of means, with a noise for each row.

A row is a site, at which c calls gave the means y (m,) and the sum of squares S about them. One
call's noise has the variance

    s = known + exp(θ₀ + bᵀθ)

where b describes the site. The columns share the kernel, so they should have variance 1. Then K has
s / c on its diagonal, and the negative log-likelihood of each column is

    ½·(yᵀK⁻¹y + log|K| + Σ((c - 1)·log s + S / s))

(Binois, Gramacy and Ludkovski, Practical heteroscedastic Gaussian process modeling, 2018). Its mean
is linear in the values, and so unbiased whatever the shape of the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import fmin_l_bfgs_b

from araco_opt._models.algebra import distances, inverse_cholesky, squared_norms
from araco_opt._models.mean_kernel import Embedding, MeanKernel
from araco_opt._models.settings import EXACT_GP, NOISY_GP

_LOG_NOISE, _LOG_NOISE_SLOPES = (-25, 3), (-8, 8)  # bounds of θ₀, and of θ
_TOLERANCE = 1e-5 / np.finfo(float).eps  # of the log posterior, in the unit that L-BFGS-B takes
_ROUNDING = 1e-12  # of the prior variance, below which a posterior variance means nothing


class Readings(NamedTuple):
    """A row for each site."""

    features: np.ndarray
    means: np.ndarray
    counts: np.ndarray
    scatter: np.ndarray  # S, as a mean over the columns
    known: np.ndarray  # the variance that was told for one call, or 0
    noise_basis: np.ndarray  # b


class Prediction(NamedTuple):
    mean: np.ndarray  # (k, m)
    variance: np.ndarray  # (k,), of the mean
    points: Embedding
    projected: np.ndarray  # CWᵀ

    def first(self) -> Prediction:
        points = Embedding(*(each[:1] for each in self.points))
        return Prediction(self.mean[:1], self.variance[:1], points, self.projected[:1])


class NoisyGP:
    """`logs` are the kernel's log hyperparameters, and then θ₀ and θ.

    Each of θ has a normal prior about 0, with a standard deviation in `noise_spreads`. If the calls
    are exact, the noise stands for rounding, and for all that is too rough to model.
    """

    def __init__(
        self, categories: np.ndarray, noise_spreads: np.ndarray, is_exact: bool = False
    ) -> None:
        prior = EXACT_GP if is_exact else NOISY_GP
        self._kernel, slopes = MeanKernel(categories, is_exact), np.zeros(len(noise_spreads))
        self._spreads = np.append(prior.noise_spread, noise_spreads)
        self._medians = np.append(np.log(prior.noise), slopes)
        self.logs = np.concatenate([self._kernel.medians, [np.log(prior.first_noise)], slopes])

    def fit(self, readings: Readings) -> NoisyGP:
        self._readings, count = readings, len(self._kernel.medians)
        self._kernel.set(self.logs[:count])
        self._theta, self._points = self.logs[count:], self._kernel.embed(readings.features)
        self.noise = self.learnt_noise(readings.noise_basis) + readings.known
        kernel = self._kernel.between(self._points, self._points)
        self._whitener = inverse_cholesky(kernel, self.noise / readings.counts)
        self._whitened = self._whitener @ readings.means
        self._weights = self._whitener.T @ self._whitened
        return self

    def tune(self, readings: Readings, steps: int, tails: float) -> float:
        """Improve `logs`, and return their negative log posterior.

        Heavy tails make squared errors vary `tails` times as much as normal ones. The prior is that
        much tighter, so that this is not taken for uneven noise.
        """
        precisions = self._spreads**-2.0
        precisions[1:] *= tails
        bounds = [*self._kernel.bounds, _LOG_NOISE, *[_LOG_NOISE_SLOPES] * (len(precisions) - 1)]
        options = {"bounds": bounds, "maxiter": steps, "maxfun": 2 * steps, "factr": _TOLERANCE}
        self.logs, value, _ = fmin_l_bfgs_b(
            self.negative_log_posterior, self.logs, args=(readings, precisions), **options
        )
        return float(value)

    def negative_log_posterior(
        self, logs: np.ndarray, readings: Readings, precisions: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Fit with these `logs`, and return the value and its gradient."""
        self.logs = logs.copy()
        self.fit(readings)
        columns, freedom = readings.means.shape[1], readings.counts - 1
        scatter = readings.scatter / self.noise
        squares = np.vdot(self._whitened, self._whitened) / columns + scatter.sum()
        value = (squares + freedom @ np.log(self.noise)) / 2
        value -= np.log(self._whitener.diagonal()).sum()
        by_kernel = self._whitener.T @ self._whitener - self._weights @ self._weights.T / columns
        by_noise = by_kernel.diagonal() / readings.counts + (freedom - scatter) / self.noise
        by_noise *= (self.noise - readings.known) / 2
        by_theta = np.append(by_noise.sum(), by_noise @ readings.noise_basis)
        gradient = np.append(self._kernel.gradient(self._points, by_kernel), by_theta)
        (prior, by_prior), offsets = self._kernel.negative_log_prior(), self._theta - self._medians
        prior += precisions @ offsets**2 / 2
        by_prior = np.append(by_prior, precisions * offsets)
        return evidence_of(columns) * value + prior, evidence_of(columns) * gradient + by_prior

    def flatten(self) -> None:
        """Take all variation for noise, about a constant."""
        count = len(self._kernel.medians)
        self.logs = np.append(self._kernel.flat, np.zeros(len(self.logs) - count))

    def learnt_noise(self, basis: np.ndarray) -> np.ndarray:
        return np.exp((self._theta[0] + basis @ self._theta[1:]).clip(*_LOG_NOISE))

    def at_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean at each site, and the weight that the site's own mean has in it."""
        nuggets = self.noise / self._readings.counts
        fitted = self._readings.means - nuggets[:, None] * self._weights
        return fitted, (1 - nuggets * squared_norms(self._whitener.T)).clip(0, 1 - _ROUNDING)

    def held_out_squares(self) -> np.ndarray:
        """Return each site's squared error over its variance, if the fit had not seen it."""
        return self._weights**2 / squared_norms(self._whitener.T)[:, None]

    def scaled_distances(self, at: Prediction) -> np.ndarray:
        """Return the distances (k, sites) from these points, in length scales."""
        return distances(at.points.scaled, self._points.scaled)

    def mean(self, features: np.ndarray) -> np.ndarray:
        """Return what `predict` has, in a fraction of its time."""
        return self._kernel.between(self._kernel.embed(features), self._points) @ self._weights

    def predict(self, features: np.ndarray) -> Prediction:
        points = self._kernel.embed(features)
        cross, prior = self._kernel.between(points, self._points), self._kernel.variances(points)
        projected = cross @ self._whitener.T
        variance = np.maximum(prior - squared_norms(projected), _ROUNDING * prior)
        mean = cross[:, : len(self._weights)] @ self._weights
        return Prediction(mean, variance, points, projected)

    def covariance(self, first: Prediction, second: Prediction) -> np.ndarray:
        prior = self._kernel.between(first.points, second.points)
        return prior - first.projected @ second.projected.T

    def sample_errors(self, at: Prediction, normals: np.ndarray) -> np.ndarray:
        """Turn standard normal numbers (..., k, m) into joint draws of the mean's error."""
        return lapack.dtrtri(self._whitener_of(at, 0), lower=True)[0] @ normals

    def condition_on(self, pending: Prediction, noise: np.ndarray) -> None:
        """Lower the variances as calls with this noise will. The mean stays."""
        corner = self._whitener_of(pending, noise)
        side = -corner @ pending.projected @ self._whitener
        self._whitener = np.block([[self._whitener, np.zeros(side.T.shape)], [side, corner]])
        self._points = Embedding(*map(np.vstack, zip(self._points, pending.points, strict=True)))

    def _whitener_of(self, at: Prediction, noise: np.ndarray | float) -> np.ndarray:
        floor = 100 * _ROUNDING * self._kernel.variances(at.points)
        return inverse_cholesky(self.covariance(at, at), noise + floor)


def evidence_of(columns: int) -> float:
    """Return how many independent columns so many count as. Those of one array are much alike."""
    return float(np.sqrt(columns))
