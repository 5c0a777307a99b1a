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
from araco_opt._engine.transfer import Calls, calls_in, carry_over
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import run_file
from araco_opt._saving.files import Journal, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock
from araco_opt._space.reading import read_points
from araco_opt._table import Table
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.history import Told
from araco_opt._trials.results import Results, read_results, require_same_sizes
from araco_opt._words import listed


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
        saved = restored(study.state, records)
        engine, old = engine_of(self.optimizer), engine_of(saved)
        before = records[0].get(STUDY) or self._assumed_record(old)
        self.was_edited = is_edited(study, engine, records[0])
        if not self.was_edited:
            self.optimizer, old.stopping = saved, engine.stopping
            return
        try:
            assert engine.settings.goal is not None
            if old.history.nfev and (conflict := changed_unit(study, before)):
                raise InputError(conflict)
            calls = calls_in(old.history, old.space)
            points = old.space.to_points(old.history.calls["rows"])
            calls.results, notices, unverified = edits.updated(
                study, engine.settings.goal, points, calls.results, before["outputs"]
            )
            self._record["program"] |= {f"how {name!r} is read": "" for name in unverified}
            is_timed = study.cost == TIME and TIME not in study.outputs
            if before["cost"] != study.cost or (notices and not is_timed):
                calls.costs = calls.durations if is_timed else self._costs(calls.results)
            self._continue(old, calls)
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
        points = engine.space.to_points(engine.history.calls["rows"])
        return list(zip(points, engine.history.outputs, strict=True))

    def reasons_set_aside(self) -> list[str]:
        """Say for each call why it cannot be the answer, whatever its outputs, or give ""."""
        history = engine_of(self.optimizer).history
        reasons = "superseded by a later trial at that point", "outside the bounds or constraints"
        return list(np.select([history.superseded(), ~history.calls["allowed"]], reasons, ""))

    def tell(self, trials: list[tuple[str, dict[str, Any], dict[str, Any], int | None]]) -> None:
        """Record trials, each as its place in the sheet, its point, its outputs and a position.

        The position is that of its pending point, since a noisy run may have equal ones.
        """
        engine, calls, answered = engine_of(self.optimizer), [], []
        like = engine.encoder.like
        own: list[np.ndarray] = []
        for place, point, outputs, position in trials:
            with prefix_errors(place):
                rows, results = self._row(point, position), self._read(outputs, like)
                calls.append(Told(rows, *results, costs=self._costs(results)))
            if like is None and results.outputs and not np.isnan(results.values[0]):
                like = results.outputs[0]
            answered.append(len(engine.pending) + len(own) if position is None else position)
            if position is None:
                own.append(rows[0])
        engine.hold(np.reshape(own, (-1, len(engine.space.keys))))
        engine.tell(Told.joined(calls), np.array(answered))

    def correct(self, position: int, point: dict[str, Any], outputs: dict[str, Any]) -> None:
        old = engine_of(self.optimizer)
        history, new = old.history, self._read(outputs, old.encoder.like)
        columns = {name: column.copy() for name, column in history.calls.columns().items()}
        columns["rows"][position] = self._row(point, None)[0]
        columns["values"][position] = new.values[0]
        if (costs := self._costs(new)) is not None:
            columns["costs"][position] = costs[0]
        history.calls = Table(**columns)
        history.outputs[position : position + 1] = new.outputs or ()
        history.errors.pop(position, None)
        history.errors |= {position + row: text for row, text in new.errors.items()}
        self._continue(old, calls_in(history, old.space))

    def save(self) -> None:
        assert self._journal is not None
        extra = {"random_state": None, STUDY: self._record}
        self._saved = [run_file.snapshot(engine_of(self.optimizer), **extra)]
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
        recorded = {name for call in old.history.outputs for name in call}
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

    def _read(self, outputs: dict[str, Any], like: dict[str, Any] | None) -> Results:
        goal = engine_of(self.optimizer).settings.goal
        with prefix_errors("", TypeError, ValueError):
            require_same_sizes(goal, results := read_results(goal, [outputs], 1), like)
        return results

    def _costs(self, results: Results) -> np.ndarray | None:
        """A trial by hand has no duration, so it has a cost only as an output."""
        name = self._study.cost
        with prefix_errors("", TypeError, ValueError):
            return (
                costs_named(name, None, results) if name and name in self._study.outputs else None
            )

    def _continue(self, old: Engine, calls: Calls) -> None:
        self.optimizer = self._study.new_optimizer()
        engine = engine_of(self.optimizer)
        engine.rng.bit_generator.state = old.rng.bit_generator.state
        with prefix_errors("", TypeError, ValueError):  # it refuses variables that do not fit
            carry_over(engine, old, self._study.so_far, calls)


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
            journal = stack.enter_context(closing(Journal(study.state, run_file.KIND)))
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
