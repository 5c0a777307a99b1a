"""Gain per cost: the search maximises gain / cost^α, where α cools to 0 as the budget runs out.

This is the cost cooling of Lee, Perrone, Archambeau and Seeger (2020). Early calls are cheap, and
a costly optimum is still reached at the end.
"""

from __future__ import annotations

import math

import numpy as np

from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.costs import Budget, CostModel
from araco_opt._strategies.guided.settings import COSTS
from araco_opt._trials.observations import Observations

_RULED_OUT = 1e4  # more than any score that it is added to


class CostPenalty:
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
