"""Tell whether a search is running away from its starting ranges, in ever larger steps."""

from __future__ import annotations

import numpy as np

from araco_opt._fronts import signs_of
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer, History

_LEAST_DISTANCE = 1.0  # of the answer from the starting range, in widths of that range
# The best point's latest move is measured over this share of all calls, but over at least so many.
_WINDOW, _LEAST_WINDOW = 1 / 6, 3
_LEAST_MOVE = 0.1  # as a share of its distance; less is the refining of an optimum


def runaway_columns(
    answer: Answer | None, history: History, space: Space, goal: Goal | None, sign: int
) -> list[int]:
    """Return the variables in which the answer is far out, and the best point speeds outward."""
    if answer is None or not len(history.trials):
        return []
    distances = _distances(space, answer.row)
    bounds_ahead = np.asarray(np.where(answer.row < space.start_low, space.lower, space.upper))
    # Past half the way to a bound, the steps have no room left to grow.
    is_far = (distances > _LEAST_DISTANCE) & (2 * distances < _distances(space, bounds_ahead))
    if not is_far.any():
        return []
    trials = history.trials
    positions = np.flatnonzero(trials.is_feasible)
    if not len(positions):
        return []
    losses = sign * trials.values[positions, None]
    if goal is not None and goal.directions:
        losses = goal.values(trials.outputs[positions].tolist()) * signs_of(goal.directions)

    def distances_before(calls_ago: int) -> np.ndarray:
        """Return those of each objective's best call at that time, of shape (objectives, d)."""
        if not (known := np.count_nonzero(positions < len(trials) - calls_ago)):
            return np.zeros((losses.shape[1], len(space.keys)))
        return _distances(space, trials.rows[positions[losses[:known].argmin(axis=0)]])

    window = max(int(_WINDOW * len(trials)), _LEAST_WINDOW)
    now, before, long_before = (distances_before(count * window) for count in range(3))
    is_speeding = now - before > np.maximum(before - long_before, _LEAST_MOVE * now)
    has_trend = before > 0  # which a single leap does not show
    rows = trials.rows[positions]
    has_peaked = np.array([_has_worse_beyond(space, rows, each) for each in losses.T])
    return np.flatnonzero(is_far & (is_speeding & has_trend & ~has_peaked).any(axis=0)).tolist()


def _has_worse_beyond(space: Space, rows: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Mark the variables in which a call that differs in no other is farther out, and worse."""
    best, worse = rows[losses.argmin()], rows[losses > losses.min()]
    is_one_step = (worse != best).sum(axis=1, keepdims=True) == 1
    return (is_one_step & (_distances(space, worse) > _distances(space, best))).any(axis=0)


def _distances(space: Space, rows: np.ndarray) -> np.ndarray:
    """Return how far each entry lies outside its starting range, in widths of that range."""
    with np.errstate(divide="ignore"):  # an open bound is infinitely far, also on a log scale
        low, high, cells = (
            np.log(np.maximum(each, 0), out=np.array(each), where=space.log)
            for each in (space.start_low, space.start_high, rows)
        )
    widths = np.where(space.log, high - low, space.start_widths)
    beyond = np.where(space.ranged, np.maximum(low - cells, cells - high).clip(0), 0.0)
    return np.divide(beyond, widths, out=np.zeros_like(beyond), where=widths > 0)
