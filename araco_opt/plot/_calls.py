"""A finished run's calls, as a model of them takes them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._models.algebra import TINY, distances
from araco_opt._models.scaling import FeatureScaling
from araco_opt._optimizer.curves import best_losses, sign_of
from araco_opt._report.fields import directions_of, own_column, suspects_in
from araco_opt._space.columns import from_columns
from araco_opt._space.reading import column_names, read_points
from araco_opt._space.space import Space

_FEWEST_CALLS, _DRAWS, _LATEST = 5, 256, 5000
_USUAL = 0.02, 0.98  # quantiles, so that a few far calls do not set the box


class ModelledCalls:
    """The calls that lie within the bounds, and are not suspect.

    Attributes
    ----------
    positions : where they stand in the history.
    failed : marks those without a value, which may still have other outputs.
    box : the lower and the upper coordinates of the start, the answer, and most calls that are
        no worse than the first ones or the usual ones.
    """

    def __init__(self, result: OptimizeResult) -> None:
        count = len(best_losses(result))
        self.result, self.space = result, Space(dict(result.variables))
        columns = {name: result.history[name] for name in column_names(self.space)}
        rows = from_columns(self.space, columns, count, None, is_exact=True)[0]
        self.positions = np.flatnonzero(self.space.allows(rows) & ~suspects_in(result.history))
        self.failed = own_column(result, "failed")[self.positions]
        if np.count_nonzero(~self.failed) < _FEWEST_CALLS or result.x is None:
            raise ValueError(f"A model needs at least {_FEWEST_CALLS} calls with a value.")
        self.rows, self.answer = rows[self.positions], read_points(self.space, result.x)
        losses = np.multiply(*self.output(None))[~self.failed]
        is_fair = losses <= max(np.median(losses), np.median(losses[:_FEWEST_CALLS]))
        is_fair |= bool(directions_of(result))  # which one objective cannot tell
        self._tried = self.space.to_coordinates(self.rows[~self.failed])
        usual = np.quantile(self._tried[is_fair], _USUAL, axis=0)
        search_space, answer = self.space.search_space, self.space.to_coordinates(self.answer)
        corners = np.vstack([usual, answer, search_space.start_low, search_space.start_high])
        self.box = np.array([corners.min(axis=0), corners.max(axis=0)])

    def features(self, rows: np.ndarray, in_logs: bool = False) -> np.ndarray:
        """Return rows as a model takes them: -1 to 1 across the box, and then the choices.

        `in_logs` takes the logarithms of the variables that `are_positive`.
        """
        points = np.vstack([self.box, self.space.to_coordinates(rows)])
        np.log(points.clip(TINY), out=points, where=self.are_positive & in_logs)
        scaling = FeatureScaling.of_box(self.space.search_space, points[0], points[1])
        return scaling.features_of(points[2:]).clip(-1e6, 1e6)

    @cached_property
    def are_positive(self) -> np.ndarray:
        """Mark the reals on a linear scale that are above 0 in the box and in all calls."""
        search, lowest = self.space.search_space, self.space.to_coordinates(self.rows).min(axis=0)
        return np.asarray(~(search.whole | search.log) & (np.minimum(self.box[0], lowest) > 0))

    def tried_box(self, share: float) -> np.ndarray:
        """Return the part of the box that calls have spanned, shrunk toward the answer."""
        box = self.box.clip(self._tried.min(axis=0), self._tried.max(axis=0))
        answer = self.space.to_coordinates(self.answer)
        return np.asarray(answer + share * (box - answer))

    def draws(self, box: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return rows from all over a box, in which every variable has a value of its own."""
        points = rng.uniform(box[0], box[1], (_DRAWS, box.shape[1]))
        # Of a choice that no call with a value has had, the model knows nothing.
        for column in np.flatnonzero(self.space.search_space.categories):
            points[:, column] = rng.choice(np.unique(self._tried[:, column]), _DRAWS)
        return self.space.to_rows(self.space.search_space.nearest(points))

    def are_near_failures(self, rows: np.ndarray) -> np.ndarray:
        """Mark the rows whose nearest call has failed."""
        if not self.failed.any():
            return np.zeros(len(rows), dtype=bool)
        gaps = distances(self.features(rows), self.features(self.rows[-_LATEST:]))
        return np.asarray(self.failed[-_LATEST:][gaps.argmin(axis=1)])

    def along(self, key: Any, values: list[Any]) -> np.ndarray:
        """Return the answer's row, with each of these values for one variable."""
        rows, variable = np.tile(self.answer, (len(values), 1)), self.space.variables[key]
        cells = list(map(variable.finder.index, values)) if hasattr(variable, "finder") else values
        rows[:, self.space.keys.index(key)] = cells
        return rows

    def span(self, key: Any, box: np.ndarray) -> np.ndarray:
        """Return a box's ends for a variable with a range."""
        return self.space.to_box(*box)[:, self.space.keys.index(key)]

    def output(self, name: str | None) -> tuple[np.ndarray, int]:
        """Return the values of an output, or of the objective, and the sign of its loss."""
        result = self.result
        if name is None:
            return own_column(result, "fun")[self.positions], sign_of(result)
        own = None if name in column_names(self.space) else result.history.get(name)
        column = result.output_history.get(name, own)
        if column is None or column.ndim > 1 or column.dtype.kind not in "fiub":
            raise ValueError(f"output must name one that is a single number, got {name!r}.")
        sign = -1 if directions_of(result).get(name) == "maximize" else 1
        return column[self.positions].astype(float), sign
