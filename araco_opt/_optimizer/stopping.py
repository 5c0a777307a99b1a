"""When a run ends, and how that is put into words."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from araco_opt._checks import check_count, check_number

MESSAGES = {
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
UNSUCCESSFUL = {"infeasible", "diverged", "interrupted", "broken_executor", "error"}

_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "max_evals": check_count,
    "max_iter": check_count,
    "target": check_number,
    "tol": lambda name, value: check_number(name, value, above=0),
}
LIMITS = tuple(_CHECKS)


class Limit:
    """An attribute that holds a stopping rule or None, and checks what it is set to."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Any) -> None:
        checked = None if value is None else _CHECKS[self._name](self._name, value)
        vars(instance)[self._name] = checked

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else vars(instance)[self._name]
