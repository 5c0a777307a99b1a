"""A history as the named columns that users see."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from numbers import Real

import numpy as np

from araco_opt._engine.spending import Spending
from araco_opt._report.fields import OWN_COLUMNS, own_column_name
from araco_opt._space.columns import to_columns, typed_column
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.reading import column_name
from araco_opt._space.space import Space
from araco_opt._space.variables import Choices
from araco_opt._table import read_only
from araco_opt._trials.history import Answer, History
from araco_opt._trials.table import Trials, TrialStatus, objects


def call_columns(
    history: History, space: Space, suspects: tuple[int, ...]
) -> dict[str, np.ndarray]:
    trials = history.trials
    columns = to_columns(space, trials.rows, trials.columns.get("former", ()))
    feasible = trials.is_valid & trials.meets_limits
    own = trials.values, trials.iterations, trials.failed, feasible, trials.errors
    outputs = dict(_scalar_columns(trials.columns.get("outputs", ())))
    # These come after the outputs, so that an output of the same name keeps it.
    named = [*zip(OWN_COLUMNS, own, strict=True), *outputs.items(), ("trial", trials.ids)]
    named.append(("suspect", np.isin(trials.ids, suspects)))
    if (is_discarded := trials.status == TrialStatus.DISCARDED).any():
        named.append(("discarded", is_discarded))
    named += [(f"{name}_stderr", column) for name, column in _scalar_columns(_told_errors(trials))]
    costs = trials.costs if space.fidelity is None else Spending(space, trials, False).of_trials
    if not np.isnan(costs).all() and not ("cost" in outputs and _are_same(outputs["cost"], costs)):
        named.append(("cost", costs))
    if not np.isnan(trials.durations).all():
        named.append(("duration", trials.durations))
    for name, values in named:
        columns[own_column_name(name, columns)] = values
    return {name: read_only(values) for name, values in columns.items()}


def level_columns(
    history: History, space: Space, answer: Answer | None
) -> dict[str, np.ndarray] | None:
    """Return a row for each level of a `Fidelity`: what the answer's point gave there, if it was
    called there, and the number and the cost of all calls at that level.
    """
    if space.fidelity is None:
        return None
    trials, key, levels = history.trials, space.keys[space.fidelity], np.arange(space.level_count)
    calls: list[Outputs] = [{"fun": np.nan} for _ in levels]
    if answer is not None:
        is_usable = trials.is_allowed & ~trials.failed
        for level, row in enumerate(space.at_level(answer.row, levels[:-1])):
            for position in np.flatnonzero(is_usable & (trials.rows == row).all(axis=1))[-1:]:
                calls[level] = trials.outputs[position] | {"fun": trials.values[position]}
        calls[-1] = (answer.outputs or {}) | {"fun": answer.value}
    outputs = dict(_scalar_columns(calls))
    for name in [name for name in calls[-1] if name not in outputs]:  # which are arrays
        outputs[name] = objects([call.get(name, np.nan) for call in calls])
    is_at = space.levels_of(trials.rows) == levels[:, None]
    costs = np.where(is_at, Spending(space, trials, False).of_trials, 0).sum(axis=1)
    columns = {column_name(key): typed_column(space, key, levels), "fun": outputs.pop("fun")}
    for name, column in [*outputs.items(), ("calls", is_at.sum(axis=1)), ("cost", costs)]:
        columns[own_column_name(name, columns)] = column
    return columns


def _told_errors(trials: Trials) -> list[Outputs]:
    """Return each call's errors by name, or nothing if no call has any."""
    told = trials.columns.get("stderr", ())
    return [{"fun": each} if isinstance(each, float) else each or {} for each in told]


def _are_same(column: np.ndarray, numbers: np.ndarray) -> bool:
    known = ~np.isnan(numbers)
    return np.array_equal(column[known], numbers[known])


def named_output_columns(history: History, goal: Goal | None) -> dict[str, np.ndarray]:
    """Return the outputs that the goal names, arrays included, with NaN where a call lacks one.

    The told errors of arrays follow them, since a history has no room for those.
    """
    if goal is None:
        return {}
    trials = history.trials
    like = None if history.best is None else history.best.outputs
    if like is None:  # calls that are not allowed have outputs too
        like = next(iter(trials.outputs[~trials.failed]), None)
    if like is None:
        return {}
    columns = {name: _stacked(trials.outputs, name, like) for name in goal.modelled}
    errors = _told_errors(trials)
    for name in list(columns):
        if np.ndim(like[name]) and any(name in each for each in errors):
            columns[own_column_name(f"{name}_stderr", columns)] = _stacked(errors, name, like)
    return columns


def _stacked(calls: Collection[Outputs], name: str, like: Outputs) -> np.ndarray:
    shape, size = np.shape(like[name]), np.size(like[name])
    column = np.full((len(calls), size), np.nan)
    for position, outputs in enumerate(calls):
        if type(value := outputs.get(name)) is float and size == 1:  # several times quicker
            column[position, 0] = value
        elif value is not None and np.size(value) == size:
            column[position] = np.ravel(value)
    return read_only(column.reshape(len(column), *shape))


def domain_columns(history: History, space: Space) -> dict[str, np.ndarray]:
    domains = history.domains
    columns = {"nfev": domains["nfev"].copy()}
    for column, (key, variable) in enumerate(space.variables.items()):
        if space.ranged[column] or column in space.numbering.lists:
            for end in ("low", "high"):
                cells = domains[end][:, column]
                typed = typed_column(space, key, cells) if isinstance(variable, Choices) else cells
                columns[f"{column_name(key)}_{end}"] = typed
    return columns


def _scalar_columns(calls: Collection[Outputs]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a column for each output that is a number or a text in every call that has it."""
    for name in dict.fromkeys(name for outputs in calls for name in outputs):
        cells = [outputs.get(name) for outputs in calls]
        kinds = set(map(type, cells))
        given = kinds - {type(None)}
        if all(issubclass(kind, Real) for kind in given):
            yield name, np.array(cells, dtype=None if given == kinds else float)
        elif all(issubclass(kind, Real | str) for kind in given):
            yield name, np.array(cells, dtype=object)
