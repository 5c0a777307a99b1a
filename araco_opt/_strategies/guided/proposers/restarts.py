"""Where each local search and each later design begins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.base import Proposer
from araco_opt._strategies.guided.proposers.coordinates import CoordinateSearch
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.regions.training_set import Selection
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import RESTARTS
from araco_opt._strategies.guided.surrogates.method import LocalState
from araco_opt._trials.observations import Observations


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

    One looks for another basin: by the global search, or by a random start or a wider design.
    The other is a local restart: a local search around the run's best point, at some other scale.
    `count` includes the restart that is being chosen. A search along the variables comes before
    them, once at first and again whenever the last one has gained.
    """

    context: Context
    count: int = 0
    plateaus: int = 0
    may_search_coordinates: bool = True

    @property
    def is_local_turn(self) -> bool:
        return self.count % 2 == 0

    def is_design_turn(self, seen: Observations) -> bool:
        is_of_use = self.context.space.can_grow or self._has_random_starts(seen)
        is_due = self._turn % 2 == 0 and is_of_use
        return not self.is_local_turn and (is_due or not self.context.has_basins)

    def from_best(self, seen: Observations, half: np.ndarray) -> LocalSearch:
        """Return a local search around the best point."""
        return self.from_call(seen, self.context.goal.best_row(seen), half)

    def from_call(self, seen: Observations, row: int, half: np.ndarray) -> LocalSearch:
        """Return a local search around any call, with these half-widths, on all calls."""
        best = self.context.goal.best_row(seen)
        return self._local_search(seen, row, half, list(range(len(seen))), best)

    def at_new_start(self, seen: Observations, moved: np.ndarray) -> Design:
        """Cover the starting ranges of the `moved` variables, with the others near their best."""
        space, best = self.context.space, self.context.goal.best_row(seen)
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

    def after_design(self, seen: Observations, design: Design) -> LocalSearch:
        """Return a local search from the design's best call."""
        space, pool = self.context.space, np.array(design.pool)
        best = self.context.goal.sorted(seen, pool)[0]
        if design.inherits:  # calls from farther off may be of another basin
            offsets = (np.abs(seen.points - seen.points[best]) / space.units)[:, space.ordered]
            pool = np.union1d(pool, np.flatnonzero((offsets < 2 * RESTARTS.nearby).all(axis=1)))
        half = RESTARTS.radii[self.count > 0] * (design.high - design.low) / 2
        return self._local_search(seen, best, half, pool.tolist(), design.to_beat)

    def wider_design(self, seen: Observations) -> Design:
        """Return a design in a wider box, or a random start, which is a design of one point.

        Within the starting box, the best of many points would mostly lie in a known basin.
        """
        context, space, best = self.context, self.context.space, self.context.goal.best_row(seen)
        travelled, half = self._travel(seen.points[best])
        has_random_starts = self._has_random_starts(seen)
        turn = self._turn // 2 if has_random_starts else self._turn
        growth = min(turn & -turn, RESTARTS.max_growth)  # 1, 2, 1, 4, 1, 2, 1, 8, ...
        centre = space.middle if travelled <= 1 else seen.points[best]
        half = np.maximum(half * growth, context.box.decades)
        is_wider = space.can_grow and (growth > 1 or context.box.decades.any())
        calls = 1 if has_random_starts and not is_wider else max(2 * space.dimension, 3)
        return self._design(centre, half, calls, best)

    def coordinate_search(self, seen: Observations) -> CoordinateSearch:
        context, space, best = self.context, self.context.space, self.context.goal.best_row(seen)
        centre, half = seen.points[best], self._travel(seen.points[best])[1]
        low, high = AlignedBox.within_bounds(
            space,
            np.minimum(space.start_low, centre - half),
            np.maximum(space.start_high, centre + half),
        )
        variables = context.rng.permutation(np.flatnonzero(space.ordered & space.active(centre)))
        probes, far = np.tile(centre, (3, 1)), context.rng.uniform(low, high)
        for probe, moved in zip(probes, (variables[::2], variables[1::2], variables), strict=True):
            probe[moved] = far[moved]
        self.may_search_coordinates = False
        return CoordinateSearch(
            context=context,
            low=low,
            high=high,
            probes=space.snap(probes),
            variables=variables.tolist(),
            to_beat=best,
        )

    def after_coordinates(self, seen: Observations) -> LocalSearch:
        """Return a local search in the basin that a search along the variables has found."""
        self.may_search_coordinates = True
        best = seen.points[self.context.goal.best_row(seen)]
        return self.from_best(seen, RESTARTS.local_radii[1] * self._travel(best)[1])

    def local_restart(self, seen: Observations) -> LocalSearch:
        """The scales fall evenly in logs, and begin again. With few variables they fall slower."""
        context, best = self.context, self.context.goal.best_row(seen)
        largest, smallest = RESTARTS.local_radii
        tries = max(5 - context.space.dimension, 1)
        position = ((self._turn - 1) // tries % 5 + 0.3 * context.rng.random()) / 4.3
        half = largest * (smallest / largest) ** position * self._travel(seen.points[best])[1]
        search = self._local_search(seen, best, half, [], best)
        state, corner = search.state, math.sqrt(context.space.dimension)
        # One call from each cluster, or those of the converged search would fill the model.
        rows = context.goal.sorted(seen, np.arange(len(seen)))
        radius, separation = RESTARTS.nearby * corner, RESTARTS.local_separation * corner
        size = state.selection().pool_size
        selection = Selection(size, size, radius, separation, min_size=size)
        features = state.trust.transform().features_of(seen.points[rows])
        state.pool = np.union1d(rows[selection.order(features)], best).tolist()
        state.is_local_restart = search.is_counted = True
        return search

    @property
    def _turn(self) -> int:
        """The number of the present restart, among those of its kind."""
        return (self.count + 1) // 2

    def _has_random_starts(self, seen: Observations) -> bool:
        """They reach basins that the global search overlooks, but take more calls."""
        return self.context.has_basins and self.context.has_ample_budget(seen)

    def _travel(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return how many units a point is from the start, and half-widths that suit that."""
        space = self.context.space
        travelled = np.abs((point - space.middle) / space.units)[space.ordered].max(initial=0)
        return travelled, space.units * max(RESTARTS.travel_share * travelled, 1)

    def _design(self, centre: np.ndarray, half: np.ndarray, due: int, best: int | None) -> Design:
        space = self.context.space
        half = np.maximum(half, space.steps(space.nearest(centre)) / 2)
        low, high = AlignedBox.within_bounds(space, centre - half, centre + half)
        return Design(context=self.context, low=low, high=high, due=due, to_beat=best)

    def _local_search(
        self, seen: Observations, row: int, half: np.ndarray, pool: list[int], to_beat: int | None
    ) -> LocalSearch:
        trust = TrustRegion.aligned(self.context.space, seen.points[row], half)
        state = LocalState(self.context, trust, int(row), pool, began=len(seen))
        return LocalSearch(context=self.context, state=state, to_beat=to_beat)
