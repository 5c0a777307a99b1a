"""What the model says of each output at the point."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from araco_opt._cli.lab.sheet import ID
from araco_opt._cli.predict.point import beyond_ranges, broken_constraints, completed
from araco_opt._cli.program.failures import OutputUnreadable
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.status import Status
from araco_opt._input.cells import read_assignments
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._prediction.model import fitting, predictor_of
from araco_opt._prediction.predictor import FEWEST_CALLS
from araco_opt._report.fields import by_name
from araco_opt._report.phrases import misses
from araco_opt._space.reading import column_name

PREDICTED, MEASURED, EXACT = "predicted", "measured", "exact"


class Output(NamedTuple):
    """A number or an array, with the ends of its 95% interval."""

    value: Any
    low: Any
    high: Any
    source: str


class Prediction:
    """`chance` is that a call works and meets the limits, or None if nothing puts that in doubt."""

    @fitting()
    def __init__(self, path: Path, texts: list[str]) -> None:
        self.status = status = Status.of(path)
        if status.has_conflict:
            raise InputError("nothing is predicted while the calls do not fit the study.")
        variables = {column_name(key): each for key, each in status.result["variables"].items()}
        self.given = read_assignments(texts, variables, status.units)
        with prefix_errors(path, ValueError):  # too few calls
            self._model = status.result.model()
        self._predictor = predictor_of(self._model)
        self.calls = calls = self._predictor.calls
        self._rows = completed(calls.space, self.given, by_name(status.result["x"]))
        self._points = calls.space.to_points(self._rows)
        self.point = by_name(self._points[0])
        with prefix_errors("", ValueError):  # a value that the model has no place for
            self._model.predict(self._points)
        self.cautions = [
            *broken_constraints(status.constraints, calls.space, self._rows),
            *beyond_ranges(calls, self._rows, status.units),
        ]
        self.outputs: dict[str, Output] = {}
        if calls.goal and calls.goal.squares:
            self.outputs[status.objective_name()] = self._modelled(None)
        exact = self._exact_values()
        for name in (name for name in calls.names if name not in (ID, FOLDER)):
            if name in exact:
                self.outputs[name] = Output(exact[name], exact[name], exact[name], EXACT)
            elif calls.columns(name).is_known.sum() >= FEWEST_CALLS:
                self.outputs[name] = self._modelled(name)
            else:
                self.cautions.append(f"Too few calls gave {name!r} to predict it.")
        self.chance = self._chance(exact) if calls.limits or not calls.worked.all() else None

    def _modelled(self, name: str | None) -> Output:
        """None stands for the sum of squares."""
        names = self.calls.objectives if name is None else [name]
        readings = np.hstack([self._predictor.belief(self._rows, each).measured for each in names])
        low, high = self._model.interval(self._points, name)
        value = self._model.predict(self._points, name)
        return Output(
            value[0], low[0], high[0], PREDICTED if np.isnan(readings).any() else MEASURED
        )

    def _exact_values(self) -> dict[str, Any]:
        """Return the derived outputs that depend on the variables alone, and so need no model."""
        if not self.status.study:
            return {}
        derived = self.status.study.derived
        with prefix_errors("", OutputUnreadable):
            values = derived.added_to({}, self.point)
        return {name: value for name, value in values.items() if value is not None}

    def _chance(self, exact: dict[str, Any]) -> float:
        limits = self.calls.limits
        # Equalities are left to the model, which knows their tolerance.
        known = {name: ends for name, ends in limits.items() if name in exact and ends[0] < ends[1]}
        if misses(exact, known, {}):
            return 0.0
        others = {name: ends for name, ends in limits.items() if name not in known}
        return float(self._predictor.feasible_probability(self._rows, others)[0])
