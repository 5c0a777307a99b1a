"""The result of a run, and how its end is put into words."""

from __future__ import annotations

import math
from copy import copy

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._engine.engine import Engine
from araco_opt._engine.front import best_seen, front_of
from araco_opt._engine.notices import no_change, same_failure
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.columns import call_columns, domain_columns, named_output_columns
from araco_opt._optimizer.printing import summary
from araco_opt._sensitivity import sensitivity
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.parsing import Key
from araco_opt._space.reading import column_name
from araco_opt._space.space import Space
from araco_opt._table import read_only
from araco_opt._trials.history import Answer

_MESSAGES = {
    None: "The run has not ended.",
    "target": "The target was reached.",
    "max_evals": "The budget of max_evals calls is spent.",
    "max_iter": "The domain was adjusted max_iter times.",
    "tol": "The grid spacing is below tol, or a finer grid would gain nothing.",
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
_MOST_NAMES = 8
_UNSUCCESSFUL = {
    *("infeasible", "cornered", "diverged"),
    *("interrupted", "broken_executor", "outage", "error"),
}


class Result(OptimizeResult):
    """An `OptimizeResult` that leaves its bulky fields out when printed."""

    def __repr__(self) -> str:
        return summary(self)


def make_result(outcome: Outcome, engine: Engine, is_interim: bool = False) -> Result:
    """Describe the outcome of a run with the space and settings of this `engine`.

    One that `is_interim` comes after every call, so it lacks the fields that need a model fitted.
    """
    history, answer, space = outcome.history, outcome.answer, engine.space

    def point(call: Answer | None) -> object:
        return None if call is None else space.to_points(call.row[None])[0]

    goal, outputs = engine.settings.goal, {} if answer is None else answer.outputs or {}
    violations = goal.violations(outputs) if goal and outputs else {}
    feasible = answer is not None and answer.meets_limits
    # Equal results are no fault in a run that goes on, has reached its target or tried every point.
    doubt = "" if outcome.stop_reason in (None, "target", "exhausted") else no_change(history, goal)
    runaway = _runaway(outcome, space)
    failed = (
        bool(doubt) or not feasible or outcome.stop_reason in _UNSUCCESSFUL or outcome.missed_target
    )
    failed = failed or bool(runaway and outcome.stop_reason)
    crossed_zero = [] if answer is None else space.across_zero(answer.row)
    calls, best, pareto = call_columns(history, space), best_seen(history, goal), None
    if goal is not None and goal.directions:
        front = front_of(history, goal)[0]
        pareto = {name: read_only(column[front]) for name, column in calls.items()}
    converged, times_found, local_searches = outcome.basin or (None, None, None)
    misses = "" if feasible or goal is None else _misses(goal, outputs)
    multipliers, covariance, note = sensitivity(
        None if is_interim else answer, history, space, engine.settings
    )
    sentences = _message(outcome), misses, doubt, runaway, same_failure(history, goal), note
    crossing = _crossing(crossed_zero)
    return Result(
        x=point(answer),
        fun=_value(answer, goal),
        pareto=pareto,
        outputs={
            name: copy(v) if isinstance(v, np.ndarray | list) else v for name, v in outputs.items()
        },
        feasible=feasible,
        maxcv=math.nan if answer is None else max(violations.values(), default=0.0),
        stderr=None if covariance is None else _like(point(answer), np.diag(covariance) ** 0.5),
        covariance=covariance,
        multipliers=multipliers,
        nfev=history.nfev,
        nit=outcome.iterations,
        nfail=history.nfail,
        success=not failed,
        message=" ".join(sentence for sentence in (*sentences, crossing) if sentence),
        stop_reason=outcome.stop_reason,
        converged=converged,
        times_found=times_found,
        local_searches=local_searches,
        left_domain=[] if answer is None else space.outside_start(answer.row),
        crossed_zero=crossed_zero,
        at_bounds=[] if answer is None else space.on_bounds(answer.row),
        x_best_seen=point(best),
        fun_best_seen=_value(best, goal),
        strategy=engine.settings.strategy,
        direction=engine.settings.direction,
        objective=goal and copy(goal.objective),
        subject_to=dict(goal.limits) if goal else {},
        variables=dict(space.variables),
        has_constraints=bool(space.constraints.count),
        history=calls,
        output_history=named_output_columns(history, goal),
        domain_history=domain_columns(history, space),
        pheromone=outcome.pheromone,
    )


def _runaway(outcome: Outcome, space: Space) -> str:
    has_arrived = outcome.stop_reason in ("target", "tol", "exhausted")
    if not outcome.runaway or has_arrived or (outcome.basin and outcome.basin.has_converged):
        return ""
    names = _names([space.keys[column] for column in outcome.runaway])
    return (
        f"The search was still moving {names} outward in growing steps, so x is not an optimum. "
        "Allow more calls, or give bounds if the objective can improve without limit."
    )


def _crossing(keys: list[Key]) -> str:
    return f"{_names(keys)} crossed zero. If that makes no sense, give bounds." if keys else ""


def _names(keys: list[Key]) -> str:
    names, more = ", ".join(map(column_name, keys[:_MOST_NAMES])), len(keys) - _MOST_NAMES
    return f"{names} and {more} more" if more > 0 else names


def _like(point: object, numbers: np.ndarray) -> object:
    return dict(zip(point, numbers.tolist(), strict=True)) if isinstance(point, dict) else numbers


def _value(call: Answer | None, goal: Goal | None) -> float | np.ndarray:
    if goal is None or not goal.directions:
        return math.nan if call is None else call.value
    if call is None or call.outputs is None:
        return np.full(len(goal.directions), np.nan)
    return np.asarray(goal.values([call.outputs])[0])


def stop_message(outcome: Outcome) -> str:
    return f"{_MESSAGES[outcome.stop_reason]} {outcome.detail}".rstrip()


def _message(outcome: Outcome) -> str:
    message, history = stop_message(outcome), outcome.history
    if history.best is not None:
        if outcome.missed_target and outcome.stop_reason == "target":
            return "The target seemed to be reached, but fresh calls at x miss it."
        missed = outcome.missed_target and outcome.stop_reason is not None
        return message + (" The target was not reached." if missed else "")
    if not history.nfev:
        return f"{message} No value has been told."
    outside = history.nfev - history.nfail
    return (
        f"{message} There is no usable value: of {history.nfev} calls, {history.nfail} failed"
        + (f" and {outside} lay outside the bounds or constraints." if outside else ".")
    )


def _misses(goal: Goal, outputs: Outputs) -> str:
    if not outputs:
        return ""
    missed = []
    for name, violation in goal.violations(outputs).items():
        (low, high), values = goal.limits[name], np.ravel(outputs[name]).astype(float)
        if violation > 0:
            side = f"below {low:g}" if np.nanmax(low - values) == violation else f"above {high:g}"
            missed.append(f"{name!r} is {side} by {violation:.4g}")
    return f"No call is known to meet subject_to. At the nearest miss, {', and '.join(missed)}."
