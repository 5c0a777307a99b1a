"""A global search of the decades around narrow log ranges.

A log range that is wrong is wrong by decades, and has plateaus, noise and local optima of its own
that would hold a descent.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.batch import Taken, pick_batch
from araco_opt._models.global_gp import GlobalGP
from araco_opt._space.region import keys_of
from araco_opt._strategies.guided.acquisition import Acquisition, ConfidenceBound
from araco_opt._strategies.guided.decades import Box, Decades
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.ranking import best_first, best_row, has_signal

# Chosen on the development tasks of the tuning benchmark.
_AT_HOME, OPENING = 3, 9  # the first calls sample the starting ranges, and then the wide box
_WIDE_LENGTH, _OTHER_LENGTH = 0.8, 1.6
_OPTIMISM = 2.0
_TRUST_IN_START = 0.3  # the handicap of a point that is a full reach from its starting range
_DESCENT_SIZE, _LONGEST_LENGTH = 0.35, 2  # a descent starts with this share of the model's lengths
_RANDOM_ROUTES, _OPENING_ROUTES = 100, 12
_TIES_OF_A_PLATEAU = 3
_GAP_FLOOR = 0.1  # so that one shared value does not rule a point out


@dataclass(kw_only=True)
class Survey(Proposer):
    phase = "survey"

    capacity: int  # the number of calls that it models

    def __post_init__(self) -> None:
        self.decades = Decades(self.context.region)

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        modelled = self.context.params.surrogate and len(seen) + len(pending) >= OPENING
        bound = ConfidenceBound(self._fit(seen)) if modelled and has_signal(seen) else None
        return Proposal(pick_batch(_Walk(self, seen, bound), count, pending, taken))

    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        return len(seen) >= OPENING

    def box(self, seen: Observations, asked: int) -> tuple[np.ndarray, np.ndarray]:
        region = self.context.region
        box = [self.decades.unstretched(side) for side in self.stretched_box(seen, asked)]
        low, high = np.where(region.ordered, box, (region.low, region.high))
        return low, high

    def stretched_box(self, seen: Observations, asked: int) -> Box:
        if asked < _AT_HOME:
            return self.decades.home
        if asked < OPENING or not has_signal(seen):
            return self.decades.first
        best = best_row(seen)
        return self.decades.grown(seen.points[best], max(len(seen) - max(best, OPENING), 0))

    def smooth_reach(self, seen: Observations) -> np.ndarray:
        """Return half the widths over which the losses near the best point vary smoothly."""
        low, high = self.stretched_box(seen, OPENING)
        lengths = np.minimum(self._fit(seen).lengths, _LONGEST_LENGTH)
        half = _DESCENT_SIZE * lengths * (high - low) / 2
        return half * np.where(self.decades.counts, seen.points[best_row(seen)], 1)

    def _fit(self, seen: Observations) -> GlobalGP:
        calls = seen[best_first(seen)[: self.capacity]]
        routes = self.decades.to_routes(calls.points, self.stretched_box(seen, OPENING))
        losses = calls.losses
        ties, worse = (losses == losses[0]).sum(), losses[~calls.failed & (losses > losses[0])]
        if ties >= _TIES_OF_A_PLATEAU and len(worse):  # it has no more to give, however good it is
            losses[1:ties] = worse[len(worse) // 2]
        lengths = np.where(self.decades.wide, _WIDE_LENGTH, _OTHER_LENGTH)
        return GlobalGP(~self.context.region.ordered, lengths).fit(routes, losses)


class _Walk:
    """Picks the points of one batch: by the `acquisition`, or else where there are none yet."""

    def __init__(self, survey: Survey, seen: Observations, acquisition: Acquisition | None) -> None:
        self._survey, self._seen, self._acquisition = survey, seen, acquisition
        self._context, self._decades, self._known = survey.context, survey.decades, seen.points

    def expect(self, points: np.ndarray) -> None:
        self._known = np.vstack([self._known, points])
        if self._acquisition is not None:
            self._acquisition.expect(self._decades.to_routes(points, self._box()))

    def pick(self, taken: Container[bytes]) -> np.ndarray | None:
        context, decades, box = self._context, self._decades, self._box()
        if (acquisition := self._acquisition) is None:
            return self._least_crowded(box, taken)

        def score(routes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points = decades.to_points(routes, box)
            routes = decades.to_routes(points, box)
            fresh = [key not in taken for key in keys_of(points)]
            # The model is least sure in the corners, where every range would be far off at once.
            handicap = _TRUST_IN_START * decades.remoteness(points)
            scores = acquisition.score(routes, _OPTIMISM) + handicap
            return points, routes, np.where(context.region.feasible(points) & fresh, scores, np.inf)

        known = decades.to_routes(self._seen.points[best_first(self._seen)], box)
        pheromone, seeds = (
            context.colony.first_pheromone(known),
            self._random_routes(_RANDOM_ROUTES),
        )
        return context.colony.walk(score, pheromone, seeds, context.rng)

    def _box(self) -> Box:
        return self._survey.stretched_box(self._seen, len(self._known))

    def _least_crowded(self, box: Box, taken: Container[bytes]) -> np.ndarray | None:
        """Return the centre, or a point that differs from the known ones in every variable."""
        region, decades = self._context.region, self._decades
        routes = self._random_routes(_OPENING_ROUTES)
        if not len(self._known):
            routes[0, region.ordered] = 0
        points = region.fresh(decades.to_points(routes, box), _OPENING_ROUTES, taken)
        gaps = np.abs(decades.to_routes(points, box)[:, None] - decades.to_routes(self._known, box))
        closeness = -2 * np.log(np.minimum(gaps, 1) + _GAP_FLOOR).sum(axis=2)
        return points[np.logaddexp.reduce(closeness, axis=1).argmin()] if len(points) else None

    def _random_routes(self, count: int) -> np.ndarray:
        region = self._context.region
        shares = self._context.rng.random((count, region.dimension))
        return np.where(region.ordered, 2 * shares - 1, np.floor(shares * region.categories))
