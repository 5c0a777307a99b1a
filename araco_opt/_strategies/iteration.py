"""One iteration of the paper's colony on a fixed grid (steps 3 to 12)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._colony import pheromone as trail


@dataclass
class Iteration:
    """Round 0 holds the random routes, and rounds 1 to nc_max hold the ants'."""

    grid: np.ndarray
    pheromone: np.ndarray
    draws: np.ndarray  # the roulette's numbers, by round, ant and variable
    routes: np.ndarray
    round: int = 0
    q: float = math.nan
    base: float = math.nan
    lowest: float = math.inf

    @property
    def finished(self) -> bool:
        return self.round > len(self.draws)

    def points(self, routes: np.ndarray) -> np.ndarray:
        return self.grid[np.arange(len(self.grid)), routes]

    def close_round(self, values: list[float], n_elite: int, rho: float, skip_known: bool) -> None:
        """Lay pheromone by the routes' values, and let the ants walk the next round."""
        if self.round == 0:
            self._lay_first_trails(np.array(values), n_elite)
        else:
            self._reinforce(values, rho, skip_known)
        self.round += 1
        if not self.finished:
            self.routes = trail.roulette(self.pheromone, self.draws[self.round - 1])

    def _lay_first_trails(self, values: np.ndarray, n_elite: int) -> None:
        elite = np.argsort(values, kind="stable")[:n_elite]
        elite = elite[np.isfinite(values[elite])]
        if not len(elite):  # with no pheromone, the ants have nothing to follow
            self.round = len(self.draws)
            return
        self.lowest = float(values[elite[0]])
        self.base = trail.positive_base(values[elite])
        self.q = trail.increment(self.base)
        with np.errstate(over="ignore"):
            laid = trail.amounts(values[elite], self.q, self.lowest, self.base)
        trail.deposit(self.pheromone, self.routes[elite], laid)

    def _reinforce(self, values: list[float], rho: float, skip_known: bool) -> None:
        best = min(values)
        if best == math.inf:
            return
        route = self.routes[values.index(best)]
        self.lowest = min(self.lowest, best)
        amount = min(float(trail.amounts(best, self.q, self.lowest, self.base)), 1e300)
        trail.evaporate(self.pheromone, rho)
        trail.deposit(self.pheromone, route, amount)
        if skip_known and best == max(values):
            coming = self.draws[self.round :]
            self.round += trail.follow_trail(self.pheromone, route, amount, rho, coming)
