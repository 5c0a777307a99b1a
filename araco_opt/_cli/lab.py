"""The `ask` and `tell` commands, for trials that are done by hand.

A told trial stores its id among its outputs. Pending points store none: in the order in which they
were asked, they get the lowest numbers that no told trial has.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import is_number
from araco_opt._cli.encodings import composed
from araco_opt._cli.errors import InputError, prefix_errors
from araco_opt._cli.program.failures import OutputUnreadable
from araco_opt._cli.program.simulator import as_recorded
from araco_opt._cli.sheets.cells import read_choice, read_number
from araco_opt._cli.sheets.files import as_csv, as_file
from araco_opt._cli.sheets.trials import Id, Point, Sheet, Trial, read_sheet, to_rows
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._report.fields import front_size
from araco_opt._saving.files import keep_copy
from araco_opt._words import counted, listed, suggestion, to_text

ID = "trial id"


def free_ids(told: Iterable[Any]) -> Iterator[int]:
    taken = set(told)
    return (number for number in itertools.count(1) if number not in taken)


class TrialIndex:
    """A study's trials by id. `told` maps an id to its position in `calls`."""

    def __init__(self, state: State) -> None:
        self.calls = state.calls
        self.told = {each[ID]: row for row, (_, each) in enumerate(self.calls) if ID in each}
        free = free_ids(self.told)
        self.pending: dict[Id, Point] = dict(zip(free, state.optimizer.pending, strict=False))
        self.points = self.pending | {key: self.calls[row][0] for key, row in self.told.items()}

    def change_in(self, trial: Trial) -> str | None:
        """Say how a trial with a result differs from what was told of it."""
        point, outputs = self.calls[self.told[trial.id]]
        return _difference(point, trial.point) or _difference(outputs, trial.outputs or {})


def ask(study: Study, count: int, path: Path | None, with_pending: bool, fixes: list[str]) -> str:
    """Write a sheet of new trials, and return the message for the user."""
    fixed = dict(_read_fix(study, text) for text in fixes)
    with locked_state(study) as state:
        earlier = TrialIndex(state)
        needs_backup = path is not None and _check_before_replacing(study, path, earlier)
        with prefix_errors("--fix", ValueError) if fixed else nullcontext():
            new = state.optimizer.ask(count, fixed=fixed or None)
        pending = TrialIndex(state).pending
        left_out = [] if with_pending else list(earlier.pending)
        asked = {number: point for number, point in pending.items() if number not in left_out}
        shortfall = _shortfall_reason(state) if len(new) < count else ""
        if not asked:
            raise InputError(f"there is no trial to write. {shortfall or 'None is pending.'}")
        rows = to_rows(study, asked)
        content = as_file(rows, path, study.title) if path else b""
        with ExitStack() as on_error:  # no trial may be pending that the user has not seen
            backup = keep_copy(path) if path and needs_backup else None
            if path and backup:
                on_error.callback(backup.replace, path)
            state.save()
            on_error.callback(state.undo_save)
            if path:
                path.write_bytes(content)
            else:
                print(as_csv(rows), end="", flush=True)
            on_error.pop_all()
    messages = [f"The earlier sheet has entries of yours, and is now {backup}."] * bool(backup)
    messages.append(f"Wrote {_trial_list(list(asked))}{f' to {path}' if path else ''}. {shortfall}")
    if left_out:
        messages.append(f"Also pending: {_trial_list(left_out)}. To list those too, add --pending.")
    return "\n".join(map(str.rstrip, messages))


def _read_fix(study: Study, text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in composed(text).partition("="))
    with prefix_errors(f"--fix {text}"):
        if not equals:
            raise InputError("write it as NAME=VALUE.")
        if name not in study.variables:
            hint = suggestion(name, study.variables) or f" They are {listed(study.variables)}."
            raise InputError(f"there is no variable {name!r}.{hint}")
        if choices := getattr(study.variables[name], "choices", None):
            return name, read_choice(value, choices, ".")
        if "," in value:
            raise InputError("write the number without a comma, as in 1234.5.")
        return name, read_number(value, ".")


def _shortfall_reason(state: State) -> str:
    optimizer = state.optimizer
    if optimizer.max_evals and len(state.calls) + len(optimizer.pending) >= optimizer.max_evals:
        return f"All {optimizer.max_evals} trials of max_evals are told or pending."
    return optimizer.result().message if optimizer.done else "No more can be asked for now."


def _check_before_replacing(study: Study, path: Path, index: TrialIndex) -> bool:
    """Raise if the file has untold results. Return whether it has anything else of the user's."""
    if not path.is_file() or not path.stat().st_size:
        return False
    for mark in (".", ","):  # it may have been told with either decimal mark
        try:
            sheet = read_sheet(study, path, index.points, mark)
        except InputError as error:
            raise InputError(
                f"{path} exists, and would be lost ({error}) Choose another name."
            ) from None
        done = [trial for trial in sheet.trials if trial.outputs is not None]
        if not (untold := [t for t in done if t.id not in index.told or index.change_in(t)]):
            is_begun = any(trial.is_partial or trial.is_edited for trial in sheet.trials)
            has_notes = sheet.table.ignored_columns or sheet.table.has_more or sheet.ignored_rows
            return bool(is_begun or has_notes)
    raise InputError(
        f"{path} has a result in {untold[0].place} that has not been told. Tell it first, or "
        "choose another name."
    )


def tell(study: Study, path: Path, may_correct: bool, may_add: bool, mark: str | None) -> str:
    """Apply the whole sheet or none of it, and return the message for the user."""
    with locked_state(study) as state:
        index = TrialIndex(state)
        try:
            sheet = read_sheet(study, path, index.points, mark)
            trials = _one_per_id(sheet.trials, index, may_add)
            done = [trial for trial in trials if trial.outputs is not None]
            new = [trial for trial in done if trial.id not in index.told]
            changed = [trial for trial in done if trial.id in index.told and index.change_in(trial)]
            if changed and not may_correct:
                first = changed[0]
                raise InputError(
                    f"{first.place}: trial {first.id} was told before: {index.change_in(first)}. "
                    f"To take {counted(len(changed), 'changed row')}, add --correct."
                )
            _apply_trials(study, state, index, new, changed)
        except InputError as error:
            raise InputError(f"{path}: {error} Nothing was changed.") from None
        if new or changed or state.was_edited or state.notices:
            state.save()
    return _tell_summary(study, path, sheet, state, new, changed)


def _one_per_id(trials: list[Trial], index: TrialIndex, may_add: bool) -> list[Trial]:
    """Return one trial for each id, sorted by id, so that the order of rows does not matter."""
    by_id: dict[Id, Trial] = {}
    for trial in trials:
        if trial.id not in index.points and not (may_add and isinstance(trial.id, str)):
            raise InputError(
                f"{trial.place}: no trial {trial.id!r} was asked. Give a trial of your own an id "
                'such as "old1", and add --add.'
            )
        first = by_id.setdefault(trial.id, trial)
        if first.outputs is None:
            by_id[trial.id] = trial
        elif trial.outputs and _difference(
            first.point | first.outputs, trial.point | trial.outputs
        ):
            raise InputError(
                f"{first.place} and {trial.place} differ, but are both trial {trial.id}."
            )
    return sorted(by_id.values(), key=lambda trial: (isinstance(trial.id, str), trial.id))


def _apply_trials(
    study: Study, state: State, index: TrialIndex, new: list[Trial], changed: list[Trial]
) -> None:
    def outputs(trial: Trial) -> dict[str, Any]:
        with prefix_errors(trial.place, OutputUnreadable):
            derived = study.derived.added_to(trial.outputs or {}, trial.point)
        if trial.has_failed:
            derived = dict.fromkeys(derived, math.nan)
        return as_recorded(derived, study.outputs) | {ID: trial.id}

    positions = {number: position for position, number in enumerate(index.pending)}
    if new:
        state.tell([(t.place, t.point, outputs(t), positions.get(t.id)) for t in new])
    for trial, given in zip(changed, map(outputs, changed), strict=True):
        with prefix_errors(trial.place):
            state.correct(index.told[trial.id], trial.point, given)


def _difference(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Describe the first difference. Names not in `before` are variables that do not apply."""
    for name in [name for name in now if name in before]:
        old, new = before[name], now[name]
        if all(is_number(each) or isinstance(each, list | np.ndarray) for each in (old, new)):
            is_same = np.shape(old) == np.shape(new) and np.allclose(old, new, 1e-9, 0, True)
        else:
            is_same = old == new
        if not is_same:
            return f"its {name} was {_shown(old)}, not {_shown(new)}"
    return None


def _shown(value: Any) -> str:
    if not isinstance(value, float):
        return to_text(value)
    return '"failed"' if math.isnan(value) else f"{value:.12g}"


def _trial_list(ids: list[Id]) -> str:
    return f"{counted(len(ids), 'trial')} ({listed(ids)})"


def _tell_summary(
    study: Study, path: Path, sheet: Sheet, state: State, new: list[Trial], changed: list[Trial]
) -> str:
    index, result = TrialIndex(state), state.optimizer.result()
    lines = [
        f"Read {counted(len(sheet.trials), 'row')} from {path} ({'; '.join(sheet.table.forms)})."
    ]
    corrected, reasons = {trial.id for trial in changed}, state.reasons_set_aside()
    for trial in new + changed:
        point, outputs = index.calls[index.told[trial.id]]
        given = {name: outputs[name] for name in [*study.measured, *study.outputs]}
        shown = "failed" if trial.has_failed else _pairs(study, given)
        missed = study.missed_limits(given)
        note = " (corrected)" * (trial.id in corrected) + f" (infeasible: {missed})" * bool(missed)
        if reason := reasons[index.told[trial.id]]:
            note += f" ({reason}, so never the answer)"
        lines.append(f"  {trial.id}: {_pairs(study, point)} -> {shown}{note}")
    unchanged = index.told.keys() - {trial.id for trial in new + changed}
    groups: dict[str, list[Any]] = {
        "Told before, and unchanged": [t.id for t in sheet.trials if t.id in unchanged],
        "Not taken, since a result is blank": [t.id for t in sheet.trials if t.is_partial],
        "Still pending": list(index.pending),
        "Passed over": [*sheet.table.ignored_columns, *sheet.ignored_rows],
    }
    lines += [f"{label}: {listed(items)}" for label, items in groups.items() if items]
    return "\n".join(lines + [_answer_line(study, result)] * (result.x is not None))


def _answer_line(study: Study, result: OptimizeResult) -> str:
    label = "The best" if result.feasible else "None meets the limits. The nearest miss"
    if result.feasible and result.pareto:
        label = f"The front has {front_size(result)}. A balanced one"
    value = ", ".join(f"{each:.6g}" for each in np.ravel(result.fun))
    if isinstance(result.objective, str):
        value = study.with_unit(result.objective, value)
    elif result.pareto and result.outputs:
        value = _pairs(study, {name: result.outputs[name] for name in result.objective})
    point = _pairs(study, result.x or {})
    return f"{label} of {counted(result.nfev, 'trial')} is {value}, at {point}"


def _pairs(study: Study, values: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {study.with_unit(name, _shown(value))}" for name, value in values.items()
    )
