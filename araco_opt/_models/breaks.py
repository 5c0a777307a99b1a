"""Outputs that no smooth model fits at a limit: they jump there, or are flat on one side."""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import TINY, distances
from araco_opt._models.settings import BREAKS


def is_broken(
    points: np.ndarray, values: np.ndarray, missed: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Mark such columns of `values` (n, m), whose lower and upper `limits` are (2, m).

    `missed` marks some values of each column, but not all.
    """
    sides, halves = np.array([missed, ~missed]), values / 2
    lows = np.where(sides, halves, np.inf).min(axis=1)
    highs = np.where(sides, halves, -np.inf).max(axis=1)
    spreads, gaps = highs - lows, (lows - highs[::-1]).max(axis=0)
    extents, broken = np.ptp(points, axis=0), np.zeros(values.shape[1], dtype=bool)
    # Values that come smoothly up to the limit from within show a model where it lies.
    margins = np.minimum(lows[1] - limits[0] / 2, limits[1] / 2 - highs[1])
    stays_off = margins >= BREAKS.min_margin * spreads[1]
    is_tied = (spreads == 0) & (sides.sum(axis=1) >= BREAKS.min_ties) & stays_off
    for side, column in zip(*is_tied.nonzero(), strict=True):
        # A smooth output ties too, where the variables that it depends on stay as they are.
        varied = np.ptp(points[sides[side, :, column]], axis=0) > 0
        broken[column] |= (varied == (extents > 0)).all()
    suspects = np.flatnonzero(~broken & stays_off & (gaps > BREAKS.min_gap * spreads.min(axis=0)))
    if len(suspects):
        scaled = (points - points[0]) / (extents + TINY)
        apart = np.maximum(distances(scaled, scaled), BREAKS.min_distance)
        for column in suspects:
            with np.errstate(over="ignore"):
                slopes = np.abs(halves[:, column, None] - halves[:, column]) / apart
            across = missed[:, column, None] != missed[:, column]
            broken[column] = slopes[across].max() / BREAKS.steepness > slopes[~across].max()
    return broken
