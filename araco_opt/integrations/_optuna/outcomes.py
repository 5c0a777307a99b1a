"""What finished trials have to tell: their values, and their constraints as outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from optuna.trial import FrozenTrial, TrialState

_VALUE = "value"


@dataclass
class Outcomes:
    """`sign` is 1 when minimising. `constraints` has each one's values that were met, by name."""

    sign: int
    constraints: dict[str, list[float]] = field(default_factory=dict)
    _complete: list[FrozenTrial] = field(default_factory=list)

    def learn(self, finished: list[FrozenTrial]) -> None:
        for trial in finished:
            if trial.state == TrialState.COMPLETE and math.isfinite(trial.value or 0):
                self._complete.append(trial)
            for name, value in _constraints(trial).items():
                self.constraints.setdefault(name, []).extend([value] * (-math.inf < value <= 0))

    def arguments(self) -> dict[str, Any]:
        """Return `objective` and `subject_to`."""
        limits = dict.fromkeys(self.constraints, (None, 0))
        return {"objective": _VALUE, "subject_to": limits} if limits else {}

    def of(self, trial: FrozenTrial) -> Any:
        """Return a value, or named outputs, or None for a place to avoid."""
        is_complete = trial.state == TrialState.COMPLETE
        value = trial.value if is_complete else self._estimate(trial)
        if value is None or not self.constraints:
            return value
        given = {name: each for name, each in _constraints(trial).items() if each > -math.inf}
        if not (is_complete or given):
            return None
        # To Optuna, a constraint that a trial does not set is met.
        unset = self.constraints.keys() - given.keys()
        return {_VALUE: value, **given, **{n: median(self.constraints[n] or [0]) for n in unset}}

    def _estimate(self, trial: FrozenTrial) -> float | None:
        """Return where a pruned trial would have ended, had it gone on as the likeliest one did.

        It is never the best. As a failure, it would bar the way to its good neighbours.
        """
        step = trial.last_step
        if trial.state != TrialState.PRUNED or step is None:
            return None
        reached = trial.intermediate_values[step]
        pairs = [
            (then, float(each.value or 0))
            for each in self._complete
            if math.isfinite(then := each.intermediate_values.get(step, math.nan))
        ]
        if not (pairs and math.isfinite(reached)):
            return None
        then, end = min(pairs, key=lambda pair: abs(pair[0] - reached))
        best = self.sign * min(self.sign * float(each.value or 0) for each in self._complete)
        return best + self.sign * abs(end + reached - then - best)


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    named = getattr(trial, "constraints", None)
    if named is None:  # before Optuna 5, other samplers kept a list there
        named = dict(enumerate(trial.system_attrs.get("constraints") or ()))
    return {f"constraint {name}": value for name, value in named.items()}
