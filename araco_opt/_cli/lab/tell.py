"""The `tell` command: record the results in a sheet."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from araco_opt._cli.errors import InputError, prefix_errors
from araco_opt._cli.lab.ids import ID, TrialIndex, difference
from araco_opt._cli.lab.receipt import receipt
from araco_opt._cli.program.failures import OutputUnreadable
from araco_opt._cli.program.simulator import as_recorded
from araco_opt._cli.sheets.trials import Id, SheetEntry, read_sheet
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._words import counted


def tell(study: Study, path: Path, may_correct: bool, may_add: bool, mark: str | None) -> str:
    """Apply the whole sheet or none of it, and return the message for the user."""
    with locked_state(study) as state:
        index = TrialIndex(state)
        try:
            sheet = read_sheet(study, path, index.points, mark)
            entries = _one_per_id(sheet.entries, index, may_add)
            done = [entry for entry in entries if entry.outputs is not None]
            new = [entry for entry in done if entry.id not in index.told]
            changed = [entry for entry in done if entry.id in index.told and index.change_in(entry)]
            if changed and not may_correct:
                first = changed[0]
                raise InputError(
                    f"{first.place}: trial {first.id} was told before: {index.change_in(first)}. "
                    f"To take {counted(len(changed), 'changed row')}, add --correct."
                )
            _apply(study, state, index, new, changed)
        except InputError as error:
            raise InputError(f"{path}: {error} Nothing was changed.") from None
        if new or changed or state.was_edited or state.notices:
            state.save()
    return receipt(study, path, sheet, state, new, changed)


def _one_per_id(entries: list[SheetEntry], index: TrialIndex, may_add: bool) -> list[SheetEntry]:
    """Return one entry for each id, sorted by id, so that the order of rows does not matter."""
    by_id: dict[Id, SheetEntry] = {}
    for entry in entries:
        if entry.id not in index.points and not (may_add and isinstance(entry.id, str)):
            raise InputError(
                f"{entry.place}: no trial {entry.id!r} was asked. Give a trial of your own an id "
                'such as "old1", and add --add.'
            )
        first = by_id.setdefault(entry.id, entry)
        if first.outputs is None:
            by_id[entry.id] = entry
        elif entry.outputs and difference(first.point | first.outputs, entry.point | entry.outputs):
            raise InputError(
                f"{first.place} and {entry.place} differ, but are both trial {entry.id}."
            )
    return sorted(by_id.values(), key=lambda entry: (isinstance(entry.id, str), entry.id))


def _apply(
    study: Study, state: State, index: TrialIndex, new: list[SheetEntry], changed: list[SheetEntry]
) -> None:
    def outputs(entry: SheetEntry) -> dict[str, Any]:
        with prefix_errors(entry.place, OutputUnreadable):
            derived = study.derived.added_to(entry.outputs or {}, entry.point)
        if entry.has_failed:
            derived = dict.fromkeys(derived, math.nan)
        return as_recorded(derived, study.outputs) | {ID: entry.id}

    positions = {number: position for position, number in enumerate(index.pending)}
    if new:
        state.tell([(e.place, e.point, outputs(e), positions.get(e.id)) for e in new])
    for entry, given in zip(changed, map(outputs, changed), strict=True):
        with prefix_errors(entry.place):
            state.correct(index.told[entry.id], entry.point, given)
