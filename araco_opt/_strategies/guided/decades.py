"""The wide box that a survey searches: the decades around narrow log ranges."""

from __future__ import annotations

import numpy as np

from araco_opt._space.region import Region

# Chosen on the development tasks of the tuning benchmark.
_DECADES, _DECADES_IF_WHOLE = 4.0, 1.0  # each way
_NARROW = 1.5  # a range is narrow if the box would be this many times as wide
_GROWTH, _MOST_GROWTH = 0.04, 0.5  # of those decades, per call with no gain
_AROUND_BEST = 0.3  # of the first box
_FARTHEST, _LEAST_COUNT = 100, 0.5

Box = tuple[np.ndarray, np.ndarray]


class Decades:
    """Its boxes are in stretched coordinates, in which counts are logarithms too.

    Attributes
    ----------
    home, first : the starting domain, and the wide box around it.
    counts, wide : which coordinates are positive whole numbers, and which the box widens.
    reach : how far it widens each narrow log range, and 0 for other coordinates.
    """

    def __init__(self, region: Region) -> None:
        self._region = region
        positive = (region.start_low > 0) & (region.low > -1)
        self.counts = region.whole & region.ordered & ~region.log & positive
        self._limits = self._stretched(region.low), self._stretched(region.high)
        self.home = self._stretched(region.start_low), self._stretched(region.start_high)
        low, high = self.home
        middle, half = (low + high) / 2, (high - low) / 2
        reach = np.log(10) * np.where(region.whole, _DECADES_IF_WHOLE, _DECADES)
        room = np.minimum(reach, (self._limits[1] - self._limits[0]) / 2)
        self.wide = (region.log | self.counts) & (room > _NARROW * half)
        self._half = np.where(self.wide, reach, half)
        self.reach = np.where(self.wide & region.log, reach, 0)
        # Counts are surveyed upward: one step of a huge size is a common trap.
        self._uncut = np.where(self.counts, low, middle - self._half), middle + self._half
        self.first = self._cut(*self._uncut)

    def grown(self, best: np.ndarray, stale: int) -> Box:
        """Return the box that holds the `best` point, after `stale` calls with no gain."""
        (low, high), more = self._uncut, self.reach * min(_GROWTH * stale, _MOST_GROWTH)
        best, margin = self._stretched(best), _AROUND_BEST * self._half
        return self._cut(
            np.minimum(low - more, best - margin), np.maximum(high + more, best + margin)
        )

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        """Return the squared distance from the starting log ranges, in units of their reach."""
        stretched = self._stretched(points)
        beyond = stretched - stretched.clip(*self.home)
        return (beyond / self._half) ** 2 @ (self.reach > 0)

    def to_routes(self, points: np.ndarray, box: Box) -> np.ndarray:
        low, high = box
        local = (2 * self._stretched(points) - low - high) / (high - low)
        return np.where(self._region.ordered, local.clip(-_FARTHEST, _FARTHEST), points)

    def to_points(self, routes: np.ndarray, box: Box) -> np.ndarray:
        low, high = box
        points = self.unstretched((low + high + routes * (high - low)) / 2)
        return self._region.snap(np.where(self._region.ordered, points, routes))

    def unstretched(self, stretched: np.ndarray) -> np.ndarray:
        return np.exp(stretched, out=stretched.copy(), where=self.counts)

    def _stretched(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.counts, np.log(np.maximum(points, _LEAST_COUNT)), points)

    def _cut(self, low: np.ndarray, high: np.ndarray) -> Box:
        return np.maximum(low, self._limits[0]), np.minimum(high, self._limits[1])
