"""Transfer trials to a run whose variables may differ from theirs."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._space.choices import is_same_choice
from araco_opt._space.columns import (
    Columns,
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
from araco_opt._trials.history import History
from araco_opt._trials.results import numbers_in, require_same_sizes
from araco_opt._trials.table import Trials, TrialSource, TrialStatus, objects

SoFar = Mapping[Any, Any] | None  # each new variable's value in the earlier calls


@dataclass
class EarlierTrials:
    """Trials whose points are given in the user's values, so that they fit any space.

    `is_exact` means that those cannot have been rounded. `variables` are their run's, if known.
    """

    points: Columns
    trials: Trials
    is_exact: bool
    variables: Variables = field(default_factory=dict)

    @classmethod
    def of(cls, trials: Trials, space: Space) -> EarlierTrials:
        points = to_columns(space, trials.rows, trials.columns.get("former", ()))
        return cls(points, trials.without("rows", "former"), True, space.variables)

    def __len__(self) -> int:
        return len(self.trials)


def lacks_trials(engine: Engine, earlier: EarlierTrials, so_far: SoFar) -> bool:
    """Tell whether `add_warm_start` would add any."""
    return not engine.history.nfev or bool(_are_new(engine, _placed(engine, earlier, so_far)).any())


def add_warm_start(engine: Engine, earlier: EarlierTrials, so_far: SoFar) -> bool:
    """Add the trials that the run does not have yet. Return whether there were any."""
    trials, iterations = _placed(engine, earlier, so_far), engine.strategy.iterations
    if not len(new := trials[_are_new(engine, trials)]):
        return False
    new = new.without("ids").filled(sources=TrialSource.WARM_START, iterations=iterations)
    for notice in engine.inherit(new, iterations):
        warnings.warn(notice, stacklevel=3)
    return True


def transfer(engine: Engine, old: Engine, so_far: SoFar, revised: Trials | None = None) -> None:
    """Make the new `engine` continue the run of `old`, whose variables may differ.

    If given, the `revised` trials replace the old engine's one for one, as after a correction.
    """
    space, was = engine.space, old.history
    earlier = EarlierTrials.of(was.kept() if revised is None else revised, old.space)
    trials = _placed(engine, earlier, so_far)
    nfail = was.nfail if revised is None else int(revised.failed.sum())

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
    engine.rng.bit_generator.state = old.rng.bit_generator.state
    engine.pending.next_id, engine.pending.unsent = old.pending.next_id, old.pending.unsent
    engine.hold(pending, old.pending.ids)
    # No result can come for a point that has not been handed out again, and now never will be.
    engine.pending.remove(engine.pending.disallowed & engine.pending.is_unsent)
    engine.history.domains = _domains(was, old.space, space)
    if not engine.related:
        engine.relate(_related_in(space, old, so_far))
    engine.inherit(trials, old.strategy.iterations, counts=(was.nfev, nfail))


def placed_as_related(space: Space, earlier: EarlierTrials, so_far: SoFar) -> Trials:
    """Return those results that can inform a search of this space, with its rows.

    A variable that they lack is taken to have been in the middle of its range, unless `so_far` has
    it. Variables that the space lacks are ignored.
    """
    if not earlier.points.keys() & set(column_names(space)):
        raise ValueError(f"it has none of the variables {column_names(space)}.")
    scratch, trials = Space(space.variables), earlier.trials  # whose retired values may change
    resting = zip(space.variables.items(), space.resting.tolist(), strict=True)
    middles = {key: user_value(variable, cell) for (key, variable), cell in resting}
    defaults = middles | dict(so_far or {})
    rows = from_columns(scratch, earlier.points, len(trials), defaults, earlier.is_exact)[0]
    is_usable = ~(trials.failed | trials.is_withdrawn) & ((rows > 0) | ~space.log).all(axis=1)
    # Results that share this problem's constants and choices are preferred, and so are fine ones.
    placed = np.where(space.free | space.dependent, space.rounded(rows), space.resting)
    for column, variable in enumerate(space.variables.values()):
        if isinstance(variable, Choices):
            placed[rows[:, column] >= len(variable.choices), column] = space.resting[column]
    is_alike = ((placed == rows) | (space.free & space.ranged)).all(axis=1)
    for is_preferred in trials.status != TrialStatus.COARSE, is_alike:
        if (is_usable & is_preferred).any():
            is_usable &= is_preferred
    if not is_usable.any():
        raise ValueError("none of its results has a value.")
    kept = {name: trials.columns[name] for name in ("values", "outputs") if name in trials.columns}
    return Trials(rows=placed, **kept)[is_usable]


def _related_in(space: Space, old: Engine, so_far: SoFar) -> list[Trials]:
    """Return the related results of a run in new variables, but for those that no longer fit."""
    results = []
    for source in old.related:
        with suppress(TypeError, ValueError):
            earlier = EarlierTrials.of(source.trials, old.space)
            results.append(placed_as_related(space, earlier, so_far))
    return results


def _placed(engine: Engine, earlier: EarlierTrials, so_far: SoFar) -> Trials:
    """Return the trials with rows of the engine's space."""
    space, trials = engine.space, earlier.trials
    retire_case_twins(space, earlier.variables)
    rows, former = from_columns(space, earlier.points, len(trials), so_far, earlier.is_exact)
    require_same_sizes(engine.settings.goal, trials, engine.encoder.like)
    dropped = {name for entries in former for name in entries} - set(column_names(space))
    allowed = list(compress(former, space.allows(rows))) if dropped else []
    for name in dropped:
        if len({repr(entries[name]) for entries in allowed if name in entries}) > 1:
            raise ValueError(
                f"The earlier results depend on {name!r}, which the domain lacks. To fix it, keep "
                f"it with one value, as in {{{name!r}: [value]}} or a range whose ends are equal."
            )
    trials = trials.replace(rows=rows)
    return trials.replace(former=objects(former)) if any(former) else trials


def _are_new(engine: Engine, trials: Trials) -> np.ndarray:
    history, goal = engine.history, engine.settings.goal
    if history.nfev > len(history.trials):  # with no history to compare, it got them at its start
        return np.zeros(len(trials), dtype=bool)
    held, is_new = Counter(_identities(history.trials, goal)), np.ones(len(trials), dtype=bool)
    for position, identity in enumerate(_identities(trials, goal) if held else ()):
        is_new[position] = held[identity] < 1
        held[identity] -= 1
    return is_new


def _identities(trials: Trials, goal: Goal | None) -> list[bytes]:
    """Residuals count as they were given, since their gaps may not have been recognised yet."""
    values = np.nan_to_num(trials.values, nan=np.inf)
    if goal is not None and goal.squares:
        name = goal.objective_names[0]
        values = np.array(
            [np.nansum(np.abs(numbers_in(call.get(name)))) for call in trials.outputs]
        )
    return keys_of(np.column_stack([trials.rows, values]))


def _domains(history: History, old: Space, space: Space) -> Table:
    """Return the past domains in the new space.

    A variable that is new, or has changed its kind or choices, gets its starting range throughout.
    """
    ends = np.tile(space.start_box()[:, None], (1, len(history.domains), 1))
    before = {column_name(key): number for number, key in enumerate(old.keys)}
    for number, (key, now) in enumerate(space.variables.items()):
        if (column := before.get(column_name(key))) is not None:
            was = old.variables[old.keys[column]]
            are_ranges = isinstance(was, Range) and isinstance(now, Range)
            if are_ranges or _have_same_choices(was, now):
                ends[:, :, number] = [history.domains[end][:, column] for end in ("low", "high")]
    return Table(**history.domains.columns() | {"low": ends[0], "high": ends[1]})


def _have_same_choices(first: Variable, second: Variable) -> bool:
    are_choices = isinstance(first, Choices) and isinstance(second, Choices)
    return are_choices and is_same_choice(first.choices, second.choices)  # type: ignore[union-attr]
