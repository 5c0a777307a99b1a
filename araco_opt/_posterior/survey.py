"""What the models of all outputs share: where the calls lie, and roughly how good each place is."""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import inverse_cholesky, squared_norms
from araco_opt._models.mean_kernel import MeanKernel
from araco_opt._models.scaling import FeatureScaling
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.settings import POSTERIOR
from araco_opt._posterior.sites import Sites
from araco_opt._space.search_space import SearchSpace
from araco_opt._trials.observations import Observations

_FARTHEST = 2  # The noise is taken to change no more beyond this feature or rank.
_LEAST_SHARE = 0.05  # The frame's least size, as a share of the spread of all calls, failed or not.
_NO_SPREAD = 1e-9  # A smaller spread, as a share of the starting range, counts as none.


class Survey:
    """Unless a frame is given, it follows the spread of the sites, so it closes in as they do.

    A pilot fit smooths the calls' ranks. One extreme value hardly changes a rank, so this fit can
    decide how values are weighed without biasing their mean.

    Attributes
    ----------
    is_good : marks the calls that lie where the pilot's rank is among the best.
    importance : how much each call deserves a site of its own, if there are too many.
    noise_basis : for each call, the columns that the log of its noise may depend on.
    noise_spreads : the prior standard deviation of each one's coefficient.
    """

    def __init__(
        self, space: SearchSpace, evidence: Evidence, scaling: FeatureScaling | None = None
    ) -> None:
        calls, offsets = evidence.calls, evidence.offsets
        self.sites = Sites.of(np.hstack([calls.points, offsets]))
        self.scaling = scaling or self._following(space, evidence)
        self.scaling.padding = offsets.shape[1]
        self.features = self.features_of(evidence)
        self._ordered = len(self.scaling.scales)
        fitted, held_out = self._fit_pilot(standard_ranks(calls))
        self.importance = np.exp(-POSTERIOR.focus * fitted.clip(-_FARTHEST, _FARTHEST))
        self.is_good = fitted <= np.quantile(fitted[self.sites.first_calls], POSTERIOR.good_share)
        self.noise_basis = self._noise_basis(self.features, held_out)
        counts = self.features.shape[1], self._ordered
        by_feature = np.repeat(POSTERIOR.noise_by_feature, counts) / np.sqrt(space.dimension)
        self.noise_spreads = np.append(POSTERIOR.noise_by_rank, by_feature)

    def features_of(self, evidence: Evidence) -> np.ndarray:
        features = self.scaling.features_of(evidence.calls.points)
        features[:, features.shape[1] - self.scaling.padding :] = evidence.offsets
        return features

    def noise_basis_at(self, features: np.ndarray) -> np.ndarray:
        ranks = self._kernel.between(self._kernel.embed(features), self._points) @ self._weights
        return self._noise_basis(features, ranks)

    def _following(self, space: SearchSpace, evidence: Evidence) -> FeatureScaling:
        points = evidence.calls.points[self.sites.first_calls]  # so replicates do not shrink it
        worked = self.sites.means(evidence.is_complete.astype(float)) > 0
        centre = np.where(space.ordered, points[worked].mean(axis=0), -1)
        moves = np.sqrt(3) * space.offsets(points, centre) / space.units
        spreads = np.maximum(moves[worked].std(axis=0), _LEAST_SHARE * moves.std(axis=0))
        scales = space.units * np.where(spreads > _NO_SPREAD, spreads, 1)
        return FeatureScaling(space, centre, scales[space.ordered])

    def _fit_pilot(self, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each call's smoothed rank, and the same from the other sites alone."""
        sites = self.sites.merged(self.features, POSTERIOR.tuned_sites)
        means, nuggets = sites.means(ranks), POSTERIOR.pilot_noise / sites.counts
        self._kernel = MeanKernel(self.scaling.categories)
        self._points = self._kernel.embed(sites.means(self.features))
        whitener = inverse_cholesky(self._kernel.between(self._points, self._points), nuggets)
        self._weights = whitener @ means @ whitener
        fitted = means - nuggets * self._weights
        held_out = means - self._weights / squared_norms(whitener.T)
        return fitted[sites.of_call], held_out[sites.of_call]

    def _noise_basis(self, features: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        features, ranks = features.clip(-_FARTHEST, _FARTHEST), ranks.clip(-_FARTHEST, _FARTHEST)
        return np.column_stack([ranks, ranks**2, features, features[:, : self._ordered] ** 2])


def standard_ranks(calls: Observations) -> np.ndarray:
    """Return the calls' ranks, from the best up, with mean 0 and about variance 1."""
    pairs = calls.violations + 0j
    pairs.imag = np.where(calls.feasible, calls.losses, 0)  # complex numbers sort as pairs do
    _, group, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    return np.sqrt(12) * ((counts.cumsum() - counts / 2)[group] / len(calls) - 0.5)
