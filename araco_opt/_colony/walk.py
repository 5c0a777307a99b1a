"""A colony that walks a jittered grid on a cheap score, in local coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from araco_opt._colony.grid import cell_counts
from araco_opt._colony.pheromone import deposit, roulette


class ColonySettings(NamedTuple):
    """Chosen on BBOB instances that the benchmark does not report."""

    elite: int = 8  # So many routes lay pheromone, each in inverse proportion to its rank.
    floors: tuple[float, float] = (1.0, 0.075)  # A cell's least pheromone: at first, and later.
    zoom: float = 0.5  # The grid's width shrinks by this factor after each round.


COLONY = ColonySettings()
_DEPOSITS = 1 / np.arange(1, COLONY.elite + 1)  # the pheromone that each elite route lays

# Takes routes, and returns their points, the routes of those points, and scores. inf rules one out.
Scorer = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass
class Colony:
    """A route is a position in [-1, 1] for each ordered variable, and a cell for each category."""

    categories: np.ndarray
    k: int
    ants: int
    rounds: int
    follows_pheromone: bool

    def __post_init__(self) -> None:
        counts = cell_counts(self.categories, self.k)
        self._cells = np.arange(counts.max()) < counts[:, None]
        self._unordered = np.flatnonzero(self.categories)

    def walk(
        self, score: Scorer, pheromone: np.ndarray, seeds: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | None:
        """Return the point of the best route, unless all were ruled out.

        The first round follows `pheromone`, and the `seeds` join it. After each round the grid
        shrinks around the best route, and the best routes lay pheromone on it.
        """
        middle, half = np.zeros(len(self.categories)), 1.0
        elite, scores, best = np.empty((0, len(middle))), np.empty(0), None
        for number in range(self.rounds):
            walked = self._sample(pheromone, middle, half, rng)
            if len(elite) and self.follows_pheromone:
                walked = self._along_trails(walked, elite, rng)
            points, walked, earned = score(walked if number else np.concatenate([walked, seeds]))
            row = earned.argmin()
            if earned[row] < (scores[0] if len(scores) else np.inf):
                best, middle = points[row], walked[row]
            if number + 1 < self.rounds:
                scores = np.concatenate([scores, earned])
                kept = scores.argsort(kind="stable")[: COLONY.elite]
                kept = kept[scores[kept] < np.inf]
                elite, scores = np.concatenate([elite, walked])[kept], scores[kept]
                half *= COLONY.zoom
                pheromone = self._pheromone(elite, middle, half, COLONY.floors[1])
        return best

    def first_pheromone(self, known: np.ndarray) -> np.ndarray:
        """Return what the `known` routes lay, which were really evaluated and are best first."""
        return self._pheromone(known, np.zeros(len(self.categories)), 1.0, COLONY.floors[0])

    def _sample(
        self, pheromone: np.ndarray, middle: np.ndarray, half: float, rng: np.random.Generator
    ) -> np.ndarray:
        draws, jitter = rng.random((2, self.ants, len(middle)))
        cells = roulette(pheromone, draws)
        routes = ((cells + jitter) * (2 * half / (self.k + 1)) + (middle - half)).clip(-1, 1)
        if len(self._unordered):
            routes[:, self._unordered] = cells[:, self._unordered]
        return routes

    def _along_trails(
        self, drawn: np.ndarray, elite: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Copy a random share of each ant's variables from the elite routes.

        Among many variables, a route that is new in all of them is almost never better.
        """
        (ants, count), shares = drawn.shape, _DEPOSITS[: len(elite)].cumsum()
        trails = shares.searchsorted(rng.random(drawn.shape) * shares[-1])
        is_new = rng.random(drawn.shape) < count ** -rng.random((ants, 1))
        return np.where(is_new, drawn, elite[trails, np.arange(count)])

    def _pheromone(
        self, best: np.ndarray, middle: np.ndarray, half: float, floor: float
    ) -> np.ndarray:
        pheromone = floor * self._cells
        best = best[: COLONY.elite]
        if self.follows_pheromone:
            cells = ((best - (middle - half)) * ((self.k + 1) / 2 / half)).clip(0, self.k)
            if len(self._unordered):
                cells[:, self._unordered] = best[:, self._unordered]
            deposit(pheromone, cells.astype(int), _DEPOSITS[: len(best)])
        return pheromone
