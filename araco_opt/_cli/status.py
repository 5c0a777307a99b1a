"""The `status` command: a study or a saved file so far, read without a lock and without writing."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from araco_opt._cli.lab.sheet import ID
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.program.inputs import fingerprints, program_changes
from araco_opt._cli.state import STUDY, IncompatibleEdit, State, restored, with_composed_names
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import warn
from araco_opt._input.encodings import decoded, encoding_of
from araco_opt._input.errors import InputError
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._optimizer.result import make_result
from araco_opt._report import forms
from araco_opt._report.summary import Content, Summary
from araco_opt._saving import lines
from araco_opt._saving.saved_run import SavedRun
from araco_opt._saving.snapshot import KIND
from araco_opt._words import counted, listed

_OUTDATED = "These are the results of the study as it was before it changed."
# Of the kinds of file that hold no single run. See docs/file-format.md.
_WRITERS = {
    "experiment": "repeat",
    "comparison": "compare",
    "search": "AracoSearchCV",
    "benchmark": "araco_opt.benchmarks",
}


def status(path: Path, in_json: bool) -> None:
    if (kind := lines.kind_of(_start_of(path))) not in _WRITERS:
        print((forms.as_json if in_json else forms.as_text)(Status.of(path)))
    elif in_json:
        counts = {f"{noun}s".replace(" ", "_"): n for noun, n in _counts(path, kind).items()}
        print(json.dumps({"kind": kind, **counts}, indent=2))
    else:
        print(_contents(path, kind))


class Status(Summary):
    """`constraints` are as a study writes them, or None if they were functions.

    `has_conflict` means that the calls do not fit the study as it stands.
    """

    result: OptimizeResult

    def __init__(self, result: OptimizeResult, study: Study | None, **more: Any) -> None:
        super().__init__(result, **more)
        self.study, self.has_conflict = study, False
        self.constraints: list[str] | None = study.constraints if study else []
        # These are stored among the outputs, but the user did not measure them.
        self.folder = result.outputs.pop(FOLDER, None)
        self.trial = result.outputs.pop(ID, None)
        if study:
            self.title, self.units = study.title, study.units

    @classmethod
    def of(cls, path: Path) -> Status:
        """Read a study file or a saved run, and warn of what has changed since its calls."""
        if (kind := lines.kind_of(start := _start_of(path))) in _WRITERS:
            raise InputError(f"{_contents(path, kind)} This needs a study or a single run.")
        is_study = not decoded(start, encoding_of(start)).lstrip().startswith("{")  # as in TOML
        status = _of_study(Study(path)) if is_study else _of_file(SavedRun.read(path))
        for notice in status.notices:
            warn(notice)
        return status

    def rows(self) -> dict[str, Content]:
        """`nit` is left out, since it means nothing to those who do not know the algorithm."""
        return {name: row for name, row in super().rows().items() if name != "nit"}


def _of_study(study: Study) -> Status:
    """Judge the saved calls by the study as it stands."""
    is_saved = study.state.exists() and study.state.stat().st_size
    records = with_composed_names(list(lines.read(study.state, KIND))) if is_saved else []
    try:
        state = State(study, records)
    except IncompatibleEdit as error:
        return _of_file(SavedRun(study.state, records), study, conflict=str(error))
    result, notices = state.optimizer.result(), list(state.changes)
    if state.was_edited:
        notices.append(f"{study.path.name} has changed. The calls are judged by it as it stands.")
    notices += state.notices
    if result.x is not None and (changed := listed(_unchecked_changes(state))):
        result.update(success=False, message=_OUTDATED)
        notices.append(
            f"Since these calls, {changed} changed. The next run checks whether they hold."
        )
    return Status(result, study, pending=state.optimizer.pending, notices=notices)


def _unchecked_changes(state: State) -> list[str]:
    """Name what has changed of the program since the calls were last known to be of it."""
    with suppress(InputError, OSError):  # only `run` needs the program's files
        if settings := state.study.simulator:
            return program_changes(state.program, fingerprints(settings, state.study.folder))
    return []


def _of_file(saved: SavedRun, study: Study | None = None, conflict: str = "") -> Status:
    """Show any run's file, without the functions and objects that it cannot hold.

    `conflict` says why its calls do not fit the study.
    """
    had_constraints = saved.header.get("constraints")
    saved.use_stand_ins(for_constraints=STUDY not in saved.header)
    optimizer = restored(saved)
    engine = engine_of(optimizer)
    with lines.interpreting(saved.path):
        notices = list(saved.header[STUDY]["changes"]) if STUDY in saved.header else []
    result = make_result(saved.as_it_ended(engine.outcome()), engine)
    if conflict:
        result.update(success=False, message=_OUTDATED)
        notices.append(conflict)
    status = Status(result, study, pending=list(optimizer.pending), notices=notices)
    status.has_conflict = bool(conflict)
    result["has_constraints"] = bool(had_constraints)  # which the stand-ins have hidden
    status.constraints = saved.header.get(STUDY, {}).get("constraints") if had_constraints else []
    return status


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(200)


def _contents(path: Path, kind: str) -> str:
    holds = ", ".join(counted(count, noun) for noun, count in _counts(path, kind).items())
    return f"{path} is a checkpoint of {_WRITERS[kind]}. It holds {holds}."


def _counts(path: Path, kind: str) -> dict[str, int]:
    """Return how many of each thing the file holds. One run may have several lines."""
    _, *records = lines.read(path, kind)
    with lines.interpreting(path):
        if kind == "search":
            candidates = sum(len(each["drawn"]) for each in records)
            return {"candidate": candidates, "fit": sum(len(each["fits"]) for each in records)}
        if kind == "comparison":
            runs = {(*each["series"], each["seed"]) for each in records if "seed" in each}
            problems, methods = ({each["series"][part] for each in records} for part in (0, 1))
            return {"problem": len(problems), "method": len(methods), "finished run": len(runs)}
        key = "run" if kind == "experiment" else "key"
        return {"finished run": len({each[key] for each in records if key in each})}
