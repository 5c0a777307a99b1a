"""The `ask` command: write a sheet of new trials, and lose nothing of the old sheet."""

from __future__ import annotations

import sys
from contextlib import ExitStack, nullcontext
from io import TextIOWrapper
from pathlib import Path

from araco_opt._cli.lab.ids import TrialIndex
from araco_opt._cli.lab.sheet import Id, read_sheet, to_rows
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import announce, is_stream, write_output
from araco_opt._input.cells import read_assignments
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._input.sheets import as_csv, as_file
from araco_opt._words import counted, listed


def ask(
    path: Path, n: int | None, output: Path | None, fix: list[str], explore: bool, pending: bool
) -> None:
    """Write a sheet of `n` new trials, and if asked, of those that are `pending`."""
    study, count = Study(path), int(not pending) if n is None else n
    fixed = read_assignments(fix, study.variables, study.units, "--fix")
    if output is None and isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with locked_state(study) as state:
        earlier = TrialIndex(state)
        needs_backup = output is not None and _check_before_replacing(study, output, earlier)
        option = "--fix" if fixed else "--explore"
        with prefix_errors(option, ValueError) if fixed or explore else nullcontext():
            new = state.optimizer.ask(count, fixed=fixed or None, explore=explore)
        left_out = [] if pending else list(earlier.pending)
        asked = {key: x for key, x in TrialIndex(state).pending.items() if key not in left_out}
        shortfall = _shortfall_reason(state) if len(new) < count else ""
        if not asked:
            if state.engine.ran_dry:  # so that status knows it too
                state.save()
            raise InputError(f"there is no trial to write. {shortfall or 'None is pending.'}")
        rows = to_rows(study, asked)
        content = as_file(rows, output, study.title) if output else b""
        backup = None
        with ExitStack() as on_error:  # no trial may be pending that the user has not seen
            state.save()
            on_error.callback(state.undo_save)
            if output:
                backup = write_output(output, content, keeps_old=needs_backup)
            else:
                print(as_csv(rows), end="", flush=True)
            on_error.pop_all()
    messages = [f"Wrote {_trial_list(list(asked))}{f' to {output}' if output else ''}. {shortfall}"]
    if backup:
        messages.insert(0, f"The earlier sheet has entries of yours, and is now {backup}.")
    if left_out:
        messages.append(f"Also pending: {_trial_list(left_out)}. To list those too, add --pending.")
    announce("\n".join(map(str.rstrip, messages)), output)


def _shortfall_reason(state: State) -> str:
    optimizer = state.optimizer
    if state.engine.calls_left <= 0:
        return f"All {optimizer.max_evals} trials of max_evals are told or pending."
    return optimizer.result().message if optimizer.done else "No more can be asked for now."


def _check_before_replacing(study: Study, path: Path, index: TrialIndex) -> bool:
    """Raise if the file has untold results. Return whether it has anything else of the user's."""
    if is_stream(path) or not path.is_file() or not path.stat().st_size:
        return False
    for mark in (".", ","):  # it may have been told with either decimal mark
        try:
            sheet = read_sheet(study, path, index.points, mark)
        except InputError as error:
            raise InputError(
                f"{path} exists, and would be lost ({error}) Choose another name."
            ) from None
        done = [entry for entry in sheet.entries if entry.outputs is not None]
        untold = [entry for entry in done if entry.id not in index.told or index.change_in(entry)]
        if not untold:
            is_begun = any(entry.is_partial or entry.is_edited for entry in sheet.entries)
            has_notes = sheet.table.ignored_columns or sheet.table.has_more or sheet.ignored_rows
            return bool(is_begun or has_notes)
    raise InputError(
        f"{path} has a result in {untold[0].place} that has not been told. Tell it first, or "
        "choose another name."
    )


def _trial_list(ids: list[Id]) -> str:
    return f"{counted(len(ids), 'trial')} ({listed(ids)})"
