"""Where each local search and each later design begins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.base import Proposer
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.regions.box import Box
from araco_opt._strategies.guided.regions.training_set import Selection
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import RESTARTS
from araco_opt._strategies.guided.surrogates.method import LocalState
from araco_opt._strategies.observations import Observations


def is_flat(context: Context, calls: Observations) -> bool:
    """Tell whether all calls failed, or several succeeded and none is better than another."""
    return np.count_nonzero(~calls.failed) != 1 and not context.goal.has_signal(calls)


def is_on_plateau(context: Context, seen: Observations) -> bool:
    """Tell whether the calls show no way to go: all tie, or most of the start ties for the best."""
    if is_flat(context, seen):
        return True
    space, best = context.space, context.goal.best(seen)
    inside = ((space.start_low <= seen.points) & (seen.points <= space.start_high)).all(axis=1)
    ties = np.count_nonzero(context.goal.ties(seen, best[0]) & inside) * (len(best) == 1)
    return bool(space.can_grow and ties >= RESTARTS.plateau_ties and 2 * ties > inside.sum())


@dataclass
class Restarts:
    """After a local search has finished, two kinds of restart take turns.

    One looks for another basin: by the global search, or at times by a design in a much wider box.
    The other is a rescan: a local search around the run's best point, at one of several scales.
    """

    context: Context
    count: int = 0
    plateaus: int = 0

    def from_best(self, seen: Observations, half: np.ndarray) -> LocalSearch:
        """Return a local search around the best point."""
        return self.from_call(seen, self._best(seen), half)

    def from_call(self, seen: Observations, row: int, half: np.ndarray) -> LocalSearch:
        """Return a local search around any call, with these half-widths, on all calls."""
        return self._local_search(seen, row, half, list(range(len(seen))), self._best(seen))

    def at_new_start(self, seen: Observations, moved: np.ndarray) -> Design:
        """Cover the starting ranges of the `moved` variables, with the others near their best."""
        space, best = self.context.space, self._best(seen)
        centre = np.where(moved, space.middle, seen.points[best])
        half = space.units * np.where(moved, 1, RESTARTS.radii[1])
        design = self._design(centre, half, 2 * int(moved.sum()) + 1, best)
        design.inherits = True
        return design

    def off_plateau(self, seen: Observations, last: Proposer) -> Design:
        """Return a design in a wider box, or now and then in a smaller one again."""
        space, least = self.context.space, 2 * self.context.box.decades
        self.plateaus += 1
        most = math.log(RESTARTS.max_growth, RESTARTS.plateau_growth)
        level = min(self.plateaus - self.plateaus // RESTARTS.look_back, most)
        if self.plateaus % RESTARTS.look_back == 0 or level == most:
            level, least = max(self.context.rng.uniform(-level / 2, level), 0), least / 2
        half = np.maximum(space.units * RESTARTS.plateau_growth**level, least)
        design = self._design(space.middle, half, max(space.dimension + 1, 3), last.to_beat)
        design.pool = list(range(len(seen))[-2 * LARGEST_BATCH :])
        return design

    def after_design(self, seen: Observations, design: Design) -> Proposer | None:
        """Return a local search from the design's best call, unless its calls are all alike."""
        space, pool = self.context.space, np.array(design.pool)
        if is_flat(self.context, seen[pool]):
            return self.after_local_search(seen)
        best = self.context.goal.sorted(seen, pool)[0]
        if design.inherits:  # calls from farther off may be of another basin
            offsets = (np.abs(seen.points - seen.points[best]) / space.units)[:, space.ordered]
            pool = np.union1d(pool, np.flatnonzero((offsets < 2 * RESTARTS.nearby).all(axis=1)))
        half = RESTARTS.radii[self.count > 0] * (design.high - design.low) / 2
        return self._local_search(seen, best, half, pool.tolist(), design.to_beat)

    def after_local_search(self, seen: Observations, may_rescan: bool = True) -> Proposer | None:
        """Return a rescan or a design, or None if it is the global search's turn."""
        space, best = self.context.space, self._best(seen)
        point = seen.points[best]
        travelled = np.abs((point - space.middle) / space.units)[space.ordered].max(initial=0)
        half = space.units * max(RESTARTS.travel_share * travelled, 1)
        self.count += 1
        turn = (self.count + 1) // 2
        if self.count % 2 == 0:
            return self._rescan(seen, best, half, turn) if may_rescan else None
        growth = min(turn & -turn, RESTARTS.max_growth)  # 1, 2, 1, 4, 1, 2, 1, 8, ...
        if self.context.has_basins and (growth == 1 or not space.can_grow):
            return None
        half *= growth
        centre = space.middle if travelled <= 1 else point
        half = np.maximum(half, self.context.box.decades)
        return self._design(centre, half, max(2 * space.dimension, 3), best)

    def _rescan(self, seen: Observations, best: int, half: np.ndarray, turn: int) -> LocalSearch:
        """The scales fall evenly in logs, and begin again. With few variables they fall slower."""
        context, (largest, smallest) = self.context, RESTARTS.rescan_radii
        tries = max(5 - context.space.dimension, 1)
        position = ((turn - 1) // tries % 5 + 0.3 * context.rng.random()) / 4.3
        scale = largest * (smallest / largest) ** position
        search = self._local_search(seen, best, scale * half, [], best)
        state, corner = search.state, math.sqrt(context.space.dimension)
        # One call from each cluster, or those of the converged search would fill the model.
        rows, transform = context.goal.sorted(seen, np.arange(len(seen))), state.trust.transform()
        radius, separation = RESTARTS.nearby * corner, RESTARTS.rescan_separation * corner
        size = state.selection().pool_size
        selection = Selection(size, size, radius, separation, min_size=size)
        features = transform.features(transform.to_routes(seen.points[rows]))
        state.pool = np.union1d(rows[selection.order(features)], best).tolist()
        state.is_rescan = search.is_counted = True
        return search

    def _best(self, seen: Observations) -> int:
        return int(self.context.goal.best(seen)[0])

    def _design(self, centre: np.ndarray, half: np.ndarray, due: int, best: int | None) -> Design:
        space = self.context.space
        half = np.maximum(half, space.steps(space.nearest(centre)) / 2)
        low, high = Box.within_bounds(space, centre - half, centre + half)
        return Design(context=self.context, low=low, high=high, due=due, to_beat=best)

    def _local_search(
        self, seen: Observations, row: int, half: np.ndarray, pool: list[int], to_beat: int | None
    ) -> LocalSearch:
        trust = TrustRegion.aligned(self.context.space, seen.points[row], half)
        state = LocalState(self.context, trust, int(row), pool, began=len(seen))
        return LocalSearch(context=self.context, state=state, to_beat=to_beat)
