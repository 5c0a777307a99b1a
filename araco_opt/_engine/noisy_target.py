"""The loss that noisy calls support at the answer, which is what a target is compared with.

A strategy's own estimate is too hopeful for that: the answer is where it is lowest, and a flexible
model follows a lucky call. So the calls nearest to the answer are fitted by least squares, with a
constant or with a parabola in each variable, and Student's t gives an upper confidence bound.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from araco_opt._arithmetic import own_arithmetic
from araco_opt._models.scaling import FeatureScaling
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer, History

_CONFIDENCE = 0.998  # high, since the test is repeated after every call
_SPARE_CALLS = 7  # beyond the terms of a fit, which show the noise
_WIDENINGS = 1, 2, 4, 8  # of the least number of calls that a fit takes
_LATEST = 2000


@own_arithmetic()
def supported_loss(
    answer: Answer, history: History, space: Space, goal: Goal | None, sign: int
) -> float:
    """A run that keeps no calls can only take its best one at face value."""
    if not len(history.trials):
        return sign * answer.value
    trials, search = history.trials[-_LATEST:], space.search_space
    rows = np.flatnonzero(trials.supports_answer)
    centre = space.to_coordinates(answer.row[None])[0]
    scaling = FeatureScaling(search, centre, search.units[search.ordered])
    routes = scaling.to_routes(space.to_coordinates(trials.rows[rows]))
    offsets = np.where(search.ordered, routes, routes != centre)
    nearest = np.linalg.norm(offsets, axis=1).argsort(kind="stable")
    terms = np.column_stack([np.ones(len(rows)), offsets, offsets[:, search.ordered] ** 2])[nearest]
    rows = rows[nearest][: _WIDENINGS[-1] * (terms.shape[1] + _SPARE_CALLS)]
    values, squares = sign * trials.values[rows, None], goal is not None and goal.squares
    if goal is not None and squares:  # noise adds to a sum of squares, but not to the residuals
        values = np.nan_to_num(list(map(goal.residuals, trials.outputs[rows])))
    fits = {(1, 1 + _SPARE_CALLS)} if len(rows) > _SPARE_CALLS else set()
    if len(rows) >= (least := terms.shape[1] + _SPARE_CALLS):
        fits |= {(terms.shape[1], min(factor * least, len(rows))) for factor in _WIDENINGS}
    bounds = (_upper_bound(terms[:count, :width], values[:count], squares) for width, count in fits)
    return min(bounds, default=math.inf)


def _upper_bound(terms: np.ndarray, values: np.ndarray, squares: bool) -> float:
    """`terms` (n, p) begins with the constant, whose coefficient is the fit at the answer."""
    sizes = np.abs(terms).max(axis=0)
    terms = terms[:, sizes > 0] / sizes[sizes > 0]
    inverse, freedom = np.linalg.pinv(terms), len(terms) - terms.shape[1]
    if not np.isclose(inverse[0] @ terms[:, 0], 1):  # the calls do not determine the constant
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = inverse @ values
        noise = np.sqrt(((values - terms @ fitted) ** 2).sum(axis=0).mean() / freedom)
        margin = stdtrit(freedom, _CONFIDENCE) * noise * np.linalg.norm(inverse[0])
        bound = (np.linalg.norm(fitted[0]) + margin) ** 2 if squares else fitted[0, 0] + margin
    return float(np.fmin(bound, math.inf))
