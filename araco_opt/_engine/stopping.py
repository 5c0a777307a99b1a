"""The user's rules for when a run ends."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from araco_opt._checks import check_count, check_number

_CHECKS: dict[str, Callable[[str, Any], float]] = {
    "max_evals": check_count,
    "max_iter": check_count,
    "target": check_number,
    "patience": check_count,
    **dict.fromkeys(("tol", "ftol_rel", "ftol_abs", "max_cost"), partial(check_number, above=0)),
}

_FEW_VARIABLES = 10  # up to this dimension, a tiny budget is taken to be a test, with no warning


class RunBudget(NamedTuple):
    """The two stopping rules that an experiment may raise, to continue its finished runs."""

    max_evals: int | None = None
    max_iter: int | None = None


@dataclass
class Stopping:
    """Each rule is None or a number, which is checked whenever it is set."""

    max_evals: int | None = None
    max_iter: int | None = None
    target: float | None = None
    tol: float | None = None
    ftol_rel: float | None = None
    ftol_abs: float | None = None
    patience: int | None = None
    max_cost: float | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, None if value is None else _CHECKS[name](name, value))

    @property
    def budget(self) -> RunBudget:
        return RunBudget(self.max_evals, self.max_iter)

    @property
    def has_ftol(self) -> bool:
        return self.ftol_rel is not None or self.ftol_abs is not None

    @property
    def may_end_early(self) -> bool:
        """Whether any rule but the budgets is set."""
        rules = vars(self).keys() - {"max_evals", "max_cost"}
        return any(getattr(self, name) is not None for name in rules)

    def ftol_at(self, value: float) -> float:
        """Return the gain that is too small to go on for, if the answer has this value."""
        return (self.ftol_abs or 0) + (self.ftol_rel or 0) * abs(value)


def warn_of_small_budget(name: str, budget: int | None, dimension: int) -> None:
    if budget is not None and budget <= dimension > _FEW_VARIABLES:
        warnings.warn(
            f"{name}={budget} is too small for {dimension} variables: it takes {dimension + 1} "
            "calls to see a slope in each. Unless only a few of them matter, expect little gain. "
            "Raise the budget, or fix some variables.",
            stacklevel=3,
        )
