"""The settings and the trials of a run after `set_goal` or `discard`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from araco_opt._checks import check_count, check_option
from araco_opt._engine.engine import Engine, Settings
from araco_opt._optimizer.warm_start import for_goal
from araco_opt._space.goal import DIRECTIONS, Goal, parse_goal
from araco_opt._trials.table import BY_OUTPUTS, Trials, TrialStatus


def with_goal(engine: Engine, objective: Any, subject_to: Any, direction: str | None) -> Settings:
    """Return the engine's settings with those of these arguments that are not None."""
    settings, goal = engine.settings, engine.settings.goal
    if objective is None and goal is not None:
        objective = goal.objective
    if subject_to is None and goal is not None:
        subject_to = goal.limits
    if direction is None:
        # Several objectives state their own directions, and a sum of squares is minimized.
        is_named = objective is None or isinstance(objective, str)
        direction = settings.direction if is_named else "minimize"
        if goal is not None and isinstance(objective, str):
            direction = goal.directions.get(objective, direction)
    check_option("direction", direction, DIRECTIONS)
    goal, direction = parse_goal(objective, subject_to, direction)
    return replace(settings, goal=goal, direction=direction)


def judged_by(goal: Goal | None, engine: Engine) -> Trials:
    """Return the trials under another goal. One that only lacked an output may now have a value."""
    trials = engine.history.trials
    if len(trials) < engine.history.nfev:
        raise ValueError("set_goal needs the calls, so it needs keep_history=True.")
    if goal is None:
        return trials.without("meets_limits")
    for name in goal.modelled:
        if not (trials.failed.all() or any(name in outputs for outputs in trials.outputs)):
            known = list(dict.fromkeys(name for outputs in trials.outputs for name in outputs))
            raise ValueError(f"No call has given the output {name!r}. They have {known}.")
    reread = ~trials.failed | np.isin(trials.failure_kinds, BY_OUTPUTS)
    return for_goal(trials, goal, reread)


def with_discarded(engine: Engine, given: Any) -> Trials:
    if not engine.history.keep:
        raise ValueError("discard needs the calls, so it needs keep_history=True.")
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    ids = [check_count("a trial's id", each, minimum=0) for each in listed]
    trials = engine.history.trials
    if unknown := sorted(set(ids) - set(trials.ids.tolist())):
        raise ValueError(f'No result has the id {unknown[0]}. The ids are in history["trial"].')
    status = np.where(np.isin(trials.ids, ids), TrialStatus.DISCARDED, trials.status)
    return trials.replace(status=status.astype(np.int8))
