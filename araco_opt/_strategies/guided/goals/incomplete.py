"""Calls that gave only some of their outputs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from araco_opt._models.algebra import TINY, distances
from araco_opt._models.outliers import is_overflow
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations


def with_stand_ins(layout: OutputLayout, calls: Observations) -> Observations:
    """Return the calls, in which an incomplete one that misses a limit ranks by its violation.

    It needs stand-ins to be compared with others: the objective of the nearest complete call, and a
    value within its limits for any other output. The other incomplete calls stay failures. Models
    learn from what all of them have given, and never from a stand-in.
    """
    if not calls.failed.any():
        return calls
    missing, first = np.isnan(calls.outputs), layout.first_limited
    rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    rows = rows[~is_overflow(np.nan_to_num(calls.outputs))[rows]]
    if not len(rows):
        return calls
    within_limits = np.clip(0, layout.low, layout.high)
    stand_ins = np.tile(np.append(np.zeros(first), within_limits), (len(rows), 1))
    complete = np.flatnonzero(~calls.failed)
    if len(complete):
        scaled = (calls.points - calls.points[0]) / (np.ptp(calls.points, axis=0) + TINY)
        nearest = calls.outputs[complete[distances(scaled[rows], scaled[complete]).argmin(axis=1)]]
        stand_ins[:, :first] = nearest[:, :first]
        stand_ins[:, first:] = layout.limited(nearest).clip(layout.low, layout.high)
    outputs, given = calls.outputs.copy(), np.where(calls.failed[:, None], np.nan, calls.outputs)
    outputs[rows], given[rows] = np.where(missing[rows], stand_ins, outputs[rows]), outputs[rows]
    failures = rows[~layout.column_violations(outputs[rows]).any(axis=1)]
    outputs[failures] = np.nan
    given[failures] = np.where(_repeats(given[failures]), np.nan, given[failures])
    return replace(layout.judged_again(calls, outputs), given=given)


def _repeats(values: np.ndarray) -> np.ndarray:
    """Mark values that occur twice in their column, as a crashed program's default of 0 would."""
    order = values.argsort(axis=0)
    ranked, padding = np.take_along_axis(values, order, 0), np.zeros_like(values[:1], dtype=bool)
    same, marks = ranked[1:] == ranked[:-1], np.empty(values.shape, dtype=bool)
    np.put_along_axis(marks, order, np.vstack([same, padding]) | np.vstack([padding, same]), 0)
    return marks
