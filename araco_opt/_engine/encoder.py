"""Turn what calls gave into the observations that strategies see, and estimates into answers."""

from __future__ import annotations

import warnings
from itertools import compress

import numpy as np

from araco_opt._engine.history import Answer, Told
from araco_opt._fronts import signs_of
from araco_opt._space.goal import Goal, Outputs
from araco_opt._strategies.layout import OutputLayout
from araco_opt._strategies.observations import Observations


class Encoder:
    """`like` has the outputs of a call that did not fail. All others have the same sizes."""

    def __init__(self, goal: Goal | None, sign: int) -> None:
        self.goal = goal
        self.layout = OutputLayout(sign, first_limited=1)
        if goal is not None:
            signs = tuple(signs_of(goal.directions).tolist())
            self.layout = OutputLayout(sign, goal.squares, signs)
        self.like: Outputs | None = None
        self._has_warned = False

    def lay_out(self, like: Outputs | None) -> None:
        if self.goal is not None and like is not None and self.like is None:
            self.like = like
            self.layout.lay_out(len(self.goal.to_columns(like)), *self.goal.column_limits(like))

    def learn(self, told: Told) -> bool:
        """Learn how many columns there are, and how large. Tell whether ranks may have changed."""
        if told.outputs is None or not self.layout.is_sizing or np.isnan(told.values).all():
            return False
        self.lay_out(told.outputs[np.isnan(told.values).argmin()])
        self.layout.measure(self._columns(told))
        return True

    def warn_of_equality(self, told: Told) -> None:
        """Several objectives allow an equality for pass/fail outputs, which only calls can show."""
        if self.goal is None or not self.goal.directions or self._has_warned:
            return
        usable = list(compress(told.outputs or (), ~np.isnan(told.values)))
        for name, (low, high) in self.goal.limits.items():
            if low == high and any((np.asarray(call[name], float) % 1).any() for call in usable):
                self._has_warned = True
                warnings.warn(
                    f"subject_to[{name!r}] is an equality on an output that varies continuously. "
                    "With several objectives, the search will seldom meet it. Allow a band around "
                    f"it, such as ({low - 0.01:g}, {high + 0.01:g}).",
                    stacklevel=4,
                )

    def observations(self, told: Told, coordinates: np.ndarray | None = None) -> Observations:
        """Without `coordinates`, the observations serve only to rank the calls."""
        points = told.rows if coordinates is None else coordinates
        if self.goal is None:
            return self.layout.of_values(points, told.values, told.costs)
        return self.layout.observations(points, self._columns(told), told.costs)

    def meet_limits(self, told: Told) -> np.ndarray:
        if self.goal is None or not self.goal.limits:
            return np.ones(len(told.rows), dtype=bool)
        return self.observations(told).feasible

    def estimate(self, row: np.ndarray, guess: Observations) -> Answer:
        """Return a strategy's recommendation, with a model's values for the outputs."""
        if self.goal is None or self.like is None:
            return Answer(row, float(guess.outputs[0, 0]))
        outputs = self.goal.from_columns(guess.outputs[0], self.like)
        return Answer(row, self.goal.value(outputs), outputs, bool(guess.feasible[0]))

    def _columns(self, told: Told) -> np.ndarray:
        columns = np.full((len(told.rows), self.layout.width), np.nan)
        if self.goal is not None and told.outputs is not None:
            for position in np.flatnonzero(~np.isnan(told.values)):
                # A call outside the bounds may have come before the layout, with other sizes.
                if len(found := self.goal.to_columns(told.outputs[position])) == columns.shape[1]:
                    columns[position] = found
        return columns
