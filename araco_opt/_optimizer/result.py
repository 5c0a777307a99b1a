"""The result of a run, and how its end is put into words."""

from __future__ import annotations

import math

from scipy.optimize import OptimizeResult

from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Answer
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.columns import call_columns, domain_columns

_MESSAGES = {
    None: "The run has not ended.",
    "target": "The target was reached.",
    "max_evals": "The budget of max_evals calls is spent.",
    "max_iter": "The domain was adjusted max_iter times.",
    "tol": "The grid spacing is below tol, or a finer grid would gain nothing.",
    "exhausted": "Every point that could be found has been tried.",
    "infeasible": (
        "No point that meets the constraints turned up, in the domain or far around it. A "
        "constraint must be >= 0 where it is met. If the feasible region is tiny, give a point "
        "of it as x0."
    ),
    "diverged": "The search ran off: the objective seems to have no optimum. Set bounds.",
    "max_time": "The time limit was reached.",
    "callback": "The callback stopped the run.",
    "interrupted": "The run was interrupted.",
    "broken_executor": "The executor broke down.",
    "error": "The run raised an exception.",
}
_UNSUCCESSFUL = {"infeasible", "diverged", "interrupted", "broken_executor", "error"}
_PRINTED = ("message", "success", "fun", "x", "nfev", "nit", "nfail", "left_domain", "at_bounds")


class Result(OptimizeResult):  # users' pickles of results and fitted searches name this module
    """An `OptimizeResult` that leaves its bulky fields out when printed."""

    def __repr__(self) -> str:
        return "\n".join(f"{name:>11}: {self[name]}" for name in _PRINTED if name in self)


def make_result(outcome: Outcome, engine: Engine) -> Result:
    """Describe the outcome of a run with the space and settings of this `engine`."""
    history, answer, space = outcome.history, outcome.answer, engine.space

    def point(call: Answer | None) -> object:
        return None if call is None else space.to_points(call.row[None])[0]

    failed = answer is None or outcome.stop_reason in _UNSUCCESSFUL or outcome.missed_target
    return Result(
        x=point(answer),
        fun=math.nan if answer is None else answer.value,
        nfev=history.nfev,
        nit=outcome.iterations,
        nfail=history.nfail,
        success=not failed,
        message=_message(outcome),
        stop_reason=outcome.stop_reason,
        left_domain=[] if answer is None else space.outside_start(answer.row),
        at_bounds=[] if answer is None else space.on_bounds(answer.row),
        x_best_seen=point(history.best),
        fun_best_seen=math.nan if history.best is None else history.best.value,
        strategy=engine.settings.strategy,
        direction=engine.settings.direction,
        variables=dict(space.variables),
        history=call_columns(history, space),
        domain_history=domain_columns(history, space),
        pheromone=outcome.pheromone,
    )


def _message(outcome: Outcome) -> str:
    message, history = _MESSAGES[outcome.stop_reason], outcome.history
    if history.best is not None:
        missed = outcome.missed_target and outcome.stop_reason is not None
        return message + (" The target was not reached." if missed else "")
    if not history.nfev:
        return f"{message} No value has been told."
    outside = history.nfev - history.nfail
    return (
        f"{message} There is no usable value: of {history.nfev} calls, {history.nfail} failed"
        + (f" and {outside} lay outside the bounds or constraints." if outside else ".")
    )
