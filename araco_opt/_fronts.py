"""Pareto fronts of losses: a row for each call, and a column for each objective."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

_GAP = 20  # a value is extreme beyond a gap of so many times the range of those nearer the middle
_FEWEST_TYPICAL = 3
_MARGIN = 0.1  # of a front's extent, from its worst values to the reference point


def signs_of(directions: Mapping[str, str]) -> np.ndarray:
    """Return the factors between the objectives and their losses."""
    return np.array([1 if direction == "minimize" else -1 for direction in directions.values()])


def is_nondominated(losses: np.ndarray) -> np.ndarray:
    """Equal calls do not dominate one another."""
    import moocore  # slow to import, and only fronts need it

    if not len(losses):
        return np.zeros(0, dtype=bool)
    return np.asarray(moocore.is_nondominated(losses, keep_weakly=True))


def front_in(losses: np.ndarray) -> np.ndarray:
    """Return the rows that no other dominates. Those with NaN do not count."""
    losses = losses[~np.isnan(losses).any(axis=1)]
    return losses[is_nondominated(losses)]


def front_numbers(losses: np.ndarray) -> np.ndarray:
    """Return 0 for the front, 1 for the front of the rest, and so on."""
    import moocore

    ranks = moocore.pareto_rank(losses)
    return np.asarray(ranks - ranks.min())


def hypervolume(losses: np.ndarray, reference: np.ndarray) -> float:
    import moocore

    within = losses[(losses < reference).all(axis=1)]
    return float(moocore.hypervolume(within, ref=reference)) if len(within) else 0.0


def typical_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of the values that are not extreme."""
    halves = np.unique(values) / 2
    count = len(halves)
    if count <= _FEWEST_TYPICAL:
        return 2 * halves[0], 2 * halves[-1]
    size = max(count // 2, _FEWEST_TYPICAL)
    first = int((halves[size - 1 :] - halves[: count - size + 1]).argmin())  # the densest half
    last, gaps = first + size - 1, np.diff(halves) / _GAP
    while True:
        width = halves[last] - halves[first]
        below, above = np.flatnonzero(gaps[:first] > width), np.flatnonzero(gaps[last:] > width)
        grown = below[-1] + 1 if len(below) else 0, last + above[0] if len(above) else count - 1
        if grown == (first, last):
            return 2 * halves[first], 2 * halves[last]
        first, last = grown


def typical_extent(losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each objective's best loss and its range, above 0, over rows with no extreme value."""
    low, high = np.array([typical_range(column) for column in losses.T]).T
    if len(typical := losses[((low <= losses) & (losses <= high)).all(axis=1)]):
        low, high = typical.min(axis=0), typical.max(axis=0)
    with np.errstate(over="ignore"):
        spans = np.minimum(high - low, np.finfo(float).max)
    return low, np.where(spans > 0, spans, np.where(low != 0, np.abs(low), 1))


def balanced_member(front: np.ndarray) -> int:
    """Return the row whose worst objective is least bad, each measured across the front."""
    low, spans = typical_extent(front)
    with np.errstate(over="ignore"):
        shares = ((front - low) / spans).clip(0, 1e9)
    return int(np.lexsort((shares.sum(axis=1), shares.max(axis=1)))[0])


def reference_point(fronts: list[np.ndarray]) -> np.ndarray:
    """Return a point a little worse than the typical parts of all fronts. Empty fronts give NaN."""
    pooled = np.vstack(fronts)
    if not len(pooled):
        return np.full(pooled.shape[1], np.nan)
    low, spans = typical_extent(pooled)
    return np.asarray(low + (1 + _MARGIN) * spans)


def chosen_reference(given: Any, signs: np.ndarray, fronts: list[np.ndarray]) -> np.ndarray:
    """Return the user's reference point as losses, or else one for these fronts."""
    if given is None:
        return reference_point(fronts)
    if np.shape(given) != signs.shape or not np.isfinite(given).all():
        raise ValueError(
            f"reference must be {len(signs)} numbers, one for each objective, got {given!r}."
        )
    return np.asarray(signs * given, dtype=float)
