"""The points at which a plot asks a run's model: their ranges, and which of them are allowed."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt import AracoOptimizer
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._prediction.model import predictor_of
from araco_opt._space.mixtures import compensated, equalities_met_by
from araco_opt._space.reading import read_points
from araco_opt._space.variables import Choices
from araco_opt.plot._scales import scale_of
from araco_opt.plot._sources import result_of

MIXTURE = "As one share changes, the others make up the difference in proportion."
_STEPS = 120
_USUAL = 0.02, 0.98  # quantiles, so that a few far calls do not set the box
_FIRST_CALLS = 5
_LEAST_CHANCE = 0.5  # that a call works, as a share of that chance at the answer


class Region:
    """A result holds no constraints. Unless they are given, its calls show the equalities.

    Attributes
    ----------
    called : the rows of the calls that worked, within the bounds.
    box : the lower and the upper row of the start, the answer, and most calls that are no worse
        than the first ones or the usual ones.
    is_share : marks the variables that linear equalities tie together.
    """

    def __init__(self, source: Any, constraints: Any) -> None:
        if constraints is None and isinstance(source, AracoOptimizer):
            constraints = engine_of(source).space.constraints.given
        self.result = result = result_of(source)
        self.predictor = predictor_of(source.model())
        calls = self.predictor.calls
        self.space = calls.record.space(constraints)
        self.lacks_constraints = result.has_constraints and constraints is None
        is_usable = calls.worked & calls.trials.is_valid
        if result.x is None or not is_usable.any():
            raise ValueError("There is nothing to plot: no allowed call has a value.")
        self.called, self.answer = calls.trials.rows[is_usable], read_points(self.space, result.x)
        losses = calls.evidence.calls.losses[is_usable]
        is_fair = losses <= max(np.median(losses), np.median(losses[:_FIRST_CALLS]))
        is_fair |= len(calls.objectives) > 1  # which one objective cannot tell
        usual = np.quantile(self.called[is_fair], _USUAL, axis=0, method="nearest")
        corners = np.vstack([usual, self.answer, self.space.start_low, self.space.start_high])
        self.box = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._equalities = self.space.constraints.equalities.matrix
        if self.lacks_constraints:
            self._equalities = equalities_met_by(self.space, self.called)
        self.is_share = np.asarray(self._equalities.any(axis=0))

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """Mark the rows whose ranges lie within the box."""
        is_inside = (self.box[0] <= rows) & (rows <= self.box[1])
        return np.asarray((is_inside | ~self.space.ranged).all(axis=1))

    def grid(self, column: int, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return even places on a variable's axis, with all choices, and their entries in a row."""
        variable = self.space.variables[self.space.keys[column]]
        if isinstance(variable, Choices):
            count = len(variable.choices)
            places, values = scale_of(variable).spaced((0, count - 1), count)
            return places, np.array(list(map(variable.finder.index, values)))
        places = scale_of(variable).spaced(tuple(box[:, column]), _STEPS)[0]
        return places, places

    def moved(
        self, rows: np.ndarray, columns: Any, entries: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Change an entry of each row. Also mark where the other shares could make up for it."""
        moved = rows.astype(float)
        moved[np.arange(len(rows)), columns] = entries
        return compensated(self.space, self._equalities, rows, moved, ends)

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Mark the rows that meet the inequalities among the known constraints."""
        margins = self.space.constraints.margins(rows, self.space.to_points)
        return np.asarray((margins >= 0).all(axis=1))

    def works(self, rows: np.ndarray) -> np.ndarray:
        """Mark the rows at which a call is not expected to fail."""
        chances = self.predictor.chance_of_working(np.vstack([self.answer, rows]))
        return np.asarray(chances[1:] >= _LEAST_CHANCE * chances[0])
