"""Whether a run has succeeded, and the message that says why.

Programs, the command line and reports all show the same message.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from araco_opt._engine.notices import no_change, same_failure
from araco_opt._engine.outcome import Outcome
from araco_opt._report.phrases import chance_text, misses_text
from araco_opt._space.goal import Goal
from araco_opt._space.reading import column_name
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer
from araco_opt._trials.table import TrialStatus
from araco_opt._words import listed

_STOPS = {
    None: "The search can go on.",
    "target": "The target was reached.",
    "max_evals": "The budget of calls is spent.",
    "max_cost": "The budget of costs is spent.",
    "max_iter": "The domain was adjusted max_iter times.",
    "tol": "The grid spacing is below tol, or a finer grid would gain nothing.",
    "ftol": "The gain still to be expected in this basin is below the tolerance.",
    "patience": "The last calls, as many as patience allows, brought no improvement.",
    "exhausted": "Every point that could be found has been tried.",
    "infeasible": (
        "No point that meets the constraints was found, either by following their slopes or by "
        "sampling far around the domain. A constraint must be >= 0 where it is met. If you know "
        "such a point, give it as x0."
    ),
    "cornered": (
        "No further point that meets the constraints was found. If they leave no volume, write "
        "the equality as a LinearConstraint, or allow a band around it."
    ),
    "diverged": "The search went ever farther: the objective seems to have no optimum. Set bounds.",
    "max_time": "The time limit was reached.",
    "callback": "The callback stopped the run.",
    "returned": "The method returned before its budget was spent.",
    "interrupted": "The run was interrupted.",
    "broken_executor": "The run stopped because its executor broke down.",
    "outage": (
        "The run stopped because every call had begun to raise, also at a point that worked before."
    ),
    "error": "The run raised an exception.",
}
_NO_ANSWERS = {
    TrialStatus.COARSE: "were at a coarse level",
    TrialStatus.DISCARDED: "were discarded",
}
DEAD_ENDS = "infeasible", "cornered", "diverged"  # More calls would not get past these stops.
GOOD_ENOUGH_STOPS = "target", "tol", "ftol", "exhausted"
_UNSUCCESSFUL = *DEAD_ENDS, "interrupted", "broken_executor", "outage", "error"


class Verdict(NamedTuple):
    success: bool
    message: str


def verdict_on(outcome: Outcome, space: Space, goal: Goal | None) -> Verdict:
    history, answer, stop = outcome.history, outcome.answer, outcome.stop_reason
    # Equal results are no fault in a run that goes on, has reached its target or tried every point.
    doubt = "" if stop in (None, "target", "exhausted") else no_change(history, goal)
    runaway = _runaway(outcome, space)
    is_feasible = answer is not None and answer.meets_limits
    has_fault = doubt or stop in _UNSUCCESSFUL or outcome.missed_target or (runaway and stop)
    sentences = [_ending(outcome)]
    if answer and answer.outputs and goal and not is_feasible:
        sentences.append(_miss(answer, misses_text(answer.outputs, goal.limits, {})))
    sentences += [doubt, runaway, same_failure(history, goal)]
    if answer and (crossed := space.across_zero(answer.row)):
        names = listed(map(column_name, crossed))
        sentences.append(f"{names} crossed zero. If that makes no sense, give bounds.")
    return Verdict(is_feasible and not has_fault, " ".join(filter(None, sentences)))


def stop_message(outcome: Outcome) -> str:
    return f"{_STOPS[outcome.stop_reason]} {outcome.detail}".rstrip()


def _ending(outcome: Outcome) -> str:
    """Say why the run has stopped, and whether it lacks a value or has missed its target."""
    message, history = stop_message(outcome), outcome.history
    if outcome.answer is not None:
        if outcome.missed_target and outcome.stop_reason == "target":
            return "The target seemed to be reached, but fresh calls at x miss it."
        missed = outcome.missed_target and outcome.stop_reason is not None
        return message + (" The target was not reached." if missed else "")
    if not history.nfev:
        return f"{message} There is no result yet."
    causes = [f"{history.nfail} failed"]
    status = history.trials.status[~history.trials.failed]
    counts = {text: int(np.count_nonzero(status == each)) for each, text in _NO_ANSWERS.items()}
    counts["lay outside the bounds or constraints"] = (
        history.nfev - history.nfail - sum(counts.values())
    )
    causes += [f"{count} {text}" for text, count in counts.items() if count]
    return f"{message} There is no usable value: of {history.nfev} calls, {' and '.join(causes)}."


def _miss(answer: Answer, missed: str) -> str:
    """Limits may each be met by their estimates, and yet be unlikely to hold all together."""
    if answer.uncertainty is None:
        return f"No call is known to meet the limits. At the nearest miss, {missed}."
    chance = chance_text(answer.uncertainty.feasible_probability)
    doubt = f"The answer probably misses a limit: the chance that it meets them all is {chance}."
    return f"{doubt} By the estimates, {missed}." if missed else doubt


def _runaway(outcome: Outcome, space: Space) -> str:
    has_arrived = outcome.stop_reason in GOOD_ENOUGH_STOPS
    if not outcome.runaway or has_arrived or (outcome.basin and outcome.basin.has_converged):
        return ""
    names = listed(column_name(space.keys[column]) for column in outcome.runaway)
    return (
        f"The search was still moving {names} outward in growing steps, so x may not be "
        "an optimum. Allow more calls, or give bounds if the objective can improve without limit."
    )
