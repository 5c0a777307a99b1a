"""The part of the space that a run's calls speak for."""

from __future__ import annotations

import numpy as np

from araco_opt._space.search_space import SearchSpace

_THIN = 0.05  # half-ranges; a direction in which the calls reach no farther is one they never took


class Coverage:
    """It is that of the points `tried`. All points are in coordinates."""

    def __init__(self, space: SearchSpace, tried: np.ndarray) -> None:
        self._space, self._tried, self._applied = space, tried, space.active(tried)
        self._low = tried.min(axis=0, where=self._applied, initial=np.finfo(float).max / 4)
        self._high = tried.max(axis=0, where=self._applied, initial=np.finfo(float).min / 4)
        halves = np.ptp(tried / 2, axis=0)
        self._middle, self._halves = np.median(tried, axis=0), np.where(halves, halves, space.units)
        shares = self._shares(tried)
        directions = np.linalg.eigh(np.atleast_2d(np.cov(shares.T, ddof=0)))[1]
        places = shares @ directions
        is_thin = np.ptp(places, axis=0) < 2 * _THIN
        self._normals, self._places = directions[:, is_thin], places[:, is_thin]

    def holds(self, points: np.ndarray, slack: float) -> np.ndarray:
        """Mark the points with choices that were tried, and within the ranges that were.

        Each range is widened at both ends by the share `slack` of itself.
        """
        room = slack * np.maximum(self._high - self._low, 0) + 4 * np.spacing(np.abs(points))
        is_within = (self._low - room <= points) & (points <= self._high + room)
        for column in np.flatnonzero(~self._space.ordered):
            tried = self._tried[self._applied[:, column], column]
            is_within[:, column] = np.isin(points[:, column], tried)
        is_in_ranges = (is_within | ~self._space.active(points)).all(axis=1)
        return np.asarray(is_in_ranges & (self.off_plane(points) <= 2 * slack))

    def off_plane(self, points: np.ndarray) -> np.ndarray:
        """Return how many half-ranges each lies off the plane that the calls keep to, if they do.

        Shares that add up to 1 in every call cannot show what a change of one alone would do.
        """
        places = self._shares(points) @ self._normals
        beyond = places - places.clip(self._places.min(axis=0), self._places.max(axis=0))
        return np.asarray(np.hypot.reduce(beyond, axis=1, initial=0))

    def _shares(self, points: np.ndarray) -> np.ndarray:
        return np.where(self._space.ordered, (points - self._middle) / self._halves, 0)
