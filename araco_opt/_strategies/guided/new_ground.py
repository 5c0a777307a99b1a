"""What a start holds that earlier calls have not seen, as after a change of ranges."""

from __future__ import annotations

import numpy as np

from araco_opt._space.region import Region
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.ranking import best_row

# Calls that were spread over the same start seldom leave this share of a range empty.
_WIDE_GAP, _LEAST_CALLS = 0.4, 6
_MOST_CHOICES = 10


def moved_variables(region: Region, seen: Observations) -> np.ndarray:
    """Mark the ordered variables whose starting range lies to one side of all calls."""
    low, high = seen.points.min(axis=0), seen.points.max(axis=0)
    return np.asarray(region.ordered & ((high < region.start_low) | (low > region.start_high)))


def first_looks(region: Region, seen: Observations) -> np.ndarray:
    """Return the best point with one variable changed, for each new choice and wide gap."""
    looks, best = [seen.points[:0]], seen.points[best_row(seen)]
    searched = ~moved_variables(region, seen) & (len(seen) >= _LEAST_CALLS)
    for column in np.flatnonzero(searched):
        tried, low, high = (
            seen.points[:, column],
            region.start_low[column],
            region.start_high[column],
        )
        if region.ordered[column]:
            gaps = np.array([[low, tried.min()], [tried.max(), high]])
            values = gaps[gaps[:, 1] - gaps[:, 0] > _WIDE_GAP * (high - low)].mean(axis=1)
        else:
            values = np.setdiff1d(np.arange(region.categories[column]), tried)[:_MOST_CHOICES]
        looks.append(np.tile(best, (len(values), 1)))
        looks[-1][:, column] = values
    return region.snap(np.vstack(looks))
