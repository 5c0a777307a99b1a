"""The budget that is left, and a model of what a call will cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from araco_opt._models.scaling import FeatureScaling
from araco_opt._models.settings import COST
from araco_opt._posterior.output_model import quick_model
from araco_opt._space.search_space import SearchSpace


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
        points, logs = points[usable][-COST.capacity :], np.log(costs[usable][-COST.capacity :])
        known = np.vstack([points, space.start_low, space.start_high])
        self._scaling = FeatureScaling.of_box(space, known.min(axis=0), known.max(axis=0))
        self._slopes = COST.count_slope * space.whole[space.ordered]
        residuals = logs - self._prior(self._features(points))
        self._typical, self._model = float(residuals.mean()) if len(logs) else 0.0, None
        if len(logs) and np.ptp(residuals) > COST.least_spread:
            self._model = quick_model(space, self._scaling, points, residuals)

    def log_costs(self, points: np.ndarray) -> np.ndarray:
        """Return cautious predictions: where little is known, they are on the high side."""
        features = self._features(points)
        if (model := self._model) is None:
            return self._prior(features) + self._typical
        at = model.gp.predict(features)
        cautious = at.mean[:, 0] + COST.caution * np.sqrt(at.variance)
        return self._prior(features) + model.centre + model.scale * cautious

    def _prior(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(features[:, : len(self._slopes)] @ self._slopes)

    def _features(self, points: np.ndarray) -> np.ndarray:
        return self._scaling.features_of(points).clip(-COST.reach, COST.reach)
