"""A run's result so far, read without a lock and without writing anything."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from araco_opt._cli.record import (
    STUDY,
    is_edited,
    new_optimizer,
    restored,
    unchecked_changes,
    with_composed_names,
)
from araco_opt._cli.state import IncompatibleEdit, State
from araco_opt._cli.study import Study
from araco_opt._engine.stopping import Stopping
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._optimizer.result import make_result
from araco_opt._saving import lines, run_file
from araco_opt._saving.lines import Record
from araco_opt._words import listed

_OUTDATED = "These are the results of the study as it was before it changed."


class ResultSoFar(NamedTuple):
    """A run's result so far, its pending points, and what its reader should know."""

    result: OptimizeResult
    pending: Any
    notices: list[str]


def study_result(study: Study, with_domains: bool) -> ResultSoFar:
    """Judge the saved calls by the study as it stands. Nothing is written."""
    optimizer = study.new_optimizer()
    if not (study.state.exists() and study.state.stat().st_size):
        return ResultSoFar(optimizer.result(), [], [])
    records, engine = with_composed_names(run_file.read(study.state)), engine_of(optimizer)
    with lines.interpreting(study.state):
        was_edited = is_edited(study, engine, records[0])
    if not was_edited:
        result, pending, changes = _from_records(
            study.state, records, with_domains, engine.stopping
        )
        doubt = _doubt(result, unchecked_changes(study, records[0].get(STUDY)))
        return ResultSoFar(result, pending, changes + doubt)
    try:
        state = State(study, records)
    except IncompatibleEdit as error:
        result, pending, changes = _from_records(study.state, records, with_domains)
        result.update(success=False, message=_OUTDATED)
        return ResultSoFar(result, pending, [*changes, str(error)])
    edited = f"{study.path.name} has changed. The calls are judged by it as it stands."
    doubt = _doubt(result := state.optimizer.result(), state.unchecked)
    notices = [*state.changes, edited, *state.notices, *doubt]
    return ResultSoFar(result, state.optimizer.pending, notices)


def _doubt(result: OptimizeResult, changed: list[str]) -> list[str]:
    """Mark an answer that may be of another program as no success, and return the notice."""
    if not changed or result.x is None:
        return []
    result.update(success=False, message=_OUTDATED)
    return [f"Since these calls, {listed(changed)} changed. The next run checks whether they hold."]


def file_result(path: Path, with_domains: bool) -> ResultSoFar:
    """Read any run's file, even a live one."""
    return _from_records(path, run_file.read(path), with_domains)


def _from_records(
    path: Path, records: list[Record], with_domains: bool, stopping: Stopping | None = None
) -> ResultSoFar:
    """`stopping` replaces the file's own stopping rules.

    Replaying the run is slow, so it is avoided unless the domains are wanted, or a noisy run has
    logged no answer.
    """
    header = records[0]
    with lines.interpreting(path):
        variables = list(map(_with_named_objects, header["variables"]))
        knows_constraints = STUDY in header or not header["constraints"]
        can_restore = knows_constraints and variables == header["variables"]
        lacks_answer = header["noisy"] and not any("answer" in event for event in records[1:])
        needs_restore = with_domains or len(records) == 1 or lacks_answer
        changes = list(header[STUDY]["changes"]) if STUDY in header else []
    if is_restored := can_restore and needs_restore:
        optimizer = restored(path, records)
    else:
        constraints = header["constraints"] if knows_constraints else 0
        records = [{**header, "variables": variables, "constraints": constraints}, *records[1:]]
        optimizer = new_optimizer(path, records[0])
        run_file.skim(engine_of(optimizer), path, records)
    engine = engine_of(optimizer)
    engine.stopping = stopping or engine.stopping
    outcome = engine.outcome()
    if not is_restored:
        outcome = replace(outcome, basin=run_file.noted_basin(path, records))
    return ResultSoFar(make_result(outcome, engine), optimizer.pending, changes)


def _with_named_objects(variable: Record) -> Record:
    """Replace the choices that the file could not store by text labels."""
    if "choices" not in variable:
        return variable
    choices = [
        f"<{each['object']} {number}>" if isinstance(each, dict) and "object" in each else each
        for number, each in enumerate(variable["choices"])
    ]
    return {**variable, "choices": choices}
