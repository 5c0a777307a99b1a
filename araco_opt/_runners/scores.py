"""Score a noisy run's answer by fresh calls, so that no method profits from a lucky one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.front import front_of
from araco_opt._engine.outcome import Outcome
from araco_opt._runners.plan import Plan
from araco_opt._trials.history import Answer
from araco_opt._trials.table import Trials

_CALLS = 10


def scored(outcome: Outcome, plan: Plan, engine: Engine, seed: int) -> Outcome:
    """Add the scores of the answer, and of a front's other members. `engine` gives the settings."""
    goal, history, answer = engine.settings.goal, outcome.history, outcome.answer
    if answer is None:
        return replace(outcome, scores=[])
    rows = answer.row[None]
    if goal is not None and goal.directions:
        members = history.trials.rows[front_of(history, goal)[0]]
        rows = np.vstack([rows, np.unique(members[(members != answer.row).any(axis=1)], axis=0)])
    returned = iter(plan.calls_outside_the_run(rows, _CALLS, seed))
    calls = [
        Trials.joined([next(returned).results.replace(rows=row[None]) for _ in range(_CALLS)])
        for row in rows
    ]
    encoder = Encoder(goal, engine.settings.sign)
    for trials in (usable := history.usable(), *calls):
        encoder.note(trials)
    encoder.learn(usable)
    return replace(outcome, scores=[_mean(encoder.judged(trials), encoder) for trials in calls])


def as_scored(outcome: Outcome, engine: Engine) -> Outcome:
    """Return the outcome with its score as the answer."""
    if not outcome.scores:
        return outcome
    score, target = outcome.scores[0], engine.stopping.target
    is_short = target is not None and not engine.settings.sign * (score.value - target) <= 0
    return replace(outcome, answer=score, missed_target=outcome.missed_target or is_short)


@own_arithmetic()
def _mean(trials: Trials, encoder: Encoder) -> Answer:
    """Return the mean of the calls that worked."""
    row, worked, goal = trials.rows[0], trials[~trials.failed], encoder.goal
    if not len(worked):
        return Answer(row, math.nan, None, meets_limits=False)
    if goal is None:
        return Answer(row, float(worked.values.mean()))
    columns = np.mean(list(map(goal.to_columns, worked.outputs)), axis=0)
    outputs = goal.from_columns(columns, worked.outputs[0])
    mean = Answer(row, goal.value(outputs), outputs)
    return mean._replace(meets_limits=bool(encoder.meet_limits(mean.as_trials())[0]))
