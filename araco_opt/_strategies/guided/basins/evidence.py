"""What the calls show of basins: that there is one or several, where, and how deep."""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import distances_to_earlier
from araco_opt._models.scaling import FeatureScaling
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.settings import BASINS, LOCAL
from araco_opt._trials.observations import Observations


def is_best_feasible_in_start(context: Context, seen: Observations) -> bool:
    """Tell whether the best call is feasible, and not about to leave the starting ranges."""
    if not seen.feasible.any():
        return False
    space, best = context.space, seen.points[context.goal.best_row(seen)]
    is_below = (best <= space.start_low) & (space.low < space.start_low)
    is_above = (best >= space.start_high) & (space.high > space.start_high)
    return not (is_below | is_above)[space.ordered].any()


def has_low_outliers(losses: np.ndarray) -> bool:
    """Tell whether a design's losses are skewed to the low side. A convex loss's tend not to be."""
    if not len(losses):
        return False
    lowest, median, highest = np.quantile(losses / 4, (0, 0.5, 1))
    return bool(highest - median < median - lowest)


def is_ranked(seen: Observations, search: LocalSearch) -> bool:
    """Tell whether a search has so little left to gain that its basin can be ranked with others."""
    is_deep = search.depth > LOCAL.min_depth
    if not (is_deep and seen.feasible[search.best] and search.has_tried_discrete):
        return False
    with np.errstate(over="ignore"):
        rises = np.abs(seen.losses - seen.losses[search.best])
    rise = np.quantile(rises[~seen.failed], BASINS.top_quantile, method="lower")
    depth = search.context.goal.basin_depth(rise, seen.losses[search.best])
    return bool(search.gain_left(seen) + rises[search.state.incumbent] < BASINS.ranked * depth)


def suggests_other_basins(seen: Observations, search: LocalSearch) -> bool:
    """Tell whether a limit has been violated, a fit is still poor, or the loss levels off.

    A limit can part the feasible region, whatever the loss. A convex loss rises at least as steeply
    to far calls as to near ones.
    """
    calls, loss = seen[~seen.failed], seen.losses[search.state.incumbent]
    if not calls.feasible.all() or search.context.goal.falls_short(loss, calls.losses):
        return True
    trust = search.state.trust
    in_units = separations(search.context, calls.points, trust.centre[None])[:, 0]
    # A curved valley can pass by either measure of distance, but seldom by both.
    measures = (trust.step_lengths(calls.points), in_units), BASINS.far_slopes, BASINS.levelling
    for lengths, quantile, most in zip(*measures, strict=True):
        is_far = lengths > BASINS.far * lengths.max()
        is_near = ~is_far & (lengths > 0)
        if not is_near.any():
            return False
        with np.errstate(all="ignore"):
            slopes = np.abs(calls.losses - loss) / lengths
            near = np.quantile(slopes[is_near], BASINS.near_slope)
            if not np.quantile(slopes[is_far], quantile) < most * near:
                return False
    return True


def most_isolated(
    context: Context, seen: Observations, box: AlignedBox, candidates: list[int], others: list[int]
) -> int:
    """Return a good candidate that is far from any better call, and so may be in another basin.

    This is nearest-better clustering (Preuss, 2010).
    """
    rows = context.goal.sorted(seen, np.unique([*candidates, *others]))
    features = FeatureScaling.of_box(context.space, *box).features_of(seen.points[rows])
    gaps = distances_to_earlier(features)
    is_candidate = np.isin(rows, candidates)
    quality = 1 - np.arange(is_candidate.sum()) / is_candidate.sum()
    return int(rows[is_candidate][(gaps[is_candidate] * quality**2).argmax()])


def separations(context: Context, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the root mean square offset, in units, between each two of these points."""
    scaling = FeatureScaling.of_box(context.space, *context.box.start)
    offsets = scaling.features_of(first)[:, None] - scaling.features_of(second)
    return np.asarray(np.linalg.norm(offsets, axis=2) / context.space.dimension**0.5)
