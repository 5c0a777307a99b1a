"""The budget that is left, what a call will cost, and how much that counts against its gain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from araco_opt._models.scaling import FeatureScaling
from araco_opt._posterior.output_model import quick_model
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.settings import COSTS
from araco_opt._trials.observations import Observations

_RULED_OUT = 1e4  # more than any score that it is added to


class Budget(NamedTuple):
    """What a strategy is told of the run's budget."""

    spent: float | None = None  # a share from 0 to 1, or None if there is no budget
    most_cost: float = math.inf  # that one more call can be afforded
    expects_costs: bool = False  # whether results will come with costs, even if none has yet
    calls_left: float = math.inf  # that are neither spent nor pending
    may_end_early: bool = False  # whether a target or a tolerance waits for the last digits


class CostModel:
    """It asks the posterior of the log cost, which so learns which variables are costly.

    Until the calls say otherwise, cost rises with whole numbers, which tend to count work: trees,
    cells, steps. A call that failed early says little about its neighbours, so a failure counts
    only if it was costly, as one that timed out is. A cost of 0, as of a cached call, never
    counts.
    """

    def __init__(
        self, space: SearchSpace, points: np.ndarray, costs: np.ndarray, failed: np.ndarray
    ) -> None:
        usable = costs > 0
        if (usable & ~failed).any():
            usable &= ~failed | (costs > np.median(costs[usable & ~failed]))
        points, logs = points[usable][-COSTS.capacity :], np.log(costs[usable][-COSTS.capacity :])
        known = np.vstack([points, space.start_low, space.start_high])
        self._scaling = FeatureScaling.of_box(space, known.min(axis=0), known.max(axis=0))
        self._slopes = COSTS.count_slope * space.whole[space.ordered]
        residuals = logs - self._prior(self._features(points))
        self._typical, self._model = float(residuals.mean()) if len(logs) else 0.0, None
        if len(logs) and np.ptp(residuals) > COSTS.least_spread:
            self._model = quick_model(space, self._scaling, points, residuals)

    def log_costs(self, points: np.ndarray) -> np.ndarray:
        """Return cautious predictions: where little is known, they are on the high side."""
        features = self._features(points)
        if (model := self._model) is None:
            return self._prior(features) + self._typical
        at = model.gp.predict(features)
        cautious = at.mean[:, 0] + COSTS.caution * np.sqrt(at.variance)
        return self._prior(features) + model.centre + model.scale * cautious

    def _prior(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(features[:, : len(self._slopes)] @ self._slopes)

    def _features(self, points: np.ndarray) -> np.ndarray:
        return self._scaling.features_of(points).clip(-COSTS.reach, COSTS.reach)


class CostPenalty:
    """The search maximises gain / cost^α, where α cools to 0 as the budget runs out.

    This is the cost cooling of Lee, Perrone, Archambeau and Seeger (2020). Early calls are cheap,
    and a costly optimum is still reached at the end.
    """

    def __init__(self, space: SearchSpace, seen: Observations, budget: Budget) -> None:
        self._model = CostModel(space, seen.points, seen.costs, seen.failed)
        spent = budget.spent
        if spent is None:
            spent = len(seen) / (len(seen) + COSTS.half_life * space.dimension)
        self._exponent = max(1 - spent, 0)
        self._most = math.log(max(budget.most_cost, np.finfo(float).tiny))

    def __call__(self, points: np.ndarray, calls: int = 1) -> np.ndarray:
        """Return α·log(cost), and far more if so many `calls` of that cost cannot be afforded."""
        logs = self._model.log_costs(points)
        excess = logs + math.log(calls) - self._most
        return self._exponent * logs + np.where(excess > 0, _RULED_OUT * (1 + excess), 0)
