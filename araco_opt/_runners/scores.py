"""Score a noisy run's answer by fresh calls, so that no method profits from a lucky one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtr

from araco_opt._arithmetic import own_arithmetic
from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.front import front_of
from araco_opt._engine.outcome import Outcome, suspects_of
from araco_opt._runners.plan import Plan
from araco_opt._trials.history import Answer, Uncertainty
from araco_opt._trials.table import Trials

_CALLS = 10


def scored(outcome: Outcome, plan: Plan, engine: Engine, seed: int, by: str) -> Outcome:
    """Add the scores of the answer, and of a front's other members. `engine` gives the settings.

    A score is the "mean" or the "median" of the fresh calls, as `by` says.
    """
    goal, history, answer = engine.settings.goal, outcome.history, outcome.answer
    if answer is None:
        return replace(outcome, scores=[], scored_by=by)
    rows, suspects = answer.row[None], suspects_of(answer)
    if goal is not None and goal.directions:
        members = history.trials.rows[front_of(history, goal, suspects)[0]]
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
    scores = [_score(encoder.judged(trials), encoder, by, suspects) for trials in calls]
    return replace(outcome, scores=scores, scored_by=by)


def as_scored(outcome: Outcome, engine: Engine) -> Outcome:
    """Return the outcome with its score as the answer."""
    if not outcome.scores:
        return outcome
    score, target = outcome.scores[0], engine.stopping.target
    is_short = target is not None and not engine.settings.sign * (score.value - target) <= 0
    return replace(outcome, answer=score, missed_target=outcome.missed_target or is_short)


@own_arithmetic()
def _score(trials: Trials, encoder: Encoder, by: str, suspects: tuple[int, ...]) -> Answer:
    """Estimate the true values from the calls that worked."""
    row, worked, goal = trials.rows[0], trials[~trials.failed], encoder.goal
    if not len(worked):
        unknown = np.full(len(goal.directions) if goal and goal.directions else 1, np.nan)
        return Answer(row, math.nan, None, False, Uncertainty(unknown, {}, math.nan, suspects))
    if goal is None:
        centre, errors = _centre(worked.values[:, None], by)
        return Answer(row, float(centre[0]), None, True, Uncertainty(errors, {}, 1.0, suspects))
    centre, errors = _centre(np.array(list(map(goal.to_columns, worked.outputs))), by)
    outputs, stderr = (goal.from_columns(each, worked.outputs[0]) for each in (centre, errors))
    score = Answer(row, goal.value(outputs), outputs)
    chance = _chance(score, errors, len(worked), encoder)
    meets_limits = bool(encoder.meet_limits(score.as_trials())[0]) and not chance < 0.5
    uncertainty = Uncertainty(goal.stderr(outputs, stderr), stderr, chance, suspects)
    return score._replace(meets_limits=meets_limits, uncertainty=uncertainty)


def _centre(calls: np.ndarray, by: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean or the median of each column, and its standard error."""
    if len(calls) == 1:
        return calls[0], np.full(calls.shape[1], np.nan)
    if by == "mean":
        centre, spread = calls.mean(axis=0), (calls - calls[0]).std(axis=0, ddof=1)
    else:  # A median of normal values scatters √(π/2) times as much as their mean.
        centre = np.median(calls, axis=0)
        spread = np.median(np.abs(calls - centre), axis=0) / ndtri(0.75) * math.sqrt(math.pi / 2)
    return centre, spread / math.sqrt(len(calls))


def _chance(score: Answer, errors: np.ndarray, count: int, encoder: Encoder) -> float:
    """Return the chance that the true outputs meet the limits, if their errors are independent."""
    goal, outputs = encoder.goal, score.outputs
    assert goal is not None and outputs is not None
    if not goal.limits or count == 1:
        return math.nan if goal.limits else 1.0
    columns, (low, high) = goal.to_columns(outputs), goal.column_limits(outputs)
    first = len(columns) - len(low)
    scatters = (errors[first:] > 0) & (low < high)
    low, high, uncertain = low[scatters], high[scatters], first + np.flatnonzero(scatters)
    below_low, below_high = stdtr(count - 1, ([low, high] - columns[uncertain]) / errors[uncertain])
    # Exact outputs and equalities are met or not, which the encoder judges with its tolerances.
    columns[uncertain] = columns[uncertain].clip(low, high)
    rest = score._replace(outputs=goal.from_columns(columns, outputs)).as_trials()
    return float(np.prod(below_high - below_low)) if encoder.meet_limits(rest)[0] else 0.0
