"""Turn what calls gave into the observations that strategies see."""

from __future__ import annotations

import numpy as np

from araco_opt._fronts import signs_of
from araco_opt._space.goal import Goal, Outputs
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations
from araco_opt._trials.shapes import Shapes
from araco_opt._trials.table import Trials


class Encoder:
    """`shapes` says which columns a call has. The layout follows them as they were at first."""

    def __init__(self, goal: Goal | None, sign: int, shapes: Shapes | None = None) -> None:
        self.goal, self.shapes = goal, None if goal is None else shapes or Shapes(goal)
        self.layout = OutputLayout(sign, first_limited=1)
        if goal is not None:
            signs = tuple(signs_of(goal.directions).tolist())
            self.layout = OutputLayout(sign, goal.squares, signs)
        self._laid_out: object = None  # the key of the shapes

    @property
    def like(self) -> Outputs | None:
        """The outputs of a complete call. All others have the same sizes."""
        return None if self.shapes is None else self.shapes.like

    @property
    def is_outdated(self) -> bool:
        return self.shapes is not None and self._laid_out not in (None, self.shapes.key)

    def note(self, trials: Trials) -> None:
        if self.shapes is not None:
            self.shapes.note(trials)

    def judged(self, trials: Trials) -> Trials:
        """Return the trials, with those failed that are not complete by what all calls show."""
        return trials if self.shapes is None else self.shapes.judged(trials)

    def lay_out(self) -> bool:
        """Learn how many columns there are. Tell whether that has only now become known."""
        if self._laid_out or not (self.goal and self.shapes and (like := self.shapes.template)):
            return False
        self._laid_out = self.shapes.key
        self.layout.lay_out(len(self.goal.to_columns(like)), *self.goal.column_limits(like))
        return True

    def learn(self, trials: Trials) -> bool:
        """Learn how many columns there are, and how large. Tell whether ranks may have changed."""
        is_new = self.lay_out()
        if self.goal is None or not self.layout.is_sizing or trials.failed.all():
            return is_new
        self.layout.measure(self._columns(trials))
        return True

    def observations(self, trials: Trials, coordinates: np.ndarray | None = None) -> Observations:
        """Without `coordinates`, the observations serve only to rank the calls."""
        points = trials.rows if coordinates is None else coordinates
        others = trials.costs, trials.ids, self._stderr_columns(trials)
        if self.goal is None:
            return self.layout.of_values(points, trials.values, *others)
        return self.layout.observations(points, self._columns(trials), *others)

    def meet_limits(self, trials: Trials) -> np.ndarray:
        if self.goal is None or not self.goal.limits:
            return np.ones(len(trials), dtype=bool)
        return self.observations(trials).feasible

    def named(self, columns: np.ndarray) -> Outputs:
        """Return one row of columns as the outputs that they stand for, with NaN for a gap."""
        assert self.goal and self.shapes and self.like
        columns = columns.copy()
        columns[np.flatnonzero(self.shapes.gaps)] = np.nan
        return self.goal.from_columns(columns, self.like)

    def _stderr_columns(self, trials: Trials) -> np.ndarray:
        columns = np.full((len(trials), self.layout.width), np.nan)
        for position, told in enumerate(trials.columns.get("stderr", ())):
            if told is None or np.isnan(trials.values[position]):
                continue
            if self.goal is not None:
                outputs = trials.outputs[position]
                unknown = {name: np.nan * np.ravel(outputs[name]) for name in self.goal.modelled}
                told = self.goal.to_columns(unknown | told)
            if np.size(told) == self.layout.width:
                columns[position] = told
        return columns

    def _columns(self, trials: Trials) -> np.ndarray:
        layout = self.layout
        columns = np.full((len(trials), layout.width), np.nan)
        assert self.shapes is not None
        calls = zip(trials.outputs, trials.failed.tolist(), strict=True)
        for position, (outputs, has_failed) in enumerate(calls):
            found = self.shapes.columns(outputs, not has_failed)
            # In a saved run, a call outside the bounds may have a value despite its other sizes.
            if found is not None and len(found) == layout.width:
                columns[position] = found
        if (gaps := self.shapes.gaps).any():  # they add nothing to the loss, and miss no limit
            within_limits = np.clip(0, layout.low, layout.high)
            harmless = np.append(np.zeros(layout.first_limited), within_limits)
            columns[np.ix_(~np.isnan(columns).all(axis=1), gaps)] = harmless[gaps]
        return columns
