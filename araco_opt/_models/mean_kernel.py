"""The posterior's kernel, with automatic relevance determination.

Few or noisy calls show only a broad shape, so the kernel offers the usual shapes as parts, each
with a variance v that the calls decide. With a length scale l_i for each variable, their geometric
mean l̄, the relevances r = l̄ / l, and q = x² - 1/3 for the ordered variables:

    k(x, x') = v_rough·Matérn 5/2(|x - x'| / l) + v_slopes·(rx)ᵀ(rx') + v_parabolas·(rq)ᵀ(rq')
               + v_products·((rx)ᵀ(rx'))² + v_bumps·(rb)ᵀ(rb') + v_tilt·Σx·Σx' + v_bowl·Σq·Σq'
               + v_jumps·[x = x'] + 1

The bumps b are a few Gaussians of each variable alone. The tilt and the bowl are a slope and a
curvature that all variables share, as the sizes of like parts often do. The jumps stand for steps
and kinks that are too fine to model. Only replicates can tell them from noise.

Exact calls show finer detail, for which a rational quadratic takes the Matérn's place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import squared_norms
from araco_opt._models.gp import matern, matern_slope, rational, rational_slope
from araco_opt._models.settings import MEAN_KERNEL

_ROUGH, _SLOPES, _PARABOLAS, _PRODUCTS, _BUMPS, _TILT, _BOWL, _JUMPS = range(8)
_BUMP_CENTRES, _BUMP_SHARPNESS = np.linspace(-1.5, 1.5, 5), 1.5
_KEY_DIGITS = 9  # The mean of equal features is rounded, and must still give the same key.
_LOG_LENGTHS, _LOG_VARIANCES = (-5, 7), (-22, 8)  # bounds, which keep K finite


class Embedding(NamedTuple):
    """Points as the kernel takes them."""

    scaled: np.ndarray  # x / l
    basis: np.ndarray  # columns whose inner products are the parts of low rank
    keys: np.ndarray  # (k, 1), a number that only equal points share


class MeanKernel:
    """Its features are those of `one_hot` for these `categories`.

    Its log hyperparameters are the length scales, and then the variances. At first they are the
    medians of their priors, which have Student's t so that a few can stand out.
    """

    def __init__(self, categories: np.ndarray, is_exact: bool = False) -> None:
        self._shape = rational if is_exact else matern
        self._slope = rational_slope if is_exact else matern_slope
        (ordered,), (unordered,) = (categories == 0).nonzero(), categories.nonzero()
        self._variable_of_feature = np.append(ordered, unordered.repeat(categories[unordered]))
        self._ordered, self._count = len(ordered), len(categories)
        self._key_weights = np.cos(1 + np.arange(len(self._variable_of_feature)))[:, None]
        length = MEAN_KERNEL.length_scale * np.sqrt(self._count)
        self.medians = np.log([*[length] * self._count, *MEAN_KERNEL.variances])
        if is_exact:  # jumps are then a part of what is taken for noise
            self.medians[-1] = _LOG_VARIANCES[0]
        self.bounds = [_LOG_LENGTHS] * self._count + [_LOG_VARIANCES] * len(MEAN_KERNEL.variances)
        self.flat = np.append(self.medians[: self._count], [_LOG_VARIANCES[0]] * (_JUMPS + 1))
        self.set(self.medians)

    def set(self, logs: np.ndarray) -> None:
        self._offsets, variances = logs - self.medians, np.exp(logs[self._count :])
        self._inverse_lengths = np.exp(-logs[self._variable_of_feature])
        common = np.exp(self._offsets[: self._count].mean())
        self._rough, self._products = variances[_ROUGH], variances[_PRODUCTS] * common**4
        self._jumps = variances[_JUMPS]
        deviations, relevances = np.sqrt(variances), common * self._inverse_lengths
        self._basis_scales = np.concatenate(
            [
                deviations[_SLOPES] * relevances,
                deviations[_PARABOLAS] * relevances[: self._ordered],
                deviations[_BUMPS] * relevances[: self._ordered].repeat(len(_BUMP_CENTRES)),
                deviations[[_TILT, _BOWL]] / np.sqrt(max(self._ordered, 1)),
                [1],
            ]
        )

    def embed(self, features: np.ndarray) -> Embedding:
        x = features[:, : self._ordered]
        parabolas = x**2 - 1 / 3
        bumps = np.exp(-_BUMP_SHARPNESS * (x[:, :, None] - _BUMP_CENTRES) ** 2)
        shared = np.ones((len(x), 3))
        shared[:, 0], shared[:, 1] = x.sum(axis=1), parabolas.sum(axis=1)
        bumps = bumps.reshape(len(x), self._ordered * len(_BUMP_CENTRES))
        basis = np.concatenate([features, parabolas, bumps, shared], axis=1)
        keys = (features @ self._key_weights).round(_KEY_DIGITS)
        return Embedding(features * self._inverse_lengths, basis * self._basis_scales, keys)

    def between(self, first: Embedding, second: Embedding) -> np.ndarray:
        inner, r = _inner_products_and_distances(first, second)
        smooth = self._rough * self._shape(r) + self._products * inner**2
        smooth += first.basis @ second.basis.T
        return smooth + self._jumps * (first.keys == second.keys.T)

    def variances(self, points: Embedding) -> np.ndarray:
        products = self._products * squared_norms(points.scaled) ** 2
        return self._rough + self._jumps + products + squared_norms(points.basis)

    def gradient(self, points: Embedding, weights: np.ndarray) -> np.ndarray:
        """Return the derivatives of half the sum of `weights * K` by the log hyperparameters."""
        (scaled, basis, keys), ordered = points, self._ordered
        inner, r = _inner_products_and_distances(points, points)
        by_pair = 5 * self._rough * weights * self._slope(r)
        by_length = by_pair.sum(axis=0) @ scaled**2 - (by_pair @ scaled * scaled).sum(axis=0)
        products = self._products * ((weights * inner) @ scaled * scaled).sum(axis=0)
        ends = np.cumsum([len(by_length), ordered, ordered * len(_BUMP_CENTRES)])
        by_basis = (weights @ basis * basis).sum(axis=0) / 2
        slopes, parabolas, bumps, shared = np.split(by_basis, ends)
        by_relevance = 2 * (slopes + products)
        by_relevance[:ordered] += 2 * (parabolas + bumps.reshape(-1, len(_BUMP_CENTRES)).sum(1))
        by_length = np.bincount(self._variable_of_feature, by_length - by_relevance)
        rough = self._rough * np.vdot(weights, self._shape(r)) / 2
        by_variance = rough, slopes.sum(), parabolas.sum(), products.sum() / 2, bumps.sum()
        by_length += by_relevance.sum() / self._count
        jumps = self._jumps * weights[keys == keys.T].sum() / 2
        return np.concatenate([by_length, by_variance, shared[:2], [jumps]])

    def negative_log_prior(self) -> tuple[float, np.ndarray]:
        """Return its value and its gradient. The common length scale has a normal prior."""
        count, freedom = self._count, MEAN_KERNEL.degrees_of_freedom
        common = self._offsets[:count].mean()
        spreads = np.full(len(self._offsets), MEAN_KERNEL.variance_spread)
        spreads[:count] = MEAN_KERNEL.length_spread
        t = np.append(self._offsets[:count] - common, self._offsets[count:]) / spreads
        gradient = t / (1 + t**2 / freedom) / spreads
        gradient[:count] += common / count - gradient[:count].mean()
        return (freedom * np.log1p(t**2 / freedom).sum() + common**2) / 2, gradient


def _inner_products_and_distances(a: Embedding, b: Embedding) -> tuple[np.ndarray, np.ndarray]:
    """The distances are in the unit that `matern` takes."""
    inner = a.scaled @ b.scaled.T
    squared = squared_norms(a.scaled)[:, None] + squared_norms(b.scaled) - 2 * inner
    return inner, np.sqrt(5 * np.maximum(squared, 0))
