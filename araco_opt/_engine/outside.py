"""Place calls that a space does not allow, so that a model of that space can learn from them."""

from __future__ import annotations

import numpy as np

from araco_opt._checks import is_number
from araco_opt._engine.encoder import Encoder
from araco_opt._space.space import Space, user_value
from araco_opt._space.variables import Choices
from araco_opt._trials.observations import Outside
from araco_opt._trials.table import Trials

_MOST_LEVELS = 8  # of one variable that get an indicator each; the others share one
_LOG_RATIO = 100  # positive values that differ by more than this factor are compared by their logs


def outside_calls(space: Space, encoder: Encoder, trials: Trials) -> Outside:
    """Calls beyond a bound or a constraint, or between two steps, keep their coordinates.

    What coordinates cannot hold becomes an offset: the value of a variable that is now constant, a
    choice that was dropped, or the amount by which a linear equality was missed.
    """
    trials = trials[((trials.rows > 0) | ~space.log).all(axis=1)]
    rows, offsets = trials.rows.copy(), [trials.rows[:, :0]]
    applies = space.conditions.active(rows)
    for column, variable in enumerate(space.variables.values()):
        is_replaced = np.full(len(rows), not (space.free[column] or space.dependent[column]))
        if isinstance(variable, Choices):
            is_replaced |= rows[:, column] >= len(variable.choices)
        rows[is_replaced, column] = space.resting[column]
        if (differs := (rows[:, column] != trials.rows[:, column]) & applies[:, column]).any():
            offsets.append(_offsets(space, column, trials.rows[:, column]) * differs[:, None])
    if space.dependent.any():
        misses = trials.rows[:, space.dependent] - space.elimination.solve(rows)
        is_off = ~space.meets_equalities(trials.rows, were_made=True)
        offsets.append(2 * misses / space.start_widths[space.dependent] * is_off[:, None])
    joined = np.hstack(offsets)
    calls = encoder.observations(trials, space.to_coordinates(rows, rounds=False))
    return Outside(calls, joined[:, joined.any(axis=0)])


def _offsets(space: Space, column: int, cells: np.ndarray) -> np.ndarray:
    """Return how the entries differ from the resting one: as numbers if they are, else by level."""
    key, cells = space.keys[column], np.append(cells, space.resting[column])
    variable = space.variables[key]
    values = [user_value(variable, cell, space.retired.get(key, ())) for cell in cells.tolist()]
    if space.free[column] or not all(is_number(each) and np.isfinite(each) for each in values):
        levels = np.unique(cells[cells != cells[-1]])[:_MOST_LEVELS]
        indicators = np.column_stack([cells[:, None] == levels, ~np.isin(cells, levels)])
        return indicators[:-1].astype(float)
    numbers = np.array(values, dtype=float)
    if space.log[column] or 0 < _LOG_RATIO * numbers.min() < numbers.max():
        numbers = np.log(numbers)
    half_range = np.ptp(numbers) / 2
    if not isinstance(variable, Choices):  # so that values that differ little count as near
        ends = np.array([variable.low, variable.high], dtype=float)
        half_range = max(half_range, np.ptp(np.log(ends) if variable.log else ends) / 2)
    return ((numbers[:-1] - numbers[-1]) / (half_range or 1))[:, None]
