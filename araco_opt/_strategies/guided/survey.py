"""A search of the decades around narrow log ranges, before and beside the first descents.

A log range that is wrong is wrong by decades, and has plateaus, noise and local optima of its own
that would hold a descent.
"""

from __future__ import annotations

from collections.abc import Container, MutableMapping
from functools import partial

import numpy as np

from araco_opt._colony.overview import Overview
from araco_opt._colony.walk import Colony
from araco_opt._space.region import Region, keys_of

_DECADES, _DECADES_IF_WHOLE = 4.0, 1.0  # each way
_GROWTH, _MOST_GROWTH = 0.04, 0.5  # of those decades, per call with no gain
_AROUND_BEST = 0.3  # of the first box
_HOME_SCOUTS, _WIDE_SCOUTS = 3, 6
_LEAD, _LEAD_PER_VARIABLE, _LONGEST_LEAD = 15, 2, 40
_TURN_EVERY, _HORIZON = 3, 3  # in calls, and in leads
_WIDE_LENGTH, _OTHER_LENGTH = 0.8, 1.6
_OPTIMISM = 2.0
_TRUST_IN_START = 0.3  # the handicap of a point that is a full reach from its starting range
_DESCENT_SIZE = 0.35  # of the model's lengths
_RANDOM_ROUTES, _SCOUT_ROUTES = 100, 12
_LARGEST_BATCH = 64

Box = tuple[np.ndarray, np.ndarray]


class Survey:
    """It takes every call while it leads, and then one in three up to its horizon.

    It keeps no state, and works in coordinates in which counts are logarithms too.
    """

    scouts = _HOME_SCOUTS + _WIDE_SCOUTS

    def __init__(
        self, region: Region, colony: Colony, rng: np.random.Generator, uses_model: bool
    ) -> None:
        self._region, self._colony, self._rng, self._uses_model = region, colony, rng, uses_model
        positive = (region.start_low > 0) & (region.low > -1)
        self._counts = region.whole & region.ordered & ~region.log & positive
        self._limits = self._stretched(region.low), self._stretched(region.high)
        low, high = self._home = (
            self._stretched(region.start_low),
            self._stretched(region.start_high),
        )
        self._middle, half = (low + high) / 2, (high - low) / 2
        reach = np.log(10) * np.where(region.whole, _DECADES_IF_WHOLE, _DECADES)
        room = np.minimum(reach, (self._limits[1] - self._limits[0]) / 2)
        self._wide = (region.log | self._counts) & (room > 1.5 * half)
        self._half = np.where(self._wide, reach, half)
        self.reach = np.where(self._wide & region.log, reach, 0)  # 0 where no log range is narrow
        self.lead = min(_LEAD + _LEAD_PER_VARIABLE * region.dimension, _LONGEST_LEAD)
        self.horizon = _HORIZON * self.lead

    def turns(self, asked: int, count: int) -> int:
        """Return how many of the next `count` calls are the survey's, once it no longer leads."""
        calls = range(asked, min(asked + count, self.horizon))
        return sum(call % _TURN_EVERY == 0 for call in calls)

    def box(self, archive: np.ndarray, call: int) -> Box:
        low, high = self._box(archive, call)
        return self._plain(low), self._plain(high)

    def choose(
        self,
        archive: np.ndarray,
        count: int,
        pending: np.ndarray,
        taken: MutableMapping[bytes, None],
    ) -> np.ndarray:
        """Return up to `count` points."""
        known, model = np.vstack([archive[:, :-1], pending]), None
        first, best_first = len(known), archive[archive[:, -1].argsort(kind="stable"), :-1]
        if self._uses_model and first >= self.scouts and has_signal(archive):
            model = self._fit(archive)
            model.expect(self._routes(pending[-_LARGEST_BATCH:], self._box(archive, first)))
        for number in range(first, first + min(count, _LARGEST_BATCH)):
            box = self._box(archive, number)
            if model is None:
                point = self._scout(known, box, taken)
            else:
                score = partial(self._score, model, box, taken)
                routes = self._routes(best_first, box), self._random_routes(_RANDOM_ROUTES)
                point = self._colony.walk(score, *routes, self._rng)
            if point is None:
                break
            taken[point.tobytes()] = None
            known = np.vstack([known, point])
            if model is not None and number + 1 < first + count:
                model.expect(self._routes(point[None], box))
        return known[first:]

    def descent_size(self, archive: np.ndarray) -> np.ndarray:
        """Return half the widths over which the values near the best point vary smoothly."""
        low, high = self._box(archive, self.scouts)
        half = _DESCENT_SIZE * np.minimum(self._fit(archive).lengths, 2) * (high - low) / 2
        return half * np.where(self._counts, archive[archive[:, -1].argmin(), :-1], 1)

    def _box(self, archive: np.ndarray, call: int) -> Box:
        if call < _HOME_SCOUTS:
            return self._home
        # Counts are surveyed upward: one step of a huge size is a common trap.
        low = np.where(self._counts, self._home[0], self._middle - self._half)
        high = self._middle + self._half
        if call >= self.scouts and has_signal(archive):
            row = int(archive[:, -1].argmin())
            stale = max(len(archive) - max(row, self.scouts), 0)
            more = self.reach * min(_GROWTH * stale, _MOST_GROWTH)
            best, margin = self._stretched(archive[row, :-1]), _AROUND_BEST * self._half
            low, high = (
                np.minimum(low - more, best - margin),
                np.maximum(high + more, best + margin),
            )
        return np.maximum(low, self._limits[0]), np.minimum(high, self._limits[1])

    def _fit(self, archive: np.ndarray) -> Overview:
        results = archive[archive[:, -1].argsort(kind="stable")[: self.horizon]]
        routes = self._routes(results[:, :-1], self._box(archive, self.scouts))
        values = results[:, -1]
        tied, worse = values == values[0], values[np.isfinite(values) & (values > values[0])]
        if tied.sum() >= 3 and len(worse):  # a plateau has no more to give, however good it is
            values[1 : tied.sum()] = worse[len(worse) // 2]
        lengths = np.where(self._wide, _WIDE_LENGTH, _OTHER_LENGTH)
        return Overview(routes, values, ~self._region.ordered, lengths)

    def _scout(self, known: np.ndarray, box: Box, taken: Container[bytes]) -> np.ndarray | None:
        """Return the centre, or a point that differs from the `known` ones in every variable."""
        routes = self._random_routes(_SCOUT_ROUTES)
        if not len(known):
            routes[0, self._region.ordered] = 0
        points = self._region.fresh(self._points(routes, box), _SCOUT_ROUTES, taken)
        gaps = np.abs(self._routes(points, box)[:, None] - self._routes(known, box))
        crowding = np.logaddexp.reduce(-2 * np.log(np.minimum(gaps, 1) + 0.1).sum(axis=2), axis=1)
        return points[crowding.argmin()] if len(points) else None

    def _score(
        self,
        model: Overview,
        box: Box,
        taken: Container[bytes],
        routes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = self._points(routes, box)
        routes = self._routes(points, box)
        mean, deviation = model.predict(routes)
        allowed = self._region.feasible(points) & [key not in taken for key in keys_of(points)]
        scores = mean - _OPTIMISM * deviation + _TRUST_IN_START * self._remoteness(points)
        return points, routes, np.where(allowed, scores, np.inf)

    def _remoteness(self, points: np.ndarray) -> np.ndarray:
        # The model is least sure in the box's corners, where every range would be far off at once.
        stretched = self._stretched(points)
        beyond = stretched - stretched.clip(*self._home)
        return (beyond / self._half) ** 2 @ (self.reach > 0)

    def _random_routes(self, count: int) -> np.ndarray:
        shares, region = self._rng.random((count, self._region.dimension)), self._region
        return np.where(region.ordered, 2 * shares - 1, np.floor(shares * region.categories))

    def _routes(self, points: np.ndarray, box: Box) -> np.ndarray:
        low, high = box
        local = (2 * self._stretched(points) - low - high) / (high - low)
        return np.where(self._region.ordered, local.clip(-100, 100), points)

    def _points(self, routes: np.ndarray, box: Box) -> np.ndarray:
        low, high = box
        points = self._plain((low + high + routes * (high - low)) / 2)
        return self._region.snap(np.where(self._region.ordered, points, routes))

    def _stretched(self, points: np.ndarray) -> np.ndarray:
        return np.where(self._counts, np.log(np.maximum(points, 0.5)), points)

    def _plain(self, stretched: np.ndarray) -> np.ndarray:
        return np.exp(stretched, out=stretched.copy(), where=self._counts)


def has_signal(archive: np.ndarray) -> bool:
    """Tell whether the calls that did not fail differ in value."""
    finite = archive[np.isfinite(archive[:, -1]), -1]
    return bool(len(finite) and finite.min() / 2 < finite.max() / 2)
