"""A study's saved state, brought up to date with the study file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from araco_opt._cli import edits
from araco_opt._cli.record import (
    STUDY,
    changed_unit,
    is_edited,
    program_changes,
    program_of,
    restored,
    study_record,
    unchecked_changes,
)
from araco_opt._cli.study import Study
from araco_opt._cli.words import listed, warn
from araco_opt._engine.carrying import Calls, calls_in, carry_over
from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Told
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import run_file
from araco_opt._saving.files import Journal, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock
from araco_opt._space.costs import TIME, costs_named
from araco_opt._space.outputs import Results, read_results, require_same_sizes
from araco_opt._space.reading import read_points
from araco_opt._table import Table


class IncompatibleEdit(ValueError):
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
                raise ValueError(conflict)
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
        except (TypeError, ValueError) as error:
            raise IncompatibleEdit(
                f"{study.path} has changed, and its earlier calls do not fit it. {_in_toml(error)} "
                f"Or, to start afresh, move {study.state} away."
            ) from None
        self.notices = notices if old.history.nfev else []

    @property
    def unchecked(self) -> list[str]:
        """What has changed of the program since its calls were last known to be of it."""
        return unchecked_changes(self._study, self._record)

    def adopt_program(self, check: Callable[[list[str]], None]) -> None:
        """Take the calls to be of today's program. If that may differ, `check` must not raise."""
        before, now = self._record["program"], program_of(self._study)
        history = engine_of(self.optimizer).history
        if before != now and history.best is not None:
            check(changed := program_changes(before, now))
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

    def why_set_aside(self, position: int) -> str:
        """Say why a call cannot be the answer, whatever its outputs, or return ""."""
        history = engine_of(self.optimizer).history
        if history.calls["allowed"][position]:
            return ""
        if history.superseded()[position]:
            return "superseded by a later trial at the same point"
        return "outside the bounds or constraints"

    def tell(self, point: dict[str, Any], outputs: dict[str, Any], answered: int | None) -> None:
        """Record a result. `answered` is the position of its pending point, if it has one.

        A position is needed because a noisy run may have equal pending points.
        """
        engine = engine_of(self.optimizer)
        rows, results = read_points(engine.space, point), self._read(outputs)
        if answered is None:
            answered = len(engine.pending)
            engine.hold(rows)
        engine.tell(Told(rows, *results, costs=self._costs(results)), np.array([answered]))

    def correct(self, position: int, point: dict[str, Any], outputs: dict[str, Any]) -> None:
        old = engine_of(self.optimizer)
        history, new = old.history, self._read(outputs)
        columns = {name: column.copy() for name, column in history.calls.columns().items()}
        columns["rows"][position] = read_points(old.space, point)[0]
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

    def _read(self, outputs: dict[str, Any]) -> Results:
        encoder = engine_of(self.optimizer).encoder
        results = read_results(encoder.goal, [outputs], 1)
        require_same_sizes(encoder.goal, results, encoder.like)
        return results

    def _costs(self, results: Results) -> np.ndarray | None:
        """A trial by hand has no duration, so it has a cost only as an output."""
        name = self._study.cost
        return costs_named(name, None, results) if name and name in self._study.outputs else None

    def _continue(self, old: Engine, calls: Calls) -> None:
        self.optimizer = self._study.new_optimizer()
        engine = engine_of(self.optimizer)
        engine.rng.bit_generator.state = old.rng.bit_generator.state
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
            raise ValueError(f"{study.path} is in use by araco-opt run. Wait for it.") from None
        try:
            state = State(study, journal.records, journal)
            for notice in state.notices:
                warn(notice)
            yield state
        finally:
            if not study.state.stat().st_size:  # it was created only to be locked
                study.state.unlink()
