"""With several objectives, one proposer has every call."""

from __future__ import annotations

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.front.search import FrontSearch
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.state import State, from_state, to_state


class FrontScheduler:
    """It stands in for `Scheduler`. The search follows from the calls, so it keeps little."""

    has_converged, expansions = False, 0

    def __init__(self, context: Context) -> None:
        self._context, self.leader = context, FrontSearch(context=context)
        self.pheromone = context.colony.first_pheromone(np.empty((0, context.region.dimension)))

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> np.ndarray:
        new = self.leader.propose(seen, count, pending, taken)
        self.pheromone = self.pheromone if new.pheromone is None else new.pheromone
        return new.points

    def observe(self, seen: Observations, rows: np.ndarray, still_pending: int) -> bool:
        return self.leader.observe(seen, rows, still_pending)

    def recommend(self, seen: Observations) -> None:
        return None

    def resume(self, seen: Observations, in_order_told: np.ndarray) -> None:
        pass

    def move(self, seen: Observations, moved: np.ndarray) -> None:
        self.leader.opens_at = len(seen)

    def snapshot(self) -> State:
        return {"leader": to_state(self.leader), "pheromone": self.pheromone}

    def restore(self, state: State) -> None:
        self.leader = from_state(FrontSearch, state["leader"], context=self._context)
        self.pheromone = state["pheromone"]
