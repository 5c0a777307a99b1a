"""A study's saved state, brought up to date with the study file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import compress
from typing import Any

import numpy as np

from araco_opt._cli import edits
from araco_opt._cli.errors import InputError, prefix_errors
from araco_opt._cli.record import (
    STUDY,
    changed_unit,
    is_edited,
    program_changes,
    program_of,
    restored,
    study_record,
    unchecked_changes,
    with_composed_names,
)
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import warn
from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import transfer
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import snapshot
from araco_opt._saving.files import Journal, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock
from araco_opt._saving.saved_run import SavedRun
from araco_opt._space.goal import Outputs
from araco_opt._space.reading import read_points
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.results import (
    MARKED_AS_FAILED,
    numbers_in,
    read_results,
    require_same_sizes,
    with_failures,
)
from araco_opt._trials.table import FailureKind, Status, Trials
from araco_opt._words import listed

_SET_ASIDE = {
    Status.SUPERSEDED: "superseded by a later trial at that point",
    Status.OUTSIDE: "outside the bounds or constraints",
}


class IncompatibleEdit(InputError):
    """The saved calls cannot be used with the study as it stands."""


class State:
    """`optimizer` combines the saved calls with the study file's present settings.

    `notices` say which outputs of the earlier calls were read or derived again.
    """

    def __init__(self, study: Study, records: list[Record], journal: Journal | None = None) -> None:
        self._study, self._journal, self.optimizer = study, journal, study.new_optimizer()
        self.was_edited, self._opened, self._saved = False, records, records
        self.notices: list[str] = []
        self._record = study_record(study, records[0].get(STUDY) if records else None)
        if not records:
            return
        saved = SavedRun(study.state, records)
        engine, old = engine_of(self.optimizer), engine_of(optimizer := restored(saved))
        before = saved.header.get(STUDY) or self._assumed_record(old)
        self.was_edited = is_edited(study, engine, saved.header)
        if not self.was_edited:
            self.optimizer, old.stopping = optimizer, engine.stopping
            return
        try:
            assert engine.settings.goal is not None
            if old.history.nfev and (conflict := changed_unit(study, before)):
                raise InputError(conflict)
            points = old.space.to_points(old.history.trials.rows)
            trials, notices, unverified = edits.updated(
                study, engine.settings.goal, points, old.history.trials, before["outputs"]
            )
            self._record["program"] |= {f"how {name!r} is read": "" for name in unverified}
            is_timed = study.cost == TIME and TIME not in study.outputs
            if before["cost"] != study.cost or (notices and not is_timed):
                trials = trials.replace(costs=trials.durations if is_timed else self._costs(trials))
            self._continue(old, trials)
        except InputError as error:
            raise IncompatibleEdit(
                f"{study.path} has changed, and its earlier calls do not fit it. {_in_toml(error)} "
                f"Or, to start afresh, move {study.state} away."
            ) from None
        self.notices = notices if old.history.nfev else []

    @property
    def unchecked(self) -> list[str]:
        """What has changed of the program since its calls were last known to be of it."""
        return unchecked_changes(self._study, self._record)

    def adopt_program(self, check: Callable[[list[str]], None] | None) -> None:
        """Take the calls to be of today's program. If that may differ, `check` must not raise."""
        before, now = self._record["program"], program_of(self._study)
        history = engine_of(self.optimizer).history
        if before != now and history.best is not None:
            changed = program_changes(before, now)
            if check is not None:
                check(changed)
            if changed:
                sentence = f"After the first {history.nfev} calls, {listed(changed)} changed."
                self._record["changes"].append(sentence)
        self._record["program"] = now

    @property
    def changes(self) -> list[str]:
        """A sentence for each time that the program has changed during the study."""
        return list(self._record["changes"])

    @property
    def calls(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """The point and the outputs of each call."""
        engine = engine_of(self.optimizer)
        points = engine.space.to_points(engine.history.trials.rows)
        return list(zip(points, engine.history.trials.outputs, strict=True))

    def reasons_set_aside(self) -> list[str]:
        """Say for each call why it cannot be the answer, whatever its outputs, or give ""."""
        return [
            _SET_ASIDE.get(each, "") for each in engine_of(self.optimizer).history.trials.status
        ]

    def tell(self, entries: list[tuple[str, dict[str, Any], dict[str, Any], int | None]]) -> None:
        """Record trials, each as its place in the sheet, its point, its outputs and a position.

        The position is that of its pending point, since a noisy run may have equal ones.
        """
        engine, trials, positions = engine_of(self.optimizer), [], []
        like = engine.encoder.like
        for place, point, outputs, position in entries:
            with prefix_errors(place):
                trials.append(trial := self._trial(self._row(point, position), outputs, like))
            if like is None and not trial.failed[0]:
                like = trial.outputs[0]
            positions.append(-1 if position is None else position)
        engine.tell(
            engine.identified(Trials.joined(trials), np.array(positions)), were_replaced=True
        )

    def correct(self, position: int, point: dict[str, Any], outputs: dict[str, Any]) -> None:
        old = engine_of(self.optimizer)
        trials, new = (
            old.history.trials,
            self._trial(self._row(point, None), outputs, old.encoder.like),
        )
        before = trials[[position]].without("errors", "failure_kinds")
        corrected = [trials[:position], before.replace(**new.columns), trials[position + 1 :]]
        self._continue(old, Trials.joined(corrected))

    def save(self) -> None:
        assert self._journal is not None
        extra = {"random_state": None, STUDY: self._record}
        self._saved = [snapshot.first_line(engine_of(self.optimizer), **extra)]
        self._journal.rewrite(self._saved)

    def undo_save(self) -> None:
        """Put the file back as it was opened."""
        assert self._journal is not None
        self._journal.rewrite(self._opened)

    def roll_back(self) -> None:
        """Undo what a run has added to the file since `save`."""
        replace_file(self._study.state, self._saved)

    def _assumed_record(self, old: Engine) -> Record:
        """An older file does not say how its outputs were read. Assume the present settings."""
        recorded = {name for call in old.history.trials.outputs for name in call}
        outputs = {
            name: each
            for name, each in self._record["outputs"].items()
            if name in recorded and name not in self._study.derived.texts
        }
        return {**self._record, "outputs": outputs}

    def _row(self, point: dict[str, Any], position: int | None) -> np.ndarray:
        """A trial that was asked before a step was added may lie between the steps."""
        space, pending = (engine := engine_of(self.optimizer)).space, engine.pending.rows
        if position is not None:
            for key in compress(space.keys, space.between_steps(pending[[position]])[0]):
                space.retire(key, [point[key]] if key in point else [])
        with prefix_errors("", TypeError, ValueError):
            return read_points(space, point)

    def _trial(self, row: np.ndarray, outputs: Outputs, like: Outputs | None) -> Trials:
        """A sheet marks a trial as failed by NaN for all that is measured."""
        goal = engine_of(self.optimizer).settings.goal
        with prefix_errors("", TypeError, ValueError):
            trial = read_results(goal, [outputs], 1).replace(rows=row)
            require_same_sizes(goal, trial, like)
        if all(np.isnan(numbers_in(outputs[name])).all() for name in self._study.measured):
            trial = with_failures(trial, {0: MARKED_AS_FAILED}, {0: FailureKind.REPORTED})
        return trial.replace(costs=self._costs(trial)) if self._has_cost_output else trial

    @property
    def _has_cost_output(self) -> bool:
        return self._study.cost in self._study.outputs

    def _costs(self, trials: Trials) -> np.ndarray:
        """A trial by hand has no duration, so it has a cost only as an output."""
        if self._study.cost is None or not self._has_cost_output:
            return np.full(len(trials), np.nan)
        with prefix_errors("", TypeError, ValueError):
            return costs_named(self._study.cost, None, trials.without("durations"))

    def _continue(self, old: Engine, revised: Trials) -> None:
        self.optimizer = self._study.new_optimizer()
        with prefix_errors("", TypeError, ValueError):  # it refuses variables that do not fit
            transfer(engine_of(self.optimizer), old, self._study.so_far, revised)


def _in_toml(error: Exception) -> str:
    return re.sub(r"so_far=\{.*?\}", "so_far = ... among its keys", str(error))


@contextmanager
def locked_state(study: Study) -> Iterator[State]:
    """Lock the state file and yield the state. Only `State.save` writes to it.

    Short commands wait for each other. A live run holds the file itself, and is not waited for.
    """
    with ExitStack() as stack:
        stack.callback(WriteLock(study.state.with_suffix(".turn"), waits=True).release)
        try:
            journal = stack.enter_context(closing(Journal(study.state, snapshot.KIND)))
        except RuntimeError:
            raise InputError(f"{study.path} is in use by araco-opt run. Wait for it.") from None
        try:
            state = State(study, with_composed_names(journal.records), journal)
            for notice in state.notices:
                warn(notice)
            yield state
        finally:
            if not study.state.stat().st_size:  # it was created only to be locked
                study.state.unlink()
