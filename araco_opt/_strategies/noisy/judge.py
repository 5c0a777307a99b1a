"""How good a point is, going by the posterior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from araco_opt._fronts import is_nondominated, typical_extent
from araco_opt._models.algebra import HUGE, TINY
from araco_opt._posterior.posterior import Estimate, Posterior
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.regions.box import SearchBox
from araco_opt._strategies.noisy.settings import ANSWER, REGION

_LATEST_SITES = 1000  # The best call is looked for among so many.
_NEAR_LIMIT = 4  # A limit matters within so many standard errors.
_MOST_LIMITS = 10  # The elements of an array move together, so no more share the risk.
_MIDDLE = 0.5  # An estimate is near the middle of its limits within so many standard errors.
_TIE_BREAK = 0.05  # the weight of the objectives' sum beside their worst, as in ParEGO
_LEAST_SHARE = 1e-3  # of an objective in the direction that is aimed in
_FRONT_MARGIN = 0.1  # of a front's extent, from its best values to the point that is aimed from


class Losses(NamedTuple):
    value: np.ndarray
    deviation: np.ndarray
    slopes: np.ndarray  # the value's derivative by each of the objective's columns


class Judge:
    """Every goal becomes one loss: the value, the residuals' length, or a weighted worst objective.

    A point is safe if it keeps each limit by `margin` standard errors. Safe points come first, by
    their loss plus `beta` errors. Failures are limited like an output.

    Attributes
    ----------
    called : the estimates at the allowed points that are nearest to the calls.
    low, high : the limits of the columns after the objective's.
    """

    def __init__(
        self, space: SearchSpace, posterior: Posterior, beta: float, rng: np.random.Generator
    ) -> None:
        """`rng` draws which part of a front is aimed at."""
        self.space, self.posterior, self.beta = space, posterior, beta
        self.layout = layout = posterior.evidence.layout
        self.first, self._start = layout.first_limited, SearchBox(space).first
        sites = posterior.survey.sites.first_calls[-_LATEST_SITES:]
        self.called = posterior.at(allowed(space, posterior.evidence.calls.points[sites]))
        self._set_limits()
        self.margin, self._distance_cost = -ndtri(ANSWER.risk), 0.0
        if layout.signs:
            self._aim(rng)
        best = self.order(self.called)[0]
        active = np.count_nonzero(self.z_scores(self.called)[best] < _NEAR_LIMIT)
        self.margin = -ndtri(ANSWER.risk / np.clip(active, 1, _MOST_LIMITS))
        self._distance_cost = REGION.distance_cost * self.losses(self.called).deviation[best]

    def losses(self, estimate: Estimate) -> Losses:
        """Without a cost for distance, a variable that has no effect would drift away."""
        value, slopes = self._loss(estimate.mean[..., : self.first])
        weights = 1 if self.layout.squares else slopes
        deviation = np.hypot.reduce(weights * estimate.deviation[:, : self.first], -1, initial=0)
        beyond = (estimate.points - estimate.points.clip(*self._start)) / self.space.units
        distance = np.log1p(np.abs(beyond)).sum(axis=1)
        return Losses(value + self._distance_cost * distance, deviation, slopes)

    def slack(self, estimate: Estimate) -> np.ndarray:
        """Return how far within its limits each column is.

        No point could be safe between limits that lie closer than its errors, as an equality's do,
        so those are widened until one near their middle is.
        """
        limited, errors = estimate.mean[..., self.first :], estimate.deviation[:, self.first :]
        widening = np.maximum((self.margin + _MIDDLE) * errors - (self.high - self.low) / 2, 0)
        return np.minimum(limited - self.low, self.high - limited) + widening

    def z_scores(self, estimate: Estimate) -> np.ndarray:
        slack, errors = self.slack(estimate), estimate.deviation[:, self.first :]
        with np.errstate(over="ignore"):
            return (slack / (errors + TINY)).clip(-HUGE, HUGE)

    def shortfall(self, estimate: Estimate) -> np.ndarray:
        """Return 0 for a safe point, and more the less likely it is to meet the limits."""
        z = self.z_scores(estimate)
        return np.where((z >= self.margin).all(axis=1), 0, -log_ndtr(z).sum(axis=1))

    def order(self, estimate: Estimate) -> np.ndarray:
        value, deviation, _ = self.losses(estimate)
        return np.lexsort((value + self.beta * deviation, self.shortfall(estimate)))

    def best_called(self, count: int) -> np.ndarray:
        return self.called.points[self.order(self.called)[:count]]

    def _loss(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.layout.squares:
            length = np.hypot.reduce(own, axis=-1, initial=0)
            return length, own / (length[..., None] + TINY)
        if not self.layout.signs:
            return self.layout.sign * own[..., 0], np.full(own.shape, float(self.layout.sign))
        scaled = (own * self.layout.signs - self._ideal) * self._weights
        shares = (scaled == scaled.max(axis=-1, keepdims=True)) + _TIE_BREAK
        return (shares * scaled).sum(axis=-1), shares * self._weights * self.layout.signs

    def _set_limits(self) -> None:
        evidence = self.posterior.evidence
        self.low = np.where(evidence.is_pass_fail, -np.inf, self.layout.low)
        self.high = np.where(evidence.is_pass_fail, np.inf, self.layout.high)
        if evidence.has_failures:  # the lowest rate may be all chance, so it is no fault of a point
            lowest = max(self.called.mean[:, -1].min(), 0)
            self.low = np.append(self.low, -np.inf)
            self.high = np.append(self.high, (1 + lowest) / 2)

    def _aim(self, rng: np.random.Generator) -> None:
        losses = self.called.mean[:, : self.first] * self.layout.signs
        is_safe = self.shortfall(self.called) == 0
        losses = losses[is_safe] if is_safe.any() else losses
        ideal, spans = typical_extent(losses[is_nondominated(losses)])
        quartiles = np.quantile(losses, [0.25, 0.75], axis=0)
        spans = np.maximum(spans, _FRONT_MARGIN * np.ptp(quartiles, axis=0))  # for a single point
        self._ideal = ideal - _FRONT_MARGIN * spans
        self._weights = 1 / (spans * (rng.dirichlet(np.ones(self.first)) + _LEAST_SHARE))


def allowed(space: SearchSpace, points: np.ndarray) -> np.ndarray:
    points = space.snap(points)
    return points[space.feasible(points)]
