"""Space-filling designs, for when there is no model to follow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH, Taken, pick_batch
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.inner.seeds import random_routes
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.settings import COSTS, DESIGN
from araco_opt._trials.observations import Observations


@dataclass
class SpaceFilling:
    """Picks points that differ from the known ones in every variable. A run begins at the centre.

    Of a few random candidates, it takes the best by the maximum projection criterion (Joseph, Gul
    and Ba, 2015). `box` gives the box for the point that follows so many known ones. If calls have
    costs, it prefers cheap points.
    """

    context: Context
    box: Callable[[int], AlignedBox]
    known: np.ndarray
    is_initial: bool = False

    def condition_on(self, points: np.ndarray) -> None:
        self.known = np.vstack([self.known, points])

    def pick(self, taken: Taken) -> np.ndarray | None:
        space, box = self.context.space, self.box(len(self.known))
        transform, penalty = InputTransform.of_box(space, *box), self.context.cost_penalty
        wide = (self.context.box.decades > 0) & ~space.whole  # far out, a count is costly
        spans_decades = self.is_initial and wide.sum() > 1 and box is self.context.box.first
        count = DESIGN.corner_candidates if spans_decades else DESIGN.candidates
        routes = random_routes(space, count, self.context.rng)
        if self.is_initial:
            in_start = space.ordered & (space.start_low <= box.low) & (box.high <= space.start_high)
            routes[:, in_start] *= DESIGN.extent
            routes[0, space.ordered] *= bool(len(self.known))
            if penalty is not None and not len(self.known):  # by the cost model's prior
                routes[0, space.ordered & space.whole] = -COSTS.first_counts
        points = space.fresh(space.snap(transform.to_points(routes)), len(routes), taken)
        known = transform.to_routes(self.known[-2 * LARGEST_BATCH :])
        routes = transform.to_routes(points)
        gaps = np.minimum(np.abs(routes[:, None] - known), 1)
        closeness = np.logaddexp.reduce(-2 * np.log(gaps + DESIGN.min_gap).sum(axis=2), axis=1)
        if spans_decades:
            closeness -= DESIGN.corner_weight * _new_corners(routes[:, wide], known[:, wide])
        if len(points) and penalty is not None:
            closeness += COSTS.design_weight * penalty(points, COSTS.design_calls)
        return points[closeness.argmin()] if len(points) else None


def _new_corners(routes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return for each route the share of the pairs of variables in which it reaches a new corner.

    Ranges are often wrong together, as when only the product of two variables counts. A corner is
    one of the four ways in which two variables can both be far out, as in a covering array.
    """
    sides, known_sides = (np.hstack([r, -r]) > DESIGN.corner for r in (routes, known))
    is_new = ~(known_sides.T @ known_sides) & ~np.eye(sides.shape[1], dtype=bool)
    count = routes.shape[1]
    return ((sides @ is_new.astype(int)) * sides).sum(axis=1) / (count * (count - 1))


@dataclass(kw_only=True)
class Design(Proposer):
    """It covers a box, and is finished once `due` more results have come, whoever asked for them.

    Attributes
    ----------
    pool : the rows of its calls, and of earlier ones that it keeps away from.
    inherits : whether the local search that follows also learns from earlier calls nearby.
    """

    low: np.ndarray
    high: np.ndarray
    due: int
    pool: list[int] = field(default_factory=list)
    inherits: bool = False

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        picker = SpaceFilling(self.context, partial(self.box, seen), seen.points[self.pool])
        return Proposal(pick_batch(picker, count, pending, taken))

    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        self.pool += rows.tolist()
        was_finished, self.due = self.finished, max(self.due - len(rows), 0)
        self.finished = not self.due
        return self.finished and not was_finished

    def box(self, seen: Observations, asked: int) -> AlignedBox:
        return AlignedBox(self.low, self.high)
