"""Transfer finished calls to a run whose variables may differ from those of the calls."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._space.choices import is_same_choice
from araco_opt._space.columns import (
    Columns,
    Former,
    default_cells,
    from_columns,
    retire_case_twins,
    to_columns,
)
from araco_opt._space.goal import Goal
from araco_opt._space.parsing import Variables
from araco_opt._space.reading import column_name, column_names
from araco_opt._space.search_space import keys_of
from araco_opt._space.space import Space, user_value
from araco_opt._space.variables import Choices, Range, Variable
from araco_opt._table import Table
from araco_opt._trials.history import History, Told
from araco_opt._trials.results import Results, numbers_in, require_same_sizes

SoFar = Mapping[Any, Any] | None  # each new variable's value in the earlier calls


@dataclass
class Calls:
    """Finished calls in the user's values.

    `is_exact` means that they cannot have been rounded. `variables` are their run's, if known.
    """

    columns: Columns
    results: Results
    durations: np.ndarray
    is_exact: bool
    costs: np.ndarray | None = None
    variables: Variables = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.durations)


def calls_in(history: History, space: Space) -> Calls:
    """Return the calls, or if they were not kept, the best one."""
    told = history.logged()
    if not len(told.rows) and history.best is not None:
        told = history.best.as_told()
    durations = (
        history.calls["durations"] if len(history.calls) else np.full(len(told.rows), np.nan)
    )
    results = Results(told.values, dict(history.errors), told.outputs)
    columns = to_columns(space, told.rows, history.former)
    return Calls(
        columns, results, durations, is_exact=True, costs=told.costs, variables=space.variables
    )


def lacks_calls(engine: Engine, calls: Calls, so_far: SoFar) -> bool:
    """Tell whether `add_missing_calls` would add any."""
    return not engine.history.nfev or bool(_are_new(engine, _read(engine, calls, so_far)[0]).any())


def add_missing_calls(engine: Engine, calls: Calls, so_far: SoFar) -> bool:
    """Add the calls that the run does not have yet. Return whether there were any."""
    history = engine.history
    told, former = _read(engine, calls, so_far)
    if not (is_new := _are_new(engine, told)).any():
        return False
    places = dict(zip(np.flatnonzero(is_new).tolist(), range(len(calls)), strict=False))
    errors = {places[row]: text for row, text in told.errors.items() if row in places}
    for name, values in former.items():
        moved = {history.nfev + places[row]: v for row, v in values.items() if row in places}
        history.former.setdefault(name, {}).update(moved)
    told = told.only(is_new)._replace(errors=errors, durations=calls.durations[is_new])
    for notice in engine.inherit(told, engine.strategy.iterations, engine.strategy.iterations):
        warnings.warn(notice, stacklevel=3)
    return True


def carry_over(engine: Engine, old: Engine, so_far: SoFar, calls: Calls | None = None) -> None:
    """Make the new `engine` continue the run of `old`, whose variables may differ.

    If given, `calls` replace the old engine's calls one for one, as after a correction.
    """
    space, was, history = engine.space, old.history, engine.history
    told, history.former = _read(engine, calls or calls_in(was, old.space), so_far)
    nfail = was.nfail if calls is None else int(np.isnan(told.values).sum())

    def translated(rows: np.ndarray) -> np.ndarray:
        return from_columns(space, to_columns(old.space, rows), len(rows), so_far, True)[0]

    pending, engine.unasked = translated(old.pending.rows), translated(old.unasked)
    if len(pending):  # their results will come in the old variables
        before = {
            key: user_value(old.space.variables[key], cell, old.space.retired.get(key, ()))
            for key, cell in old.space.assumed.items()
            if key in space.variables
        }
        space.assumed = default_cells(space, {**before, **(so_far or {})})
    engine.hold(pending)
    history.domains = _domains(was, old.space, space)
    iterations = was.calls["iterations"] if len(was.calls) else 0
    engine.inherit(told, iterations, old.strategy.iterations, counts=(was.nfev, nfail))


def _read(engine: Engine, calls: Calls, so_far: SoFar) -> tuple[Told, Former]:
    space = engine.space
    retire_case_twins(space, calls.variables)
    rows, former = from_columns(space, calls.columns, len(calls), so_far, calls.is_exact)
    require_same_sizes(engine.settings.goal, calls.results, engine.encoder.like)
    dropped = former.keys() - set(column_names(space))
    allowed = space.allows(rows if dropped else rows[:0])
    for name in dropped:
        if len({repr(value) for row, value in former[name].items() if allowed[row]}) > 1:
            raise ValueError(
                f"The earlier results depend on {name!r}, which the domain lacks. To fix it, keep "
                f"it with one value, as in {{{name!r}: [value]}} or a range whose ends are equal."
            )
    return Told(rows, *calls.results, durations=calls.durations, costs=calls.costs), former


def _are_new(engine: Engine, told: Told) -> np.ndarray:
    history, goal = engine.history, engine.settings.goal
    if history.nfev > len(history.calls):  # with no history to compare, it got them at its start
        return np.zeros(len(told.rows), dtype=bool)
    held, is_new = Counter(_identities(history.logged(), goal)), np.ones(len(told.rows), dtype=bool)
    for position, identity in enumerate(_identities(told, goal) if held else ()):
        is_new[position] = held[identity] < 1
        held[identity] -= 1
    return is_new


def _identities(told: Told, goal: Goal | None) -> list[bytes]:
    """Residuals count as they were given, since their gaps may not have been recognised yet."""
    values = np.nan_to_num(told.values, nan=np.inf)
    if goal is not None and goal.squares and told.outputs:
        name = goal.objective_names[0]
        values = np.array([np.nansum(np.abs(numbers_in(call.get(name)))) for call in told.outputs])
    return keys_of(np.column_stack([told.rows, values]))


def _domains(history: History, old: Space, space: Space) -> Table:
    """Return the past domains in the new space.

    A variable that is new, or has changed its kind or choices, gets its starting range throughout.
    """
    domains = History.start(len(space.keys), history.keep).domains
    ends = np.tile(space.start_box()[:, None], (1, len(history.domains), 1))
    before = {column_name(key): number for number, key in enumerate(old.keys)}
    for number, (key, now) in enumerate(space.variables.items()):
        if (column := before.get(column_name(key))) is not None:
            was = old.variables[old.keys[column]]
            are_ranges = isinstance(was, Range) and isinstance(now, Range)
            if are_ranges or _have_same_choices(was, now):
                ends[:, :, number] = [history.domains[end][:, column] for end in ("low", "high")]
    domains.append(len(history.domains), nfev=history.domains["nfev"], low=ends[0], high=ends[1])
    return domains


def _have_same_choices(first: Variable, second: Variable) -> bool:
    are_choices = isinstance(first, Choices) and isinstance(second, Choices)
    return are_choices and is_same_choice(first.choices, second.choices)  # type: ignore[union-attr]
