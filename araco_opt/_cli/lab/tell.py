"""The `tell` command: record the results in a sheet."""

from __future__ import annotations

import math
from itertools import compress
from pathlib import Path

import numpy as np

from araco_opt._cli.edits import output_costs
from araco_opt._cli.lab.ids import TrialIndex, difference
from araco_opt._cli.lab.receipt import receipt
from araco_opt._cli.lab.sheet import ID, Id, SheetEntry, read_sheet
from araco_opt._cli.program.failures import OutputUnreadable
from araco_opt._cli.program.simulator import as_recorded
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._space.columns import retire_off_steps
from araco_opt._space.reading import read_points
from araco_opt._trials.results import (
    MARKED_AS_FAILED,
    read_results,
    require_same_sizes,
    with_failures,
)
from araco_opt._trials.table import FailureKind, Trials
from araco_opt._words import counted, listed


def tell(path: Path, sheet: Path, correct: bool, add: bool, decimal: str | None) -> None:
    """Apply the whole sheet or none of it."""
    study, mark = Study(path), {"point": ".", "comma": ",", None: None}[decimal]
    with locked_state(study) as state:
        index = TrialIndex(state)
        try:
            content = read_sheet(study, sheet, index.points, mark, add)
            entries = _one_per_id(content.entries, index, add)
            done = [entry for entry in entries if entry.outputs is not None]
            new = [entry for entry in done if entry.id not in index.told]
            changed = [entry for entry in done if entry.id in index.told and index.change_in(entry)]
            if changed and not correct:
                first = changed[0]
                raise InputError(
                    f"{first.place}: trial {first.id} was told before: {index.change_in(first)}. "
                    f"To take {counted(len(changed), 'changed row')}, add --correct."
                )
            if new:
                _add(state, new, list(index.pending))
            if changed:
                _correct(state, changed, [index.told[entry.id] for entry in changed])
        except InputError as error:
            raise InputError(f"{sheet}: {error} Nothing was changed.") from None
        if new or changed or state.was_edited or state.notices:
            state.save()
    print(receipt(state, sheet, content, new, changed))


def _one_per_id(entries: list[SheetEntry], index: TrialIndex, may_add: bool) -> list[SheetEntry]:
    """Return one entry for each id: those that were asked by number, and then the user's own."""
    by_id: dict[Id, SheetEntry] = {}
    for entry in entries:
        if entry.id not in index.points and not may_add:
            raise InputError(
                f"{entry.place}: no trial {entry.id!r} was asked. If it is your own, add --add."
            )
        first = by_id.setdefault(entry.id, entry)
        if first.outputs is None:
            by_id[entry.id] = entry
        elif entry.outputs and difference(first.point | first.outputs, entry.point | entry.outputs):
            raise InputError(
                f"{first.place} and {entry.place} differ, but are both trial {entry.id}."
            )
    return sorted(
        by_id.values(), key=lambda entry: entry.id if isinstance(entry.id, int) else math.inf
    )


def _add(state: State, entries: list[SheetEntry], pending: list[Id]) -> None:
    """Pending points are matched by id, since a noisy run may have equal ones."""
    engine, space = state.engine, state.engine.space
    positions = np.array([pending.index(e.id) if e.id in pending else -1 for e in entries])
    between_steps = space.between_steps(engine.pending.rows)  # asked before a step was added
    for entry, position in zip(entries, positions, strict=True):
        if position >= 0:
            for key in compress(space.keys, between_steps[position]):
                space.retire(key, [entry.point[key]] if key in entry.point else [])
        else:
            retire_off_steps(space, entry.point)
    engine.tell(engine.identified(_as_trials(state, entries), positions), were_replaced=True)


def _correct(state: State, entries: list[SheetEntry], positions: list[int]) -> None:
    trials = state.engine.history.trials
    before = trials[positions].without("errors", "failure_kinds", "stderr")
    corrected = before.replace(**_as_trials(state, entries).columns)
    order = np.arange(len(trials))
    order[positions] = len(trials) + np.arange(len(corrected))
    with prefix_errors(listed(entry.place for entry in entries)):
        state.continue_from(state.engine, Trials.joined([trials, corrected])[order])


def _as_trials(state: State, entries: list[SheetEntry]) -> Trials:
    study, like, trials = state.study, state.engine.encoder.like, []
    for entry in entries:
        with prefix_errors(entry.place, OutputUnreadable):
            outputs = study.derived.added_to(entry.outputs or {}, entry.point)
        if entry.has_failed:
            outputs = dict.fromkeys(outputs, math.nan)
        outputs = as_recorded(outputs, study.outputs) | {ID: entry.id}
        with prefix_errors(entry.place, TypeError, ValueError):
            row = read_points(state.engine.space, entry.point)
            trial = read_results(study.goal, [study.with_errors(outputs)], 1).replace(rows=row)
            require_same_sizes(study.goal, trial, like)
            if study.cost in study.outputs:  # a trial by hand has no duration
                trial = trial.replace(costs=output_costs(study, trial))
        if entry.has_failed:
            trial = with_failures(trial, {0: MARKED_AS_FAILED}, {0: FailureKind.REPORTED})
        if like is None and not trial.failed[0]:
            like = trial.outputs[0]
        trials.append(trial)
    return Trials.joined(trials)
