"""A study's saved state. This is the one part of the command that works on engines and files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import AracoOptimizer
from araco_opt._cli.study import Study
from araco_opt._engine.carrying import Calls, calls_in, carry_over
from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Told
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._optimizer.result import make_result
from araco_opt._optimizer.warm_start import for_goal
from araco_opt._saving import lines, run_file, schema
from araco_opt._saving.files import Journal, replace_file
from araco_opt._saving.lines import Record
from araco_opt._space.costs import costs_named
from araco_opt._space.outputs import Results, read_results, require_same_sizes
from araco_opt._space.reading import read_points
from araco_opt._table import Table


class State:
    """`optimizer` combines the saved calls with the study file's present settings."""

    def __init__(self, study: Study, journal: Journal) -> None:
        self._study, self._journal, self.optimizer = study, journal, study.new_optimizer()
        self.was_edited, self._saved = False, journal.records
        if not journal.records:
            return
        saved = _restored(study.state, journal.records)
        engine, old = engine_of(self.optimizer), engine_of(saved)
        self.was_edited = schema.identity(engine) != schema.identity(old)
        if not self.was_edited:
            self.optimizer, old.stopping = saved, engine.stopping
            return
        try:
            self._continue(old, for_goal(calls_in(old.history, old.space), engine.settings.goal))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{study.path} has changed, and its earlier calls do not fit it. {_in_toml(error)} "
                f"Or, to start afresh, move {study.state} away."
            ) from None

    @property
    def calls(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """The point and the outputs of each call."""
        engine = engine_of(self.optimizer)
        points = engine.space.to_points(engine.history.calls["rows"])
        return list(zip(points, engine.history.outputs, strict=True))

    def allows(self, position: int) -> bool:
        """Tell whether a call lies within the bounds."""
        return bool(engine_of(self.optimizer).history.calls["allowed"][position])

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
        self._saved = [run_file.snapshot(engine_of(self.optimizer), random_state=None)]
        self._journal.rewrite(self._saved)

    def roll_back(self) -> None:
        """Undo what a run has added to the file since `save`."""
        replace_file(self._study.state, self._saved)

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
    """Lock the state file and yield the state. Only `State.save` writes to it."""
    try:
        journal = Journal(study.state, run_file.KIND)
    except RuntimeError:
        raise ValueError(f"{study.path} is in use by another araco-opt. Wait for it.") from None
    with closing(journal):
        try:
            yield State(study, journal)
        finally:
            if not study.state.stat().st_size:  # it was created only to be locked
                study.state.unlink()


def read_status(path: Path, with_domains: bool) -> tuple[OptimizeResult, int]:
    """Return the result so far and the number of pending points of any run's file, even a live one.

    Replaying the run is slow, so it is avoided unless the domains are wanted, or a noisy run has
    logged no answer.
    """
    records = run_file.read(path)
    header = records[0]
    with lines.interpreting(path):
        variables = list(map(_with_named_objects, header["variables"]))
        can_restore = not header["constraints"] and variables == header["variables"]
        lacks_answer = header["noisy"] and not any("answer" in event for event in records[1:])
        needs_restore = with_domains or len(records) == 1 or lacks_answer
    if can_restore and needs_restore:
        optimizer = _restored(path, records)
        return optimizer.result(), len(optimizer.pending)
    records[0] = {**header, "variables": variables, "constraints": 0}
    optimizer = _new_optimizer(path, records[0])
    run_file.skim(engine := engine_of(optimizer), path, records)
    outcome = replace(engine.outcome(), basin=run_file.noted_basin(path, records))
    return make_result(outcome, engine), len(optimizer.pending)


def _new_optimizer(path: Path, header: Record) -> AracoOptimizer:
    return AracoOptimizer(**run_file.arguments(path, header, {}, None))


def _restored(path: Path, records: list[Record]) -> AracoOptimizer:
    optimizer = _new_optimizer(path, records[0])
    run_file.restore(engine_of(optimizer), path, records, "")
    return optimizer


def _with_named_objects(variable: Record) -> Record:
    """Replace the choices that the file could not store by text labels."""
    if "choices" not in variable:
        return variable
    choices = [
        f"<{each['object']} {number}>" if isinstance(each, dict) and "object" in each else each
        for number, each in enumerate(variable["choices"])
    ]
    return {**variable, "choices": choices}
