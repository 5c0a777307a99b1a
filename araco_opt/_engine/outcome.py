"""A run's status and results, as plain data that can be pickled or saved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._engine.stopping import RunBudget
from araco_opt._strategies.protocol import BasinSummary
from araco_opt._trials.history import Answer, History


@dataclass
class Outcome:
    history: History
    answer: Answer | None  # the best call, or under noise, a model's recommendation
    iterations: int
    stop_reason: str | None
    missed_target: bool
    pheromone: np.ndarray
    basin: BasinSummary | None = None
    detail: str = ""  # the cause of a forced stop, such as an outage
    runaway: list[int] = field(default_factory=list)  # columns whose steps outward still grew
    is_noisy: bool | str = False  # the value of `noisy` under which the answer was judged
    scores: list[Answer] | None = None  # from fresh calls at the answer, then at the front
    scored_by: str = "mean"  # of those calls, or their "median"
    adaptive: dict[str, Any] = field(default_factory=dict)  # the strategy's parameters at the end
    budget: RunBudget = field(default_factory=RunBudget)  # under which the run was made

    def can_go_on_under(self, budget: RunBudget) -> bool:
        """Tell whether the run might have gone on, had it had this larger budget."""
        if self.stop_reason == "max_iter":
            return budget.max_iter != self.budget.max_iter
        # Another library's optimizer may return because its next step would pass the budget.
        is_spent = self.stop_reason in ("max_evals", "returned")
        return is_spent and budget.max_evals != self.budget.max_evals


def suspects_of(answer: Answer | None) -> tuple[int, ...]:
    """Return the ids of the trials that an estimate leaves out."""
    return answer.uncertainty.suspects if answer and answer.uncertainty else ()
