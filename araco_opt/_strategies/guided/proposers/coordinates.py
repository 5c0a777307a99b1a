"""A global search along one variable at a time, for a loss that is a sum of a term for each.

Such a loss can have more basins than restarts could ever visit, and yet each variable's best value
is the same in all of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH, Taken
from araco_opt._space.search_space import is_among, keys_of
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.settings import COORDINATES
from araco_opt._trials.observations import Observations


@dataclass(kw_only=True)
class CoordinateSearch(Proposer):
    """It is finished at once if its probes show that the variables interact.

    Attributes
    ----------
    probes : the call `to_beat` with some variables moved, with the others moved, and with all.
    variables : those still to be searched, along lines through the run's best call.
    calls : how many results the first of them has had.
    """

    low: np.ndarray
    high: np.ndarray
    probes: np.ndarray
    variables: list[int]
    is_separable: bool = False
    calls: int = 0

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        wanted = self._on_line(seen, pending) if self.is_separable else self.probes
        points = self.context.space.fresh(wanted, min(count, LARGEST_BATCH), taken)
        taken.add(keys_of(points))
        if not (len(points) or self.pending):
            self._next_variable()
        return Proposal(points)

    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        if self.finished:
            return False
        if self.is_separable:
            self.calls += len(rows)
            if self.calls >= COORDINATES.calls:
                self._next_variable()
        elif is_among(self.probes, seen.points).all():
            self.is_separable = self._do_changes_add_up(seen)
            self.finished = not self.is_separable
        return self.finished

    def box(self, seen: Observations, asked: int) -> AlignedBox:
        return AlignedBox(self.low, self.high)

    def _next_variable(self) -> None:
        self.variables, self.calls = self.variables[1:], 0
        self.finished = not (self.variables and self.is_separable)

    def _do_changes_add_up(self, seen: Observations) -> bool:
        rows = [is_among(seen.points, probe[None]).argmax() for probe in self.probes]
        if seen.failed[rows].any():
            return False
        some, others, both = seen.losses[rows] / 4 - seen.losses[self.to_beat] / 4
        smaller = min(abs(some), abs(others))
        return bool(abs(both - some - others) < COORDINATES.interaction * smaller)

    def _on_line(self, seen: Observations, pending: np.ndarray) -> np.ndarray:
        """Return the line's ends, and the middles of its gaps from the most promising on.

        A gap ranks by the least curvature with which the loss could dip below the best call in it.
        This is the STEP method (Swarzberg, Seront and Bersini, 1994).
        """
        column, best = self.variables[0], self.context.goal.best_row(seen)
        centre, ends = seen.points[best], (self.low[column], self.high[column])

        def are_on_line(points: np.ndarray) -> np.ndarray:
            return np.asarray(np.delete(points == centre, column, axis=1).all(axis=1))

        calls = seen[are_on_line(seen.points)]
        calls = calls[calls.points[:, column].argsort()]
        rises = calls.losses / 2 - seen.losses[best] / 2
        rises[~calls.feasible] = rises[calls.feasible].max()
        margin = COORDINATES.margin * np.median(rises)
        rises += margin or 1  # on a flat line, the widest gap comes first
        tried = calls.points[:, column]
        knots = np.unique([*ends, *tried, *pending[are_on_line(pending), column]])
        roots = np.interp(knots, tried, np.sqrt(rises))
        order = np.argsort((roots[:-1] + roots[1:]) / np.diff(knots))
        points = np.tile(centre, (len(order) + 2, 1))
        points[:, column] = [*ends, *(knots[order] + knots[order + 1]) / 2]
        return self.context.space.snap(points)
