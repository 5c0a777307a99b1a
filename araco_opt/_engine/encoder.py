"""Turn what calls gave into the observations that strategies see, and estimates into answers."""

from __future__ import annotations

import warnings
from itertools import compress

import numpy as np

from araco_opt._fronts import signs_of
from araco_opt._space.goal import Goal, Outputs
from araco_opt._strategies.layout import OutputLayout
from araco_opt._strategies.observations import Observations
from araco_opt._trials.history import Answer, Told
from araco_opt._trials.shapes import Shapes


class Encoder:
    """`shapes` says which columns a call has. The layout follows them as they were at first."""

    def __init__(self, goal: Goal | None, sign: int, shapes: Shapes | None = None) -> None:
        self.goal, self.shapes = goal, None if goal is None else shapes or Shapes(goal)
        self.layout = OutputLayout(sign, first_limited=1)
        if goal is not None:
            signs = tuple(signs_of(goal.directions).tolist())
            self.layout = OutputLayout(sign, goal.squares, signs)
        self._laid_out: object = None  # the key of the shapes
        self._has_warned = False

    @property
    def like(self) -> Outputs | None:
        """The outputs of a complete call. All others have the same sizes."""
        return None if self.shapes is None else self.shapes.like

    @property
    def is_outdated(self) -> bool:
        return self.shapes is not None and self._laid_out not in (None, self.shapes.key)

    def note(self, told: Told) -> None:
        if self.shapes is not None:
            self.shapes.note(told.results)

    def judged(self, told: Told) -> Told:
        """Return the calls, with those failed that are not complete by what all calls show."""
        if self.shapes is None:
            return told
        values, errors, _ = self.shapes.judged(told.results)
        return told._replace(values=values, errors=errors)

    def lay_out(self) -> bool:
        """Learn how many columns there are. Tell whether that has only now become known."""
        if self._laid_out or not (self.goal and self.shapes and (like := self.shapes.template)):
            return False
        self._laid_out = self.shapes.key
        self.layout.lay_out(len(self.goal.to_columns(like)), *self.goal.column_limits(like))
        return True

    def learn(self, told: Told) -> bool:
        """Learn how many columns there are, and how large. Tell whether ranks may have changed."""
        is_new = self.lay_out()
        if told.outputs is None or not self.layout.is_sizing or np.isnan(told.values).all():
            return is_new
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
                    stacklevel=5,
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
        if not (self.goal and self.shapes and self.like):
            return Answer(row, float(guess.outputs[0, 0]))
        columns = guess.outputs[0].copy()
        columns[np.flatnonzero(self.shapes.gaps)] = np.nan
        outputs = self.goal.from_columns(columns, self.like)
        return Answer(row, self.goal.value(outputs), outputs, bool(guess.feasible[0]))

    def _columns(self, told: Told) -> np.ndarray:
        layout = self.layout
        columns = np.full((len(told.rows), layout.width), np.nan)
        if self.shapes is None or told.outputs is None:
            return columns
        for position, has_value in enumerate((~np.isnan(told.values)).tolist()):
            found = self.shapes.columns(told.outputs[position], has_value)
            # In a saved run, a call outside the bounds may have a value despite its other sizes.
            if found is not None and len(found) == layout.width:
                columns[position] = found
        if (gaps := self.shapes.gaps).any():  # they add nothing to the loss, and miss no limit
            harmless = np.append(
                np.zeros(layout.first_limited), np.clip(0, layout.low, layout.high)
            )
            columns[np.ix_(~np.isnan(columns).all(axis=1), gaps)] = harmless[gaps]
        return columns
