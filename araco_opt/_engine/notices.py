"""What new results show that the user should hear of at once."""

from __future__ import annotations

import re

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.history import History
from araco_opt._trials.results import NAN_HINT, misses_a_limit, numbers_in
from araco_opt._trials.table import FailureKind, Trials

_ENOUGH_CALLS = 10  # that are all alike, before that is taken for a mistake
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")  # ignored when comparing errors


class Notices:
    """Make it before a batch is recorded. Each notice but that of missed equalities comes once."""

    def __init__(self, history: History, encoder: Encoder, space: Space) -> None:
        self._history, self._space = history, space
        self._goal, self._shapes = encoder.goal, encoder.shapes
        self._calls = history.nfev
        self._had_undeclared_gaps = bool(self._shapes and self._shapes.has_undeclared_gaps)
        self._had_other_sizes = bool(self._shapes and self._shapes.has_other_sizes)

    def after(self, trials: Trials) -> list[str]:
        notices = [
            self._missed_equalities(trials),
            self._continuous_equality(trials),
            self._undeclared_gaps(),
            self._other_size(),
        ]
        if self._calls < _ENOUGH_CALLS <= self._history.nfev:
            notices.append(same_failure(self._history, self._goal))
            notices.append(no_change(self._history, self._goal))
        return [notice for notice in notices if notice]

    def _missed_equalities(self, trials: Trials) -> str:
        equalities = self._space.constraints.equalities
        if not len(equalities.low):
            return ""
        rows = trials.rows[~self._space.meets_equalities(trials.rows, were_made=True)]
        if not len(rows):
            return ""
        sums = rows @ equalities.matrix.T
        row, number = np.unravel_index(np.abs(sums - equalities.low).argmax(), sums.shape)
        return (
            f"{len(rows)} of {len(trials)} results miss a linear equality by more than 1% of "
            f"its widest range: one has {sums[row, number]:.6g} in place of "
            f"{equalities.low[number]:.6g}. They inform the search, but cannot be the answer."
        )

    def _continuous_equality(self, trials: Trials) -> str:
        """Several objectives allow an equality for pass/fail outputs, which only calls can show."""
        if self._goal is None or not self._goal.directions:
            return ""
        earlier = self._history.trials[: self._calls]
        for name, (low, high) in self._goal.limits.items():
            if low == high and _has_fractions(trials, name) and not _has_fractions(earlier, name):
                return (
                    f"subject_to[{name!r}] is an equality on an output that varies continuously. "
                    "With several objectives, the search will seldom meet it. Allow a band around "
                    f"it, such as ({low - 0.01:g}, {high + 0.01:g})."
                )
        return ""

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


def _has_fractions(trials: Trials, name: str) -> bool:
    calls = trials.outputs[~trials.failed]
    return any((np.asarray(outputs[name], float) % 1).any() for outputs in calls)


def same_failure(history: History, goal: Goal | None) -> str:
    """Say so if enough calls have been made, and all have failed with the same error."""
    trials = history.trials
    if history.nfail < max(history.nfev, _ENOUGH_CALLS) or not len(trials):
        return ""
    if len({_NUMBER.sub("", error) for error in trials.errors}) > 1:
        return ""
    if goal is not None and any(misses_a_limit(goal, outputs) for outputs in trials.outputs):
        return ""  # which explains why an output is missing
    if trials.failure_kinds[0] == FailureKind.REPORTED:
        return f"All {history.nfev} trials so far were marked as failed. Try other ranges."
    error = trials.errors[0].rstrip(".") or "it gave NaN, inf or None"
    data = "the data for NaN, and " if "NaN or inf" in error else ""
    return (
        f"All {history.nfev} calls so far have failed in the same way: {error}. "
        f"Check {data}whether the simulator runs in the starting ranges."
    )


def no_change(history: History, goal: Goal | None) -> str:
    """Say so if enough different points have given a result, and it was always the same."""
    trials = history.trials
    if history.nfail or history.nfev < _ENOUGH_CALLS or not len(trials):
        return ""
    rows, values = trials.rows, trials.values
    if (values != values[0]).any() or (rows == rows[0]).all():
        return ""
    for name in goal.modelled if goal else ():
        first, *others = (numbers_in(outputs.get(name)) for outputs in trials.outputs)
        if not all(np.array_equal(first, each, equal_nan=True) for each in others):
            return ""
    return (
        f"No output has changed in {history.nfev} calls: the objective is always {values[0]:.6g}. "
        "Check that the variables reach the simulator, and that it does not return an old result "
        "or too few digits. Otherwise the ranges lie on a plateau."
    )
