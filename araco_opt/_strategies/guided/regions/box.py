"""The global search's domain: the starting one, and as far beyond as the best calls have led."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.settings import BOX, DESIGN
from araco_opt._trials.observations import Observations


class AlignedBox(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def within_bounds(cls, space: SearchSpace, low: np.ndarray, high: np.ndarray) -> AlignedBox:
        """Return the box cut to the bounds, and with every category."""
        low, high = np.maximum(low, space.low), np.minimum(high, space.high)
        return cls(*np.where(space.ordered, (low, high), (space.low, space.high)))

    @property
    def half(self) -> np.ndarray:
        return (self.high - self.low) / 2


class SearchBox:
    """A log range that is wrong is wrong by decades, so the box adds those to a narrow one.

    Attributes
    ----------
    start, first : the starting domain, and the same with those decades.
    decades : how far they go each way from a narrow log range's middle, and 0 for other variables.
    design_calls : how many calls cover the first box before a model is fitted.
    """

    def __init__(self, space: SearchSpace, adds_decades: bool = True) -> None:
        self._space = space
        decades = np.log(10) * np.where(space.whole, BOX.decades[1], BOX.decades[0])
        room = np.minimum(decades, (space.high - space.low) / 2)
        is_narrow = space.log & (room > BOX.narrow * space.units)
        self.decades = np.where(is_narrow & adds_decades, decades, 0)
        few, with_decades = DESIGN.calls
        few = min(2 * space.dimension + 1, few)
        self.design_calls = with_decades if self.decades.any() else few
        self._half = np.maximum(self.decades, space.units)
        self.start = AlignedBox.within_bounds(space, space.start_low, space.start_high)
        low, high = space.middle - self._half, space.middle + self._half
        self.first = AlignedBox.within_bounds(space, low, high)

    def around(self, goal: SearchGoal, seen: Observations, widens: bool) -> AlignedBox:
        """Return a box that holds the best calls. It grows while no call improves.

        Unless it `widens`, a linear range grows only to follow best points that lie outside it.
        """
        space, middle = self._space, self._space.middle
        rows = goal.extent(seen)
        best, stale = seen.points[rows], max(len(seen) - max(rows.max(), self.design_calls), 0)
        growth, of_decades = (min(a * stale, most) for a, most in (BOX.growth, BOX.decades_growth))
        half = self._half * (1 + np.where(self.decades, of_decades, growth * widens))
        low, high, offsets = best.min(axis=0), best.max(axis=0), np.abs(best - middle)
        nearest = (offsets / self._half)[:, space.ordered].sum(axis=1).argmin()
        anchor, distance = best[nearest], np.maximum(offsets[nearest], self._half)
        # While no call has gone much farther than the best, the optimum may be far ahead.
        ahead = (np.sign(anchor - middle) * (seen.points - anchor)).max(axis=0)
        travelled = (distance - self._half) * (ahead <= BOX.edge * distance)
        margin = BOX.margin * self._half * (space.log | widens) + BOX.travel_margin * travelled
        margin = np.maximum(margin, BOX.front_margin * (high - low))
        centre = middle.clip(low - half, high + half)  # the first box is dragged along
        low = np.minimum(centre - half, low - margin)
        high = np.maximum(centre + half, high + margin)
        # A front may have no end, so the limit on growth is slow to rise. While new calls beat all
        # old ones, the anchor moves on, and the limit rises with its distance from the start.
        rate = np.where(space.log, np.minimum(distance, BOX.log_extent), distance)
        limit = BOX.max_extent * distance + rate * (len(seen) / BOX.calls_per_extent) ** 2
        low, high = np.maximum(low, anchor - limit), np.minimum(high, anchor + limit)
        return AlignedBox.within_bounds(space, low, high)
