"""How the search uses a *source*: the results of a related problem, or of a coarser level.

It asks a source's best point, and its most central one. If the outputs differ between those two
about as they do in the source, a local search begins at the first, on the source's model as this
problem's calls correct it. Otherwise the source is let go, at the cost of that one call.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import squared_norms
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.settings import RELATED
from araco_opt._trials.observations import Observations


@dataclass
class RelatedStarts:
    """Hands out the sources' points, and says where a local search should begin.

    Attributes
    ----------
    offered : the keys of the points that it has dealt with, which are not asked twice.
    is_used : whether a local search has begun at one of them.
    """

    context: Context
    offered: set[bytes] = field(default_factory=set)
    is_used: bool = False

    def propose(self, seen: Observations, count: int, taken: Taken) -> np.ndarray:
        """Return up to `count` points that are due, with the best of each source first."""
        context = self.context
        if self.is_used or len(seen) >= RELATED.own_calls * (context.space.dimension + 1):
            return seen.points[:0]
        places: list[tuple[int, np.ndarray]] = []
        for calls in context.related:
            places += enumerate(context.space.snap(calls.points[self._rows_to_ask(calls)]))
        points: list[np.ndarray] = []
        for _, point in sorted(places, key=lambda pair: pair[0]):
            if len(points) < count and (key := point.tobytes()) not in self.offered:
                self.offered.add(key)
                if key not in taken:
                    taken.add([key])
                    points.append(point)
        return np.reshape(points, (-1, context.space.dimension))

    def start(self, seen: Observations) -> tuple[int, int] | None:
        """Return the row to begin a local search at, and its source's number, if one is due."""
        if self.is_used or not (self.offered and self.context.follows_related):
            return None
        row_of = {key: row for row, key in enumerate(keys_of(seen.points))}
        sources = {}
        for number, calls in enumerate(self.context.related):
            theirs = self._rows_to_ask(calls)
            keys = keys_of(self.context.space.snap(calls.points[theirs]))
            if keys and all(key in row_of for key in keys):
                ours = [row_of[key] for key in keys]
                if self._is_credible(calls, theirs, seen, ours):
                    sources[ours[0]] = number
        if not sources:
            return None
        row = int(self.context.goal.sorted(seen, np.array(list(sources)))[0])
        return row, sources[row]

    def _is_credible(
        self, calls: Observations, theirs: list[int], seen: Observations, ours: list[int]
    ) -> bool:
        """Compare a source with this problem, at its best point and any central one."""
        best = ours[0]
        if seen.failed[best]:
            return False
        is_better = (seen.losses < seen.losses[best]) & (seen.violations <= seen.violations[best])
        is_comparable = len(ours) > 1 and calls.outputs.shape[1] == seen.outputs.shape[1]
        if is_comparable and not seen.failed[ours[1]]:
            if disagreement(calls.outputs, theirs, seen.outputs[ours]) > RELATED.most_disagreement:
                return False
            is_better[ours[1]] = False
        return not is_better.any()

    def _rows_to_ask(self, calls: Observations) -> list[int]:
        """Return rows of a source. Where no local search follows, they are part of the design."""
        context, space = self.context, self.context.space
        points = space.snap(calls.points)
        if not len(rows := np.flatnonzero(space.feasible(points))):
            return []
        box = InputTransform.of_box(space, space.start_low, space.start_high)
        features = box.features_of(points[rows])
        if context.follows_related:
            central = squared_norms(features).argmin()
            can_check = math.dist(features[0], features[central]) > RELATED.check_separation
            return [int(rows[0]), int(rows[central])] if can_check else [int(rows[0])]
        chosen: list[int] = []
        is_apart = np.ones(len(rows), dtype=bool)
        while is_apart.any() and len(chosen) < RELATED.design_share * context.box.design_calls:
            chosen.append(int(is_apart.argmax()))
            is_apart &= np.linalg.norm(features - features[chosen[-1]], axis=1) > RELATED.separation
        return rows[chosen].tolist()


def disagreement(outputs: np.ndarray, rows: list[int], ours: np.ndarray) -> float:
    """Return how far our change between two points is from a source's, relative to the larger.

    Each output counts by its spread in the source. 1 is what no change at all would give.
    """
    spreads = np.ptp(outputs / 2, axis=0)
    changes = np.array([pair[1] / 2 - pair[0] / 2 for pair in (outputs[rows], ours)])
    theirs, own = changes[:, spreads > 0] / spreads[spreads > 0]
    largest = max(np.linalg.norm(theirs), np.linalg.norm(own))
    return float(np.linalg.norm(own - theirs) / largest) if largest else 0.0
