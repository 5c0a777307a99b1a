"""Bring a study's finished calls up to date with edits of how its outputs are read or derived."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from araco_opt._cli.lab.sheet import ID
from araco_opt._cli.program import folders
from araco_opt._cli.program.failures import OutputNotFound, OutputUnreadable
from araco_opt._cli.program.inputs import POINT
from araco_opt._cli.program.outputs import Reader
from araco_opt._cli.program.simulator import FINISHED, as_recorded
from araco_opt._cli.study import Study
from araco_opt._engine.engine import Engine
from araco_opt._input.cells import folded
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._saving.lines import Record
from araco_opt._space.values import describe
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.results import numbers_in, read_results, size_error, with_failures
from araco_opt._trials.table import FailureKind, Trials
from araco_opt._words import counted, listed

_SET_ASIDE = " before the edit"  # after the name of an output whose old value is kept


@dataclass
class _Call:
    """`error` says why it failed. `had_value` means that it worked before the edit."""

    point: dict[str, Any]
    outputs: dict[str, Any]
    error: str
    had_value: bool
    folder: Path | None = None
    was_read_again: bool = False


class Update(NamedTuple):
    """`unverified` has the outputs that are now read otherwise, and that no folder was left for."""

    trials: Trials
    notices: list[str]
    unverified: list[str]


def descriptions_of(study: Study) -> dict[str, dict[str, Any]]:
    """Say how each output is obtained, in the form that a state file keeps."""
    sources = study.simulator.sources if study.simulator else {}
    return {
        **{name: source.description() for name, source in sources.items()},
        **{name: {"expression": text} for name, text in study.derived.texts.items()},
    }


def changed_unit(study: Study, before: Record) -> str:
    """For trials by hand, only the unit says what a number means. A program knows its own."""
    for name, unit in before.get("units", {}).items():
        is_typed = study.simulator is None and name in (*study.variables, *study.measured)
        if is_typed and study.units.get(name, unit) != unit:
            return (
                f"Their {name!r} is in {unit}, not {study.units[name]}. Keep that unit. If only "
                "the label was wrong, leave it out until after the next ask."
            )
    return ""


def updated(study: Study, old: Engine, before: Record) -> Update:
    """Return the old engine's results under the study as it stands.

    `before` is what the state file kept of the study. Raise if no call that worked would be left.
    """
    if old.history.nfev and (conflict := changed_unit(study, before)):
        raise InputError(conflict)
    trials = old.history.trials
    points = old.space.to_points(trials.rows)
    calls = [
        _Call(study.so_far | point, dict(outputs), error, not has_failed)
        for point, outputs, error, has_failed in zip(
            points, trials.outputs, trials.errors, trials.failed, strict=True
        )
    ]
    now = descriptions_of(study)
    edited = [name for name in now if before["outputs"].get(name) != now[name]]
    notices = []
    _find_folders(study, calls)
    _swap_derived(calls, before["outputs"], study.derived.texts)
    reread = [name for name in edited if name not in study.derived.texts]
    for name in reread:
        notices += _read_again(study, calls, name)
    if edited:
        _read_failed_calls(study, calls)
    if derived := [name for name in edited if name in study.derived.texts]:
        notices.append(f"Worked out {listed(derived)} anew for the earlier calls.")
    for call in [call for call in calls if call.outputs and (call.was_read_again or derived)]:
        try:
            call.outputs = study.derived.added_to(call.outputs, call.point)
        except OutputUnreadable as error:
            call.outputs |= dict.fromkeys(study.derived.texts)
            call.error = describe(error)
    trials = _judged(study, calls, trials)
    is_timed = study.cost == TIME and TIME not in study.outputs
    if before["cost"] != study.cost or (notices and not is_timed):
        trials = trials.replace(costs=trials.durations if is_timed else output_costs(study, trials))
    has_folders = any(call.folder and call.had_value for call in calls)
    return Update(trials, notices, [] if has_folders else reread)


def listed_calls(names: list[int | str], trials: Trials) -> np.ndarray:
    """Mark the calls with these ids of trials by hand, or these numbers of folders."""
    known = []
    for outputs, error in zip(trials.outputs, trials.errors, strict=True):
        folder = folders.folder_of(outputs, error)
        known.append(folders.number_of(folder) if folder else outputs.get(ID))
    wanted = [folded(name) if isinstance(name, str) else name for name in names]
    for name in wanted:
        if known.count(name) != 1:
            raise InputError(
                f"{'several calls have' if name in known else 'no result has'} the id {name!r}."
            )
    return np.array([each in wanted for each in known], dtype=bool)


def output_costs(study: Study, trials: Trials) -> np.ndarray:
    """Return the output that the study names as its cost, or NaN if there is none."""
    if study.cost is None or study.cost not in study.outputs:
        return np.full(len(trials), np.nan)
    with prefix_errors("", TypeError, ValueError):
        return costs_named(study.cost, None, trials.without("durations"))


def _find_folders(study: Study, calls: list[_Call]) -> None:
    """Once a folder is deleted, a later call may get its number."""
    latest = {}
    for call in calls:
        if name := folders.folder_of(call.outputs, call.error):
            latest[study.path.parent / folders.recorded_path(name)] = call
    for folder, call in latest.items():
        if folder.is_dir() and _was_made_in(folder, call):
            call.folder = folder


def _was_made_in(folder: Path, call: _Call) -> bool:
    try:
        point = json.loads((folder / POINT).read_bytes())
        return all(point[name] == call.point[name] for name in point.keys() & call.point.keys())
    except (OSError, ValueError, AttributeError):  # the program has removed or replaced the file
        return True


def _swap_derived(calls: list[_Call], before: Record, derived: Collection[str]) -> None:
    """Set aside values that a new derived output would overwrite, until it is removed."""
    was_derived = {name for name, description in before.items() if "expression" in description}
    for outputs in [call.outputs for call in calls]:
        for name in outputs.keys() & set(derived) - was_derived:
            outputs[name + _SET_ASIDE] = outputs[name]
        for name in outputs.keys() & was_derived - set(derived):
            del outputs[name]
            if name + _SET_ASIDE in outputs:
                outputs[name] = outputs.pop(name + _SET_ASIDE)


def _read_again(study: Study, calls: list[_Call], name: str) -> list[str]:
    todo = [call for call in calls if call.outputs]
    readable, changed = [call for call in todo if call.folder], 0
    for call in readable:
        assert call.folder is not None
        if not call.was_read_again:
            call.error, call.was_read_again = "", True
        try:
            value = (found := Reader(study, call.folder).find(name)) and found.value
        except (OutputNotFound, OutputUnreadable) as error:
            value, call.error = None, folders.with_folder_hint(call.folder, describe(error))
        changed += not np.array_equal(numbers_in(call.outputs.get(name)), numbers_in(value), True)
        call.outputs[name] = value
    notices = []
    if readable:
        read = counted(len(readable), "call")
        notices.append(f"Read {name!r} again from the folders of {read}. It changed in {changed}.")
    if lost := [call for call in todo if not call.folder]:
        keeps = not changed and all(name in call.outputs for call in lost)
        outcome = "keep the value that was read before" if keeps else "now count as failed"
        notices.append(
            f"{name!r} cannot be read again for {counted(len(lost), 'call')} with no folder. "
            f"They {outcome if keeps or name in study.measured else 'now lack it'}."
        )
        for call in [] if keeps else lost:
            if name in call.outputs:
                call.outputs.setdefault(name + _SET_ASIDE, call.outputs[name])
            call.outputs[name], call.was_read_again = None, True
            call.error = f"Output {name!r} could not be read again, since the folder is gone."
    return notices


def _read_failed_calls(study: Study, calls: list[_Call]) -> None:
    """Try the calls again in which the program worked, and only the reading failed."""
    for call in calls:
        if call.folder and not call.outputs and (call.folder / FINISHED).exists():
            try:
                outputs = Reader(study, call.folder).outputs() if study.simulator else {}
            except (OutputNotFound, OutputUnreadable):
                continue
            call.outputs = outputs | {folders.FOLDER: folders.split_folder_hint(call.error)[1]}
            call.error, call.was_read_again = "", True


def _judged(study: Study, calls: list[_Call], before: Trials) -> Trials:
    """Judge the calls by the goal. Raise if those that worked do not have an output it needs."""
    goal = study.goal
    given = [study.with_errors(as_recorded(call.outputs, study.outputs)) or None for call in calls]
    with prefix_errors("", TypeError, ValueError):
        # A bad error was refused when its call was made, and must not lock the others away.
        results = read_results(goal, given, len(calls), False, on_bad_error=lambda error: None)
    worked = [position for position, call in enumerate(calls) if call.had_value]
    for name in study.outputs if worked else ():
        if all(calls[position].outputs.get(name) is None for position in worked):
            error = calls[worked[0]].error or results.errors[worked[0]]
            cause, _ = folders.split_folder_hint(error)
            raise InputError(f"They have no output {name!r}. {cause}")
    if lacking := [p for p in worked if not calls[p].outputs.keys() >= set(study.outputs)]:
        raise InputError(results.errors[lacking[0]])
    # Sizes are compared with a call that worked before the edit, so those calls come first.
    usable = sorted(np.flatnonzero(~results.failed).tolist(), key=lambda p: not calls[p].had_value)
    errors, kinds = {}, {}
    for position in usable:
        if error := size_error(goal, results.outputs[position], results.outputs[usable[0]]):
            errors[position], kinds[position] = error, FailureKind.BAD_OUTPUT
    for position, (call, has_failed) in enumerate(zip(calls, results.failed, strict=True)):
        if call.error and has_failed:
            is_as_before = call.error == before.errors[position]
            errors[position] = call.error
            kinds[position] = before.failure_kinds[position] if is_as_before else FailureKind.RAISED
    unjudged = before.without("errors", "failure_kinds", "stderr")
    return unjudged.replace(**with_failures(results, errors, kinds).columns)
