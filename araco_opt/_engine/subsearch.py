"""A strategy on the variables that stay free, for ``ask(fixed=...)`` or at a coarse level."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.outside import outside_calls
from araco_opt._space.search_space import keys_of
from araco_opt._space.space import Space
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.protocol import Strategy
from araco_opt._strategies.state import State
from araco_opt._trials.table import Trials


def has_values(space: Space, rows: np.ndarray, fixed: dict[int, float]) -> np.ndarray:
    """Mark the rows that have these entries, by column, wherever their variables apply."""
    columns, cells = list(fixed), list(fixed.values())
    is_same = (rows[:, columns] == cells) | ~space.conditions.active(rows)[:, columns]
    return np.asarray(is_same.all(axis=1))


class Subsearch:
    """It lasts while the same values are fixed, so it converges as a run with constants would.

    Calls at other values lie outside its `space`, and inform its global model.
    """

    def __init__(self, whole: Space, main: Strategy, fixed: dict[int, float]) -> None:
        assert isinstance(main, GuidedStrategy)
        self._whole, self.space = whole, whole.with_fixed(fixed)
        self.strategy = main.for_space(self.space.search_space)
        self._known = 0  # how many of the run's calls it has had
        # The coordinates of its pending rows, which converting back may not give to the last bit.
        self._asked: dict[bytes, np.ndarray] = {}

    @classmethod
    def restored(cls, whole: Space, main: Strategy, state: State) -> Subsearch:
        search = cls(whole, main, dict(state["fixed"]))
        search._known, search._asked = state["known"], dict(state["asked"])
        search.strategy.restore(state["strategy"])
        return search

    def snapshot(self) -> State:
        return {
            "fixed": list(self.space.fixed.items()),
            "known": self._known,
            "asked": list(self._asked.items()),
            "strategy": self.strategy.snapshot(),
        }

    def catch_up(self, trials: Trials, encoder: Encoder) -> None:
        inside = trials.is_allowed & self._is_inside(trials.rows)
        others = trials[~inside & ~trials.is_withdrawn & self._is_at_level(trials.rows)]
        self.strategy.inform(outside_calls(self.space, encoder, others))
        new = trials[inside & (np.arange(len(trials)) >= self._known)]
        if len(new):
            self.strategy.observe(encoder.observations(new, self._placed(new.rows)), settled=False)
        self._known = len(trials)

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        """Return rows. `pending` has those of the whole run."""
        pending = pending[self._is_inside(pending) & self._whole.allows(pending)]
        in_flight = self._placed(pending)
        points = self.strategy.propose(count, in_flight, budget)
        rows = self.space.to_rows(points)
        rows = np.where(self._whole.conditions.active(rows), rows, self._whole.resting)
        keys = keys_of(np.vstack([pending, rows]))
        self._asked = dict(zip(keys, np.vstack([in_flight, points]), strict=True))
        return rows

    def _is_inside(self, rows: np.ndarray) -> np.ndarray:
        return has_values(self.space, rows, self.space.fixed) & self._is_at_level(rows)

    def _is_at_level(self, rows: np.ndarray) -> np.ndarray:
        return self.space.levels_of(rows) == self.space.levels_of(self.space.resting[None])

    def _placed(self, rows: np.ndarray) -> np.ndarray:
        points = self.space.to_coordinates(rows)
        for position, key in enumerate(keys_of(rows)):
            points[position] = self._asked.get(key, points[position])
        return points
