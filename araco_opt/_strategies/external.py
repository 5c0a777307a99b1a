"""The strategy of a run whose points are chosen by another library's optimizer."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.protocol import View
from araco_opt._strategies.state import State


@dataclass(frozen=True)
class _NoParams:
    pass


class ExternalStrategy:
    """It proposes nothing and learns nothing, so the engine only records and ranks the calls."""

    in_rounds, needs_calls, state_version = False, True, 1
    iterations, distinct_points, spacing = 0, 0, math.inf

    def __init__(self, space: SearchSpace) -> None:
        self._space, self.params = space, _NoParams()

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def rebuild(self, told: Observations, iterations: int) -> None:
        pass

    def inherit(self, told: Observations, iterations: int) -> np.ndarray:
        return told.points[:0]

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        return pending[:0]

    def observe(self, told: Observations, settled: bool) -> None:
        pass

    def rerank(self) -> None:
        pass

    def recommend(self) -> Observations | None:
        return None

    def best_basin(self) -> None:
        return None

    def view(self) -> View:
        space = self._space
        return View(space.start_low, space.start_high, np.zeros((space.dimension, 0)), {})
