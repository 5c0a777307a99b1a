"""The result of a run."""

from __future__ import annotations

import math
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._arithmetic import own_arithmetic
from araco_opt._engine.engine import Engine
from araco_opt._engine.front import best_seen, front_of
from araco_opt._engine.outcome import Outcome, suspects_of
from araco_opt._engine.spending import total_cost
from araco_opt._optimizer.columns import (
    call_columns,
    domain_columns,
    level_columns,
    named_output_columns,
)
from araco_opt._prediction.model import RunModel
from araco_opt._prediction.record import RunRecord
from araco_opt._report.forms import as_notebook_table, as_text
from araco_opt._report.summary import Summary
from araco_opt._report.verdict import verdict_on
from araco_opt._sensitivity import sensitivity
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.space import Space
from araco_opt._table import read_only
from araco_opt._trials.history import Answer, Uncertainty

# These are the keys of `fitted_fields`.
FITTED_FIELDS = "stderr", "covariance", "multipliers", "bound_multipliers", "message"


class Result(OptimizeResult):
    """An `OptimizeResult` that leaves its bulky fields out when it is shown.

    What its model needs is an attribute and no field, so that the fields stay plain data.
    """

    def model(self) -> RunModel:
        """Return a model of the run's calls, as `AracoOptimizer.model` does."""
        if "_model" not in self.__dict__:
            self.__dict__["_model"] = RunModel(self.__dict__["_record"])
        return self.__dict__["_model"]

    def __getstate__(self) -> dict[str, Any]:
        """The fitted model is large, and can be made again."""
        return {name: value for name, value in self.__dict__.items() if name != "_model"}

    def __repr__(self) -> str:
        return as_text(Summary(self))

    def _repr_html_(self) -> str:
        return as_notebook_table(Summary(self))


def model_as_noisy(result: Result) -> None:
    """Keep a result's model from taking its values for exact, where some are only estimates."""
    record = result.__dict__["_record"]
    result.__dict__["_record"] = replace(record, settings=replace(record.settings, noisy=True))


def make_result(outcome: Outcome, engine: Engine) -> Result:
    """Describe the outcome of a run with the space and settings of this `engine`."""
    result = Result(plain_fields(outcome, engine) | fitted_fields(outcome, engine))
    result.__dict__["_record"] = RunRecord.of(engine, outcome.history, outcome.answer)
    return result


@own_arithmetic()
def plain_fields(outcome: Outcome, engine: Engine) -> dict[str, Any]:
    """Return the fields that are read off the calls."""
    history, answer = outcome.history, outcome.answer
    space, goal = engine.space, engine.settings.goal
    outputs = {} if answer is None else answer.outputs or {}
    violations = goal.violations(outputs) if goal and outputs else {}
    suspects = suspects_of(answer)
    calls, best, pareto = call_columns(history, space, suspects), best_seen(history, goal), None
    if goal is not None and goal.directions:
        front = front_of(history, goal, suspects)[0]
        pareto = {name: read_only(column[front]) for name, column in calls.items()}
    converged, times_found, local_searches = outcome.basin or (None, None, None)
    if outcome.basin and outcome.stop_reason == "exhausted":
        converged = True  # No point is left to try, however far the local search has come.
    return {
        "x": _point(answer, space),
        "fun": _value(answer, goal),
        "pareto": pareto,
        "outputs": _copied(outputs),
        **_uncertainty_fields(outcome, goal),
        "feasible": answer is not None and answer.meets_limits,
        "maxcv": math.nan if answer is None else max(violations.values(), default=0.0),
        "nfev": history.nfev,
        "total_cost": total_cost(space, history.trials),
        "levels": level_columns(history, space, answer),
        "nit": outcome.iterations,
        "nfail": history.nfail,
        "success": verdict_on(outcome, space, goal).success,
        "stop_reason": outcome.stop_reason,
        "converged": converged,
        "times_found": times_found,
        "local_searches": local_searches,
        "left_domain": [] if answer is None else space.outside_start(answer.row),
        "crossed_zero": [] if answer is None else space.across_zero(answer.row),
        "at_bounds": [] if answer is None else space.on_bounds(answer.row),
        "x_best_seen": _point(best, space),
        "fun_best_seen": _value(best, goal),
        "strategy": engine.settings.strategy,
        "direction": engine.settings.direction,
        "objective": goal and copy(goal.objective),
        "subject_to": dict(goal.limits) if goal else {},
        "variables": dict(space.variables),
        "has_constraints": bool(space.constraints.count),
        "history": calls,
        "output_history": named_output_columns(history, goal),
        "domain_history": domain_columns(history, space),
        "adaptive_history": history.adaptive_columns(),
        "adaptive_params": dict(outcome.adaptive),
        "pheromone": outcome.pheromone,
    }


@own_arithmetic()
def fitted_fields(outcome: Outcome, engine: Engine) -> dict[str, Any]:
    """Return the fields that need a model of the calls. The message says why any is missing."""
    answer, space, settings = outcome.answer, engine.space, engine.settings
    multipliers, bound_multipliers, covariance, note = sensitivity(outcome, engine)
    stderr: Any = None
    if covariance is not None:
        stderr = np.diag(covariance) ** 0.5
        if isinstance(point := _point(answer, space), dict):
            stderr = dict(zip(point, stderr.tolist(), strict=True))
    return {
        "stderr": stderr,
        "covariance": covariance,
        "multipliers": multipliers,
        "bound_multipliers": bound_multipliers,
        "message": f"{verdict_on(outcome, space, settings.goal).message} {note}".rstrip(),
    }


def _uncertainty_fields(outcome: Outcome, goal: Goal | None) -> dict[str, Any]:
    answer = outcome.answer
    known = answer.uncertainty if answer else None
    if known is None and not outcome.is_noisy:
        return dict.fromkeys(("fun_stderr", "outputs_stderr", "feasible_probability"))
    known = known or _unknown(answer, goal)
    return {
        "fun_stderr": known.stderr.copy() if goal and goal.directions else known.stderr.item(),
        "outputs_stderr": _copied(known.outputs_stderr),
        "feasible_probability": float(known.feasible_probability),
    }


def _unknown(answer: Answer | None, goal: Goal | None) -> Uncertainty:
    """Stands in where there is no answer, or one that an earlier release has saved."""
    errors = {}
    if goal and answer and answer.outputs:
        errors = goal.from_columns(goal.to_columns(answer.outputs) * np.nan, answer.outputs)
    return Uncertainty(np.ravel(_value(None, goal)), errors, math.nan)


def _copied(outputs: Outputs) -> Outputs:
    return {name: copy(v) if isinstance(v, np.ndarray | list) else v for name, v in outputs.items()}


def _point(call: Answer | None, space: Space) -> object:
    return None if call is None else space.to_points(call.row[None])[0]


def _value(call: Answer | None, goal: Goal | None) -> float | np.ndarray:
    if goal is None or not goal.directions:
        return math.nan if call is None else call.value
    if call is None or call.outputs is None:
        return np.full(len(goal.directions), np.nan)
    return np.asarray(goal.values([call.outputs])[0])
