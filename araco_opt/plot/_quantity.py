"""What a plot shows of a run's model: the objective or an output, which may be an array."""

from __future__ import annotations

import numpy as np

from araco_opt._prediction.calls import PLAIN
from araco_opt._prediction.predictor import Predictor
from araco_opt.plot._outputs import at_worst
from araco_opt.plot._sources import escaped

CONFIDENCE = 0.95


class Quantity:
    """A limited array counts by its worst element, and any other by all of them."""

    def __init__(self, predictor: Predictor, output: str | None) -> None:
        calls, self._predictor = predictor.calls, predictor
        is_objective = output is None or (output == PLAIN and PLAIN not in calls.names)
        self._is_squares = is_objective and bool(calls.goal and calls.goal.squares)
        self._output = calls.objectives[0] if is_objective else str(output)
        predictor.require(self._output)
        self.size = 1 if self._is_squares else calls.columns(self._output).values.shape[1]
        self.limits = None if self._is_squares else calls.limits.get(self._output)
        is_unnamed = self._is_squares or (is_objective and calls.goal is None)
        self.name = "the objective" if is_unnamed else escaped(self._output)

    def label(self, of_all: str, separator: str) -> str:
        """`of_all` is the word for what is shown of an array without limits."""
        kind = "worst" if self.limits else of_all
        return f"{self.name}{separator}({kind} of {self.size})" if self.size > 1 else self.name

    def elements(self, rows: np.ndarray) -> np.ndarray:
        """Return a column for each element that counts."""
        if self._is_squares:
            return self._predictor.objective(rows)
        return self._counted(self._predictor.value(rows, self._output))

    def element_intervals(self, rows: np.ndarray, confidence: float) -> np.ndarray:
        if self._is_squares:
            return self._predictor.objective_interval(rows, confidence)
        ends = self._predictor.belief(rows, self._output).interval(confidence)
        return np.array([self._counted(end) for end in ends])

    def curve(self, rows: np.ndarray) -> np.ndarray:
        """Return the low end, the value and the high end. Of several elements, it is their RMS."""
        (low, high), value = self.element_intervals(rows, CONFIDENCE), self.elements(rows)
        if value.shape[1] == 1:
            return np.array([np.minimum(low, value), value, np.maximum(high, value)])[:, :, 0]
        sizes = [np.clip(0, low, high), value, np.maximum(-low, high)]
        return np.hypot.reduce(sizes, axis=2) / np.sqrt(self.size)

    def _counted(self, values: np.ndarray) -> np.ndarray:
        return at_worst(values, values, *self.limits)[:, None] if self.limits else values
