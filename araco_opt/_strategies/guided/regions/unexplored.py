"""The parts of a starting domain that earlier calls have not seen, as after a change of ranges."""

from __future__ import annotations

import numpy as np

from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.settings import UNEXPLORED
from araco_opt._trials.observations import Observations
from araco_opt._trials.ranking import best_row


def moved_variables(space: SearchSpace, seen: Observations) -> np.ndarray:
    """Mark the ordered variables whose starting range lies to one side of all calls."""
    low, high = seen.points.min(axis=0), seen.points.max(axis=0)
    return np.asarray(space.ordered & ((high < space.start_low) | (low > space.start_high)))


def unexplored_points(
    space: SearchSpace, seen: Observations, rng: np.random.Generator
) -> np.ndarray:
    """Return the best point with each new choice, and with its ranges moved into their wide gaps.

    The ranges move together: that is where most of the new volume lies, and one at a time they
    would never leave a local optimum.
    """
    best, searched = seen.points[best_row(seen)], ~moved_variables(space, seen)
    searched &= len(seen) >= UNEXPLORED.min_calls
    low, high = space.start_low, space.start_high
    gaps = np.array([seen.points.min(axis=0) - low, high - seen.points.max(axis=0)])
    gaps *= (gaps > UNEXPLORED.gap * (high - low)) & searched & space.ordered
    count = min(int(np.count_nonzero(gaps) + gaps.any()), UNEXPLORED.max_points)
    strata = rng.permuted(np.tile(np.arange(count) + 0.5, (len(best), 1)), axis=1).T
    along = strata / max(count, 1) * gaps.sum(axis=0)
    in_gaps = np.where(along < gaps[0], low + along, high - gaps.sum(axis=0) + along)
    points = [np.where(gaps.any(axis=0), in_gaps, best)]
    for column in np.flatnonzero(searched & ~space.ordered):
        untried = np.setdiff1d(np.arange(space.categories[column]), seen.points[:, column])
        points.append(np.tile(best, (min(len(untried), UNEXPLORED.max_points), 1)))
        points[-1][:, column] = untried[: UNEXPLORED.max_points]
    return space.snap(np.vstack(points))
