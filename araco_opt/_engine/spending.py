"""What a run's calls have cost, and how many more its budget allows."""

from __future__ import annotations

import math
import sys

import numpy as np

from araco_opt._space.space import Space
from araco_opt._trials.table import Trials

_ROUNDING = 1e-9  # of a call, so that ten calls at 0.1 fit a budget of 1


class Spending:
    """All in one unit: that of the calls' own costs if they have any, and else of `Fidelity`.

    A run without a `Fidelity` has one level. A call whose own cost is not known counts as the mean
    of its level. `are_measured` means that calls will come with costs, even if none has yet.

    Attributes
    ----------
    per_call : the cost of a call at each level, or NaN while it is not known.
    of_trials : the cost of each finished call.
    """

    def __init__(self, space: Space, trials: Trials, are_measured: bool) -> None:
        self._space = space
        declared = np.array(space.declared_costs or [math.nan] * space.level_count)
        levels, costs = space.levels_of(trials.rows), trials.costs
        is_known = ~np.isnan(costs)
        self.per_call = declared
        if are_measured or is_known.any():
            # A failure may be quick, and says little about the next call.
            groups = is_known & ~trials.failed, is_known
            usual, any_kind = (_means(levels[each], costs[each], len(declared)) for each in groups)
            means = np.where(np.isnan(usual), any_kind, usual)
            rates = (means / declared)[~np.isnan(means)]
            rate = rates[-1] if len(rates) else math.nan
            self.per_call = np.where(np.isnan(means), declared * rate, means)
        expected = self.per_call[levels.clip(max=len(declared) - 1)]
        self.of_trials = np.where(is_known, costs, expected)

    @property
    def total(self) -> float:
        return float(np.nansum(self.of_trials))

    def of_rows(self, rows: np.ndarray) -> float:
        """Return what calls at these rows are expected to cost, as far as that is known."""
        levels = self._space.levels_of(rows)
        return float(np.nansum(self.per_call[levels[levels < len(self.per_call)]]))

    def calls_within(self, budget: float, level: int) -> int:
        """Return how many calls at a level fit a budget: any number, if their cost is unknown."""
        cost = self.per_call[level]
        if budget == math.inf or not cost > 0:
            return sys.maxsize if budget > 0 else 0
        return max(int(min(budget / cost + _ROUNDING, sys.maxsize / 2)), 0)


def total_cost(space: Space, trials: Trials) -> float | None:
    """Return None for a run that knows no costs."""
    if space.declared_costs is None and "costs" not in trials.columns:
        return None
    spending = Spending(space, trials, are_measured=False)
    return None if np.isnan(spending.per_call).all() else spending.total


def _means(levels: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    totals, calls = (np.bincount(levels, each, count)[:count] for each in (costs, None))
    return np.where(calls > 0, totals / np.maximum(calls, 1), math.nan)
