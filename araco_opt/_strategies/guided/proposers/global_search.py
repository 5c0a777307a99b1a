"""The global search: Bayesian optimization in one box, which every call of the run informs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from araco_opt._colony.batch import Taken, pick_batch
from araco_opt._models.settings import OUTLIERS
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.proposers.design import SpaceFilling
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.regions.training_set import Selection, TrainingSet
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.settings import BOX, DESIGN, GLOBAL, LOCAL, RESTARTS
from araco_opt._strategies.guided.surrogates.ard import ArdSurrogate, Tunings
from araco_opt._trials.observations import Observations


@dataclass(kw_only=True)
class GlobalSearch(Proposer):
    """It begins the run with a space-filling design, and never finishes.

    Attributes
    ----------
    is_shared : whether a local search has begun, with which it shares the calls.
    seeks_other_basins : whether local searches take care of small gains, so that it need not.
    due : the calls that it is still active for, between two local searches.
    pool, pooled : the rows in its last model, and how many calls the run had then.
    """

    is_shared: bool = False
    seeks_other_basins: bool = False
    due: int = 0
    pool: list[int] = field(default_factory=list)
    pooled: int = 0
    tunings: Tunings = field(default_factory=dict)

    def begin_turn(self) -> None:
        """Take the calls between two local searches."""
        self.due = self.context.global_turn
        self.is_shared = self.seeks_other_basins = True

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        context = self.context
        if not self._has_model(seen, len(pending)):
            design = SpaceFilling(context, lambda asked: self.box(seen, asked), seen.points, True)
            return Proposal(pick_batch(design, count, pending, taken))
        surrogate = self._fit(seen, tunes=True)
        surrogate.seeks_other_basins = self.seeks_other_basins or self._has_settled(seen, surrogate)
        return Proposal(pick_batch(surrogate, count, pending, taken), surrogate)

    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        self.due = max(self.due - len(rows), 0)
        return len(seen) >= self.context.box.design_calls

    def box(self, seen: Observations, asked: int) -> AlignedBox:
        context = self.context
        for calls in self._evidence(seen):
            if self._is_enough(calls):
                # Between local searches, the restarts' designs look farther out.
                widens = self.is_shared and not self.seeks_other_basins
                return context.box.around(context.goal, calls, widens)
        return context.box.start if asked < DESIGN.in_start else context.box.first

    def predicted_losses(self, seen: Observations, points: np.ndarray) -> np.ndarray:
        return self._fit(seen).predicted_losses(points)

    def smooth_half_widths(self, seen: Observations) -> np.ndarray:
        """Return the size for a new local search: about that over which the loss is smooth."""
        context, largest = self.context, RESTARTS.radii[0]
        if not self._has_model(seen):
            return largest * context.space.units
        surrogate = self._fit(seen, tunes=True)
        lengths = surrogate.gps[0].length_scales[: context.space.dimension]
        shares = np.minimum(GLOBAL.radius * lengths, largest)
        # In a wide box the length scales say little about the minimum, but the best calls do.
        spans = np.ptp(surrogate.training.routes[: GLOBAL.best_calls], axis=0)
        half = self.box(seen, len(seen)).half
        is_wide = half > BOX.narrow * context.space.units
        return half * np.where(is_wide, spans.clip(GLOBAL.min_radius, shares), shares)

    def _has_settled(self, seen: Observations, surrogate: ArdSurrogate) -> bool:
        """Tell whether the initial phase has refined its best call as far as its model can see."""
        if self.is_shared or not self.context.has_basins or len(seen) < 2:
            return False
        best_two = seen.points[self.context.goal.sorted(seen, np.arange(len(seen)))[:2]]
        return math.dist(*surrogate.transform.features_of(best_two)) < GLOBAL.separation

    def _has_model(self, seen: Observations, pending: int = 0) -> bool:
        return any(self._is_enough(calls, pending) for calls in self._evidence(seen))

    def _is_enough(self, calls: Observations, pending: int = 0) -> bool:
        context = self.context
        return len(calls) + pending >= context.box.design_calls and context.goal.has_signal(calls)

    def _evidence(self, seen: Observations) -> Iterator[Observations]:
        """Yield the run's own calls, and then those with any outside ones, moved within bounds."""
        yield seen
        if (outside := self.context.outside) is not None:
            within = replace(outside.calls, points=self.context.space.snap(outside.calls.points))
            yield Observations.joined([within, seen])

    def _fit(self, seen: Observations, tunes: bool = False) -> ArdSurrogate:
        """Return a surrogate, and keep its pool and tunings for the next."""
        context, d = self.context, self.context.space.dimension
        size = int(np.clip(GLOBAL.capacity_per_variable * d, *GLOBAL.capacity))
        # Recent calls are weighed again, since the box may have closed in on them.
        recent = range(max(min(self.pooled, len(seen) - size // 2), 0), len(seen))
        best = [] if seen.failed.all() else context.goal.best(seen).tolist()
        rows, outside = np.array(sorted({*recent, *best, *self.pool}), dtype=int), context.outside
        if best:
            rows = context.goal.sorted(seen, rows)
        box = self.box(seen, len(seen))
        radius = LOCAL.max_extent * math.sqrt(d)
        selection = Selection(size, size, radius, GLOBAL.separation, 2 * d + 4)
        transform = InputTransform.of_box(context.space, *box)
        if outside is not None:
            transform.padding = outside.offsets.shape[1]
            latest = np.flatnonzero(_are_credible(outside.calls, seen))[::-1][: GLOBAL.most_outside]
            rows = np.append(rows, len(seen) + latest)
        training = TrainingSet(context.goal, transform, seen, rows, selection, outside)
        surrogate = ArdSurrogate(context, training, self.tunings, box)
        if tunes or not self.tunings:
            self.tunings = surrogate.tune().tunings
        self.pool, self.pooled = training.pool, len(seen)
        return surrogate


def _are_credible(outside: Observations, own: Observations) -> np.ndarray:
    """Beyond its bounds, a simulator may give nonsense: a loss far below all those within."""
    losses = own.losses[~own.failed] / 2
    if len(losses) <= own.points.shape[1] or not np.ptp(losses):
        return np.ones(len(outside), dtype=bool)
    return np.asarray((losses.min() - outside.losses / 2) / OUTLIERS.penalty_ratio < np.ptp(losses))
