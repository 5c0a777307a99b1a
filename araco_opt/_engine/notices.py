"""What new results show that the user should hear of at once."""

from __future__ import annotations

import re

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.history import History, Told
from araco_opt._trials.results import NAN_HINT, misses_a_limit, numbers_in

_ENOUGH_CALLS = 10  # that are all alike, before that is taken for a mistake
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")  # ignored when comparing errors
_CAUSES = {  # by a part of the error
    "NaN or inf": "Check the data for NaN, and whether the simulator runs in the starting ranges.",
    "": "Check whether the simulator runs in the starting ranges.",
}


class Notices:
    """Make it before a batch is recorded. Each notice but that of equalities comes once a run."""

    def __init__(self, history: History, encoder: Encoder, space: Space) -> None:
        self._history, self._space = history, space
        self._goal, self._shapes = encoder.goal, encoder.shapes
        self._calls = history.nfev
        self._had_undeclared_gaps = bool(self._shapes and self._shapes.has_undeclared_gaps)
        self._had_other_sizes = bool(self._shapes and self._shapes.has_other_sizes)

    def after(self, told: Told) -> list[str]:
        notices = [self._missed_equalities(told), self._undeclared_gaps(), self._other_size()]
        if self._calls < _ENOUGH_CALLS <= self._history.nfev:
            notices.append(same_failure(self._history, self._goal))
            notices.append(no_change(self._history, self._goal))
        return [notice for notice in notices if notice]

    def _missed_equalities(self, told: Told) -> str:
        equalities = self._space.constraints.equalities
        if not len(equalities.low):
            return ""
        if not len(rows := told.rows[~self._space.meets_equalities(told.rows, were_made=True)]):
            return ""
        sums = rows @ equalities.matrix.T
        row, number = np.unravel_index(np.abs(sums - equalities.low).argmax(), sums.shape)
        return (
            f"{len(rows)} of {len(told.rows)} results miss a linear equality by more than 1% of "
            f"its widest range: one has {sums[row, number]:.6g} in place of "
            f"{equalities.low[number]:.6g}. They inform the search, but cannot be the answer."
        )

    def _undeclared_gaps(self) -> str:
        if self._had_undeclared_gaps or not (self._shapes and self._shapes.has_undeclared_gaps):
            return ""
        return f"Every call so far has failed, with NaN residuals at the same places. {NAN_HINT}"

    def _other_size(self) -> str:
        if self._had_other_sizes or not (self._shapes and self._shapes.has_other_sizes):
            return ""
        return (
            "An output has come as arrays of different sizes, as when a solver stops early. Calls "
            "that lack the usual size count as failed, and history['error'] has the details."
        )


def same_failure(history: History, goal: Goal | None) -> str:
    """Say so if enough calls have been made, and all have failed with the same error."""
    if history.nfail < max(history.nfev, _ENOUGH_CALLS) or not len(history.calls):
        return ""
    errors = [history.errors.get(row, "") for row in range(len(history.calls))]
    if len({_NUMBER.sub("", error) for error in errors}) > 1:
        return ""
    if goal is not None and any(misses_a_limit(goal, outputs) for outputs in history.outputs):
        return ""  # which explains why an output is missing
    error = errors[0].rstrip(".") or "it gave NaN, inf or None"
    cause = next(text for part, text in _CAUSES.items() if part in errors[0])
    return f"All {history.nfev} calls so far have failed in the same way: {error}. {cause}"


def no_change(history: History, goal: Goal | None) -> str:
    """Say so if enough different points have given a result, and it was always the same."""
    if history.nfail or history.nfev < _ENOUGH_CALLS or not len(history.calls):
        return ""
    rows, values = history.calls["rows"], history.calls["values"]
    if (values != values[0]).any() or (rows == rows[0]).all():
        return ""
    for name in goal.modelled if goal else ():
        first, *others = (numbers_in(outputs.get(name)) for outputs in history.outputs)
        if not all(np.array_equal(first, each, equal_nan=True) for each in others):
            return ""
    return (
        f"No output has changed in {history.nfev} calls: the objective is always {values[0]:.6g}. "
        "Check that the variables reach the simulator, and that it does not return an old result "
        "or too few digits. Otherwise the ranges lie on a plateau."
    )
