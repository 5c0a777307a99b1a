"""A model of a finished run's calls, for looking at. The search's own is not in a result."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._models.algebra import one_hot
from araco_opt._models.ard_gp import ArdGP
from araco_opt._optimizer.columns import directions_of, own_column
from araco_opt._optimizer.curves import best_losses, sign_of
from araco_opt._space.columns import from_columns
from araco_opt._space.reading import column_name, column_names, read_points
from araco_opt._space.space import Space

_FEWEST_CALLS, _MOST_CALLS = 5, 250
_REFITS = 4  # each goes on tuning the last one's hyperparameters
_LEAST_GAP = 0.03  # between modelled calls, in half-widths of the box
_MAX_DISTANCE = 2  # in the same; farther calls are left out
_OUTLYING = 100  # so are those beyond a jump by this factor, as to a penalty
_LEAST_EXTENT = 0.1  # of the calls beneath such a jump, as a share of all calls'
_DRAWS = 256
_USUAL = 0.02, 0.98  # quantiles, so that a few far calls do not set the box


class Calls:
    """The calls that have a value and lie within the bounds.

    Attributes
    ----------
    positions : where they stand in the history.
    box : the lower and the upper coordinates of the start, the answer, and most calls that are
        no worse than the first ones or the usual ones.
    """

    def __init__(self, result: OptimizeResult) -> None:
        count = len(best_losses(result))
        self.result, self.space = result, Space(dict(result.variables))
        columns = {name: result.history[name] for name in column_names(self.space)}
        rows = from_columns(self.space, columns, count, None, is_exact=True)[0]
        self.positions = np.flatnonzero(~own_column(result, "failed") & self.space.allows(rows))
        if len(self.positions) < _FEWEST_CALLS or result.x is None:
            raise ValueError(f"A model needs at least {_FEWEST_CALLS} calls with a value.")
        self.rows, self.answer = rows[self.positions], read_points(self.space, result.x)
        losses = np.multiply(*self.output(None))
        is_fair = losses <= max(np.median(losses), np.median(losses[:_FEWEST_CALLS]))
        is_fair |= bool(directions_of(result))  # which one objective cannot tell
        usual = np.quantile(self.space.to_coordinates(self.rows[is_fair]), _USUAL, axis=0)
        search_space, answer = self.space.search_space, self.space.to_coordinates(self.answer)
        corners = np.vstack([usual, answer, search_space.start_low, search_space.start_high])
        self.box = np.array([corners.min(axis=0), corners.max(axis=0)])

    def routes(self, rows: np.ndarray) -> np.ndarray:
        """Return rows as the model takes them: -1 to 1 across the box."""
        points, (low, high) = self.space.to_coordinates(rows), self.box
        scaled = 2 * (points - low) / np.where(high > low, high - low, 1) - 1
        return np.where(self.space.search_space.ordered, scaled.clip(-1e6, 1e6), points)

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """Return rows from all over the box, in which every variable has a value of its own."""
        points = rng.uniform(self.box[0], self.box[1], (_DRAWS, self.box.shape[1]))
        # Of a choice that no call with a value has had, the model knows nothing.
        tried = self.space.to_coordinates(self.rows)
        for column in np.flatnonzero(self.space.search_space.categories):
            points[:, column] = rng.choice(np.unique(tried[:, column]), _DRAWS)
        return self.space.to_rows(self.space.search_space.nearest(points))

    def along(self, key: Any, values: list[Any]) -> np.ndarray:
        """Return the answer's row, with each of these values for one variable."""
        rows, variable = np.tile(self.answer, (len(values), 1)), self.space.variables[key]
        cells = list(map(variable.finder.index, values)) if hasattr(variable, "finder") else values
        rows[:, self.space.keys.index(key)] = cells
        return rows

    def have_had(self, key: Any, rows: np.ndarray) -> np.ndarray:
        """Mark the rows whose value of a variable is also that of a call."""
        column = self.space.keys.index(key)
        return np.isin(rows[:, column], self.rows[:, column])

    def span(self, key: Any) -> np.ndarray:
        """Return the box's ends for a variable with a range."""
        return self.space.to_box(*self.box)[:, self.space.keys.index(key)]

    def output(self, name: str | None) -> tuple[np.ndarray, int]:
        """Return the values of an output, or of the objective, and the sign of its loss."""
        result = self.result
        if name is None:
            return own_column(result, "fun")[self.positions], sign_of(result)
        variables = list(map(column_name, result.variables))
        column = result.output_history.get(
            name, None if name in variables else result.history.get(name)
        )
        if column is None or column.ndim > 1 or column.dtype.kind not in "fiub":
            raise ValueError(f"output must name one that is a single number, got {name!r}.")
        sign = -1 if directions_of(result).get(name) == "maximize" else 1
        return column[self.positions].astype(float), sign


class Surface:
    """A Gaussian process of one quantity, unwarped. ``sign * values`` is its loss."""

    def __init__(self, calls: Calls, values: np.ndarray, sign: int = 1) -> None:
        self._calls, self._sign = calls, sign
        routes, categories = calls.routes(calls.rows), calls.space.search_space.categories
        ordered = categories == 0
        known = np.isfinite(values) & (np.abs(routes[:, ordered]) <= _MAX_DISTANCE).all(axis=1)
        routes, losses = routes[known], sign * values[known]
        kept = _spread_out(routes, losses) if len(losses) else known[:0]
        kept = kept[_is_typical(losses[kept], routes[kept][:, ordered])] if len(kept) else kept
        self._worst, self._model = losses[kept].max() if len(losses) else np.nan, None
        for _ in range(_REFITS * bool(len(kept) and np.ptp(losses[kept]))):
            logs = None if self._model is None else self._model.log_hyperparameters
            model = ArdGP(categories, logs, noisy=True, warps=False)
            self._model = model.fit(one_hot(routes[kept], categories), losses[kept]).tune()

    def at(self, rows: np.ndarray, deviations: tuple[float, ...] = (0,)) -> np.ndarray:
        """Return a row of predictions for each number of standard deviations from the mean."""
        if self._model is None:
            return np.full((len(deviations), len(rows)), self._sign * self._worst)
        categories = self._calls.space.search_space.categories
        mean, deviation = self._model.predict(one_hot(self._calls.routes(rows), categories))
        return self._sign * np.array(
            [self._model.warp.inverse(mean + z * deviation) for z in deviations]
        )


def total_effects(calls: Calls, surface: Surface, keys: list[Any]) -> np.ndarray:
    """Return each variable's share of the total-effect indices, by Jansen's (1999) estimator."""
    rng = np.random.default_rng(0)
    first, second = calls.draws(rng), calls.draws(rng)
    (base,), effects = surface.at(first), []
    unit = np.abs(base).max() or 1  # so that no square overflows
    for key in keys:
        changed = np.where([each == key for each in calls.space.keys], second, first)
        effects.append(np.mean((surface.at(changed)[0] / unit - base / unit) ** 2))
    return np.array(effects) / (sum(effects) or 1)


def _is_typical(losses: np.ndarray, routes: np.ndarray) -> np.ndarray:
    excess = losses / 2 - losses.min() / 2
    steps = np.sort(excess)[len(excess) // 3 :]
    for level in steps[:-1][(steps[1:] / _OUTLYING > steps[:-1]) & (steps[:-1] > 0)]:
        # Calls that have converged, and differ only where it does not matter, lie beneath one too.
        if (
            np.ptp(routes[excess <= level], axis=0) >= _LEAST_EXTENT * np.ptp(routes, axis=0)
        ).all():
            return excess <= level
    return np.ones(len(losses), dtype=bool)


def _spread_out(routes: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Return the best call, and then each time the one farthest from those taken."""
    kept, gaps = [int(losses.argmin())], np.full(len(routes), np.inf)
    while len(kept) < _MOST_CALLS:
        gaps = np.minimum(gaps, np.linalg.norm(routes - routes[kept[-1]], axis=1))
        if gaps.max() < _LEAST_GAP:
            break
        kept.append(int(gaps.argmax()))
    return np.array(kept)
