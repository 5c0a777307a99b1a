"""Score a noisy run's answer by fresh calls, so that no method profits from a lucky one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.front import front_of
from araco_opt._engine.outcome import Outcome
from araco_opt._runners.plan import Plan
from araco_opt._trials.history import Answer, Told

_CALLS = 10


def scored(outcome: Outcome, plan: Plan, engine: Engine, seed: int) -> Outcome:
    """Add the scores of the answer, and of a front's other members. `engine` gives the settings."""
    goal, history, answer = engine.settings.goal, outcome.history, outcome.answer
    if answer is None:
        return replace(outcome, scores=[])
    rows = answer.row[None]
    if goal is not None and goal.directions:
        members = history.calls["rows"][front_of(history, goal)[0]]
        rows = np.vstack([rows, np.unique(members[(members != answer.row).any(axis=1)], axis=0)])
    returned = iter(plan.calls_outside_the_run(rows, _CALLS, seed))
    calls = [
        Told.joined([Told(row[None], *next(returned).results) for _ in range(_CALLS)])
        for row in rows
    ]
    encoder = Encoder(goal, engine.settings.sign)
    for told in (usable := history.usable(), *calls):
        encoder.note(told)
    encoder.learn(usable)
    return replace(outcome, scores=[_mean(encoder.judged(told), encoder) for told in calls])


def as_scored(outcome: Outcome, engine: Engine) -> Outcome:
    """Return the outcome with its score as the answer."""
    if not outcome.scores:
        return outcome
    score, target = outcome.scores[0], engine.stopping.target
    is_short = target is not None and not engine.settings.sign * (score.value - target) <= 0
    return replace(outcome, answer=score, missed_target=outcome.missed_target or is_short)


def _mean(told: Told, encoder: Encoder) -> Answer:
    """Return the mean of the calls that worked."""
    row, told, goal = told.rows[0], told.only(~np.isnan(told.values)), encoder.goal
    if not len(told.rows):
        return Answer(row, math.nan, None, meets_limits=False)
    if goal is None or not told.outputs:
        return Answer(row, float(told.values.mean()))
    columns = np.mean(list(map(goal.to_columns, told.outputs)), axis=0)
    outputs = goal.from_columns(columns, told.outputs[0])
    mean = Answer(row, goal.value(outputs), outputs)
    return mean._replace(meets_limits=bool(encoder.meet_limits(mean.as_told())[0]))
