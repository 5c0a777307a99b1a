"""Read what calls have cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.goal import Goal
from araco_opt._space.values import read_values
from araco_opt._trials.table import Trials

TIME = "time"
_LEAST_SECONDS = 1e-6


def read_costs(given: Any, count: int) -> np.ndarray:
    """Return a cost for each call, with NaN where it is None or NaN."""
    try:
        costs = read_values(given, count)[0]
    except (TypeError, ValueError) as error:
        raise type(error)(f"costs must be one number for each point. {error}") from None
    if (costs < 0).any():
        raise ValueError(f"A cost cannot be negative, got {costs[costs < 0][0]:g}.")
    return costs


def costs_named(name: str, goal: Goal | None, trials: Trials) -> np.ndarray:
    """Return the calls' output of this name. For "time", durations stand in for such an output."""
    if name == TIME and "durations" in trials.columns:
        is_goals_own = goal is not None and name in goal.modelled
        if is_goals_own or not any(name in outputs for outputs in trials.outputs):
            return np.maximum(trials.durations, _LEAST_SECONDS)
    costs = []
    for outputs, has_failed in zip(trials.outputs, trials.failed, strict=True):
        if name not in outputs and not has_failed:
            raise ValueError(f"cost={name!r} is not among the call's outputs, {list(outputs)}.")
        costs.append(outputs.get(name))
    return read_costs(costs, len(trials))
