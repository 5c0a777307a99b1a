"""Calls as the posterior takes them: columns whose means can be modelled, and their limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from araco_opt._posterior.settings import POSTERIOR
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations, Outside


@dataclass
class Evidence:
    """The layout's columns, and if any call has failed, one more that is 1 for those that have.

    A call fails here also if it fails an output that can only pass or fail. One that lacks outputs
    but misses a limit does not, since that limit already keeps the search away.

    Attributes
    ----------
    offsets : those of `Outside`, with zeros for the run's own calls.
    values, stderr : (n, columns), with NaN for what is not known.
    limits : the least and the greatest finite limit of each column, or NaN.
    groups : the columns that share a model.
    is_own, fails : which calls are not outside ones, and which have failed.
    is_pass_fail : marks the limited columns that can only pass or fail.
    """

    layout: OutputLayout
    calls: Observations
    offsets: np.ndarray
    values: np.ndarray
    stderr: np.ndarray
    limits: np.ndarray
    groups: list[np.ndarray]
    is_own: np.ndarray
    fails: np.ndarray
    is_pass_fail: np.ndarray

    @classmethod
    def of(cls, layout: OutputLayout, own: Observations, outside: Outside | None) -> Evidence:
        calls, offsets = own, np.zeros((len(own), 0))
        if outside is not None:
            calls = Observations.joined([outside.calls, own])
            offsets = np.pad(outside.offsets, ((0, len(own)), (0, 0)))
        values, stderr, first = calls.known, calls.stderr, layout.first_limited
        if calls.given is None:  # a penalty is a failure, but still has its outputs
            values = np.where(calls.failed[:, None], np.nan, values)
        ends = np.array([layout.low, layout.high])
        is_pass_fail = only_pass_or_fail(layout.limited(values), *ends)
        misses = layout.column_violations(values) > 0
        fails = calls.failed | misses[:, is_pass_fail].any(axis=1)
        ends = np.where(np.isinf(ends), np.nan, ends)
        limits = np.hstack([np.full((2, first), np.nan), [np.fmin(*ends), np.fmax(*ends)]])
        objectives, others = np.arange(first), np.arange(first, layout.width)
        groups = [objectives] if layout.squares else list(objectives[:, None])
        groups += [others] if len(others) > POSTERIOR.own_models else list(others[:, None])
        if fails.any():
            values = np.column_stack([values, fails])
            stderr = np.column_stack([stderr, np.full(len(calls), np.nan)])
            limits, groups = np.column_stack([limits, [0, 1]]), [*groups, np.array([layout.width])]
        is_own = np.arange(len(calls)) >= len(calls) - len(own)
        return cls(
            layout, calls, offsets, values, stderr, limits, groups, is_own, fails, is_pass_fail
        )

    @property
    def has_failures(self) -> bool:
        return self.values.shape[1] > self.layout.width

    @property
    def is_complete(self) -> np.ndarray:
        return ~np.isnan(self.values).any(axis=1)

    def only(self, rows: np.ndarray) -> Evidence:
        names = "calls", "offsets", "values", "stderr", "is_own", "fails"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def only_pass_or_fail(
    values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float
) -> np.ndarray:
    """Mark the columns that reach a limit but never get within it. No smooth model fits those."""
    is_within = ((low < values) & (values < high)).any(axis=0)
    return ((values == low) | (values == high)).any(axis=0) & ~is_within
