"""Read finished trials' values, and their constraints as named outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from araco_opt._trials.measurement import Measurement

STDERR = "araco_opt:stderr"  # a trial's system attribute, with an error or None for each value


@dataclass
class Outcomes:
    """`constraints` has, for each constraint's name, the feasible values seen so far."""

    directions: list[str]
    constraints: dict[str, list[float]] = field(default_factory=dict)
    _complete: list[FrozenTrial] = field(default_factory=list)

    @property
    def _objectives(self) -> dict[str, str]:
        return {f"value {number}": each for number, each in enumerate(self.directions)}

    def learn(self, finished: list[FrozenTrial]) -> None:
        for trial in finished:
            if trial.state == TrialState.COMPLETE and all(map(math.isfinite, trial.values)):
                self._complete.append(trial)
            for name, value in _constraints(trial).items():
                feasible = self.constraints.setdefault(name, [])
                if -math.inf < value <= 0:
                    feasible.append(value)

    def arguments(self) -> dict[str, Any]:
        """Return `direction`, or else `objective` and `subject_to`."""
        limits = dict.fromkeys(self.constraints, (None, 0))
        if not limits and len(self.directions) == 1:
            return {"direction": self.directions[0]}
        return {"objective": self._objectives, "subject_to": limits}

    def of(self, trial: FrozenTrial) -> Any:
        """Return the trial's value or named outputs, or None to record a failure."""
        is_complete = trial.state == TrialState.COMPLETE
        values: list[Any] = trial.values if is_complete else [self._estimate(trial)]
        if is_complete and STDERR in trial.system_attrs:
            values = list(map(Measurement, values, trial.system_attrs[STDERR]))
        if values[0] is None or not (self.constraints or len(values) > 1):
            return values[0]
        given = {name: each for name, each in _constraints(trial).items() if each > -math.inf}
        if not (is_complete or given):
            return None
        # To Optuna, a constraint that a trial does not set is met.
        unset = self.constraints.keys() - given.keys()
        usual = {name: median(self.constraints[name] or [0]) for name in unset}
        return dict(zip(self._objectives, values, strict=True)) | given | usual

    def _estimate(self, trial: FrozenTrial) -> float | None:
        """Extrapolate a pruned trial's final value from the complete one nearest at its last step.

        The estimate never beats the best value. Recording a failure instead would steer the search
        away from the trial's good neighbours.
        """
        step = trial.last_step
        if trial.state != TrialState.PRUNED or step is None or len(self.directions) > 1:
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
        sign = 1 if self.directions == ["minimize"] else -1
        best = sign * min(sign * float(each.value or 0) for each in self._complete)
        return best + sign * abs(end + reached - then - best)


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    return {f"constraint {name}": value for name, value in trial.constraints.items()}
