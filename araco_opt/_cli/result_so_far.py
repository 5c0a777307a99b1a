"""A run's result so far, read without a lock and without writing anything."""

from __future__ import annotations

from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from araco_opt._cli.record import (
    STUDY,
    restored,
    with_composed_names,
)
from araco_opt._cli.state import IncompatibleEdit, State
from araco_opt._cli.study import Study
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._optimizer.result import make_result
from araco_opt._saving import lines
from araco_opt._saving.saved_run import SavedRun
from araco_opt._saving.snapshot import KIND
from araco_opt._words import listed

_OUTDATED = "These are the results of the study as it was before it changed."


class ResultSoFar(NamedTuple):
    """A run's result so far, its pending points, and what its reader should know."""

    result: OptimizeResult
    pending: Any
    notices: list[str]


def study_result(study: Study) -> ResultSoFar:
    """Judge the saved calls by the study as it stands."""
    optimizer = study.new_optimizer()
    if not (study.state.exists() and study.state.stat().st_size):
        return ResultSoFar(optimizer.result(), [], [])
    records = with_composed_names(list(lines.read(study.state, KIND)))
    try:
        state = State(study, records)
    except IncompatibleEdit as error:
        result, pending, changes = file_result(SavedRun(study.state, records))
        result.update(success=False, message=_OUTDATED)
        return ResultSoFar(result, pending, [*changes, str(error)])
    result, notices = state.optimizer.result(), state.changes
    if state.was_edited:
        notices.append(f"{study.path.name} has changed. The calls are judged by it as it stands.")
    notices += state.notices + _doubt(result, state.unchecked)
    return ResultSoFar(result, state.optimizer.pending, notices)


def _doubt(result: OptimizeResult, changed: list[str]) -> list[str]:
    """Mark an answer that may be of another program as no success, and return the notice."""
    if not changed or result.x is None:
        return []
    result.update(success=False, message=_OUTDATED)
    return [f"Since these calls, {listed(changed)} changed. The next run checks whether they hold."]


def file_result(saved: SavedRun) -> ResultSoFar:
    """Show any run's file, without the functions and objects that it cannot hold."""
    saved.use_stand_ins(for_constraints=STUDY not in saved.header)
    engine = engine_of(optimizer := restored(saved))
    with lines.interpreting(saved.path):
        changes = list(saved.header[STUDY]["changes"]) if STUDY in saved.header else []
    result = make_result(saved.as_it_ended(engine.outcome()), engine)
    return ResultSoFar(result, optimizer.pending, changes)
