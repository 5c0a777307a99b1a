"""Read what calls have cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.goal import Goal
from araco_opt._space.values import read_values
from araco_opt._trials.results import Results

TIME = "time"
_LEAST_SECONDS = 1e-6


def read_costs(given: Any, count: int) -> np.ndarray:
    """Return a cost for each call, with NaN where it is None or NaN."""
    try:
        costs = read_values(given, count)[0]
    except (TypeError, ValueError) as error:
        raise type(error)(f"costs must be one number for each point. {error}") from None
    if (costs <= 0).any():
        raise ValueError(f"A cost must be above 0, got {costs[costs <= 0][0]:g}.")
    return costs


def costs_named(
    name: str, goal: Goal | None, results: Results, durations: np.ndarray | None = None
) -> np.ndarray:
    """Return the calls' output of this name. For "time", durations stand in for such an output."""
    calls, count = results.outputs or [{}] * len(results.values), len(results.values)
    if name == TIME and durations is not None:
        is_goals_own = goal is not None and name in goal.modelled
        if is_goals_own or not any(name in outputs for outputs in calls):
            return np.maximum(durations, _LEAST_SECONDS)
    for outputs, value in zip(calls, results.values, strict=True):
        if name not in outputs and not np.isnan(value):
            raise ValueError(f"cost={name!r} is not among the call's outputs, {list(outputs)}.")
    # A call that failed at once may well report a cost of 0.
    pairs = zip(calls, np.isnan(results.values), strict=True)
    return read_costs([(c.get(name) or None) if failed else c[name] for c, failed in pairs], count)
