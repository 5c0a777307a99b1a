"""Limits on outputs, and calls that stand for a failure. These rules hold for every goal."""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import HUGE
from araco_opt._models.breaks import is_broken
from araco_opt._models.outliers import is_overflow, is_penalty
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.settings import GLOBAL
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations


def penalties_as_failures(goal: SearchGoal, seen: Observations) -> Observations:
    """Return the calls, with those failed that gave a huge number in place of a result."""
    layout, rows = goal.layout, np.flatnonzero(~seen.failed)
    if not len(rows):
        return seen
    calls = seen if len(rows) == len(seen) else seen[rows]
    columns = list(goal.losses(calls).T)
    worst = calls.violations.argmax()
    if calls.violations[worst]:
        missed = layout.column_violations(calls.outputs[worst])
        with np.errstate(over="ignore"):
            column = (missed / layout.sizes).argmax()
        values = layout.limited(calls.outputs)[:, column]
        columns.append(values if values[worst] > layout.high[column] else -values)
    huge = is_overflow(calls.outputs)
    for values in columns:
        huge[~huge] = is_penalty(values[~huge])
    return seen.with_failures(np.isin(np.arange(len(seen)), rows[huge])) if huge.any() else seen


def binary_constraints(
    layout: OutputLayout, calls: Observations, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the limited columns that only pass or fail in these rows, and the rows that fail one.

    Such a column jumps at its limit, or is flat on one side of it. No smooth model fits that, so a
    search avoids the calls that fail as it does failures.
    """
    columns, failing = np.zeros(len(layout.low), dtype=bool), np.zeros(len(rows), dtype=bool)
    usable = ~calls.failed[rows]
    if calls.violations[rows[usable]].any():
        points, outputs = calls.points[rows[usable]], calls.outputs[rows[usable]]
        missed, limited = layout.column_violations(outputs) > 0, layout.limited(outputs)
        is_mixed = missed.any(axis=0) & ~missed.all(axis=0)
        is_extreme = (limited == limited.min(axis=0)) | (limited == limited.max(axis=0))
        columns = is_mixed & is_extreme.all(axis=0)  # those with only two values
        # The first steps give two values of a smooth output too, if it depends on one variable.
        if len(outputs) <= 2 * (points.shape[1] + 1):
            columns &= np.isin(limited, (-1, 0, 1)).all(axis=0)
        elif (open_ := is_mixed & ~columns & (layout.low < layout.high)).any():
            limits = np.array([layout.low, layout.high])[:, open_]
            columns[open_] = is_broken(points, limited[:, open_], missed[:, open_], limits)
        fails = missed[:, columns].any(axis=1)
        failing[usable] = fails & ~fails.all()  # a search needs some call to start from
    return columns, failing


def made_safer(layout: OutputLayout, limited: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Move limited outputs that miss a limit toward it by these amounts, but not past it."""
    with np.errstate(over="ignore"):
        upward = limited - layout.low < layout.high - limited
        outside = np.maximum(np.maximum(layout.low - limited, limited - layout.high), 0)
    return limited + np.where(upward, 1, -1) * np.minimum(amounts, outside)


class ViolatedLimits:
    """The limited columns that some of the calls violate, turned so that high values are bad.

    Attributes
    ----------
    columns, signs : the ones that are most often a call's worst, and each one's factor.
    values : those of the calls (n, c). If there are more columns, the last holds their worst.
    bounds : the lower and the upper limit of each (2, c).
    """

    def __init__(self, layout: OutputLayout, outputs: np.ndarray, ignored: np.ndarray) -> None:
        limited = layout.limited(outputs)
        with np.errstate(over="ignore"):
            below, above = (layout.low - limited) / layout.sizes, (limited - layout.high)
            beyond = np.maximum(below, above / layout.sizes).clip(-HUGE, HUGE)
        violated = np.flatnonzero((beyond > 0).any(axis=0) & ~ignored)
        if len(violated) > GLOBAL.max_limits:
            worst = np.nan_to_num(beyond[:, violated], nan=-np.inf).argmax(axis=1)
            times_worst = np.bincount(worst, minlength=len(violated))
            violated = violated[np.argsort(-times_worst, kind="stable")]
        self.columns, others = np.split(violated, [GLOBAL.max_limits])
        is_low = (below > 0).sum(axis=0) > (above > 0).sum(axis=0)
        self.signs = np.where(is_low[self.columns], -1, 1)
        self.values = limited[:, self.columns] * self.signs
        self.bounds = np.sort(np.array([layout.low, layout.high])[:, self.columns] * self.signs, 0)
        if len(others):
            self.values = np.column_stack([self.values, beyond[:, others].max(axis=1)])
            self.bounds = np.column_stack([self.bounds, [-np.inf, 0]])
