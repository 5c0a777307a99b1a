"""A run's file: a snapshot, and in a checkpoint, the events since."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Told
from araco_opt._engine.pending import Pending
from araco_opt._saving import lines, schema, version1
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.files import Journal, records_in, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import as_searched, is_searched_alike, rebuild_domain
from araco_opt._space.parsing import Variables
from araco_opt._space.space import Space

_KIND = "run"
_ARGUMENTS = ("strategy", "direction", "noisy", "params", "batch_size")


def save(engine: Engine, path: Path) -> None:
    records = records_in(path, _KIND)
    with lines.interpreting(path):
        if _holds_checkpointed_results(records):  # which may have taken days
            schema.require_same_run(path, records[0], engine)
    replace_file(path, [_snapshot(engine)])


def read(path: Path) -> list[Record]:
    return lines.parse(path, path.read_bytes(), _KIND)[0]


def arguments(path: Path, header: Record, given: Variables, constraints: Any) -> dict[str, Any]:
    """Return the arguments of an optimizer that the file can be restored into."""
    with lines.interpreting(path):
        if header["constraints"] and constraints is None:
            raise ValueError(
                f"The run in {path} has constraints, which a file cannot hold. Give them again: "
                "load(path, constraints=...)."
            )
        return {
            "domain": rebuild_domain(header["variables"], given),
            "constraints": constraints,
            **schema.read_goal(header),
            **{name: header[name] for name in _ARGUMENTS},
        }


def restore(engine: Engine, path: Path, records: list[Record]) -> None:
    """Bring a new engine to where the records end."""
    with lines.interpreting(path):
        schema.require_same_run(path, records[0], engine)
        if records[0]["version"] == 1:
            space = Space(as_searched(records[0]["variables"], engine.space.variables))
            records = version1.upgrade_run(records, space)
        _take_up_snapshot(engine, records[0])
        for event in records[1:]:
            _replay(engine, event)


class Checkpoint:
    """The journal of a live run. It starts a new file, or brings the engine to its end."""

    def __init__(self, path: Path, engine: Engine, seed: list[Any] | None) -> None:
        self._journal = Journal(path, _KIND)
        try:
            if self._journal.records:
                self._resume(engine, seed)
            else:
                self._journal.append(_snapshot(engine, random_state=seed))
        except BaseException:
            self.close()
            raise

    def log_ask(self, rows: np.ndarray) -> None:
        self._journal.append({"ask": schema.write_array(rows)}, sync=False)

    def log_tell(self, told: Told) -> None:
        event = {
            "tell": schema.write_array(told.rows),
            "values": schema.write_array(told.values),
            "errors": list(told.errors.items()),
        }
        if told.outputs is not None:
            event["outputs"] = schema.write_outputs(told.outputs)
        self._journal.append(event)

    def discard_logged(self) -> None:
        self._journal.discard_appended()

    def close(self) -> None:
        self._journal.close()

    def _resume(self, engine: Engine, seed: list[Any] | None) -> None:
        journal, header, stopping = self._journal, self._journal.records[0], engine.stopping
        saved_seed = header.get("random_state")
        if seed is not None and saved_seed is not None:
            lines.require_same(journal.path, header, {"random_state": seed})
        restore(engine, journal.path, journal.records)
        if header["version"] < lines.VERSION:
            journal.rewrite([_snapshot(engine, random_state=saved_seed)])
        if engine.stopping != stopping:
            journal.append(schema.write_stopping(stopping))
        engine.stopping = stopping


def _holds_checkpointed_results(records: list[Record]) -> bool:
    if len(records) == 1 and "random_state" in records[0]:  # an upgrade has folded the events in
        return bool(records[0].get("nfev"))
    return len(records) > 1


def _snapshot(engine: Engine, **extra: Any) -> Record:
    strategy, ranking = engine.strategy, engine.judge.ranking
    return lines.header(
        _KIND,
        **schema.identity(engine),
        **extra,
        batch_size=engine.batch_size,
        **schema.write_stopping(engine.stopping),
        **schema.write_books(engine.history, engine.answer(), strategy.iterations),
        pending=schema.write_array(engine.pending.rows),
        unasked=schema.write_array(engine.unasked),
        sizes={"calls": ranking.sized_calls, "largest": schema.write_array(ranking.seen_sizes)},
        generator=engine.rng.bit_generator.state,
        search={
            "version": strategy.state_version,
            "pending": encode(engine.pending.coordinates),
            "ran_dry": engine.ran_dry,
            "state": encode(strategy.snapshot()),
        },
    )


def _take_up_snapshot(engine: Engine, header: Record) -> None:
    width = len(engine.space.keys)
    history, answer, iterations = schema.read_books(header, width)
    if sizes := header.get("sizes"):
        ranking = engine.judge.ranking
        ranking.sized_calls, ranking.seen_sizes = (
            sizes["calls"],
            schema.read_array(sizes["largest"]),
        )
    engine.adopt(history, answer, iterations)
    engine.stopping = schema.read_stopping(header)
    engine.unasked = schema.read_rows(header["unasked"], width)
    engine.rng.bit_generator.state = header["generator"]
    pending, search = schema.read_rows(header["pending"], width), header.get("search")
    alike = is_searched_alike(header["variables"], engine.space.variables)
    if alike and search and search.get("version") == engine.strategy.state_version:
        with suppress(KeyError, TypeError, ValueError):  # it does not fit after all
            engine.strategy.restore(decode(search["state"]))
            engine.pending = Pending(pending, decode(search["pending"]))
            engine.ran_dry = search["ran_dry"]
            return
    engine.pending = Pending(pending, engine.space.to_coordinates(pending))
    engine.rebuild_strategy(iterations)


def _replay(engine: Engine, event: Record) -> None:
    width = len(engine.space.keys)
    if "ask" in event:
        engine.ask_again(schema.read_rows(event["ask"], width))
    elif "tell" in event:
        rows, values = schema.read_rows(event["tell"], width), schema.read_array(event["values"])
        outputs = schema.read_outputs(event["outputs"]) if "outputs" in event else None
        engine.tell(Told(rows, values, dict(event["errors"]), outputs))
    else:
        engine.stopping = schema.read_stopping(event)
