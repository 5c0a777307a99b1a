"""A run's file: a snapshot, and in a checkpoint, the events since."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.subsearch import Subsearch
from araco_opt._saving import guided_state, lines, schema, version1
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.continuation import continues
from araco_opt._saving.files import keep_copy, records_in, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import as_searched, is_searched_alike, rebuild_variables
from araco_opt._space.goal import Goal, SumOfSquares, parse_goal
from araco_opt._space.parsing import Variables
from araco_opt._space.space import Space
from araco_opt._strategies.protocol import BasinSummary
from araco_opt._trials.history import History, Told
from araco_opt._trials.pending import Pending

KIND = "run"
_ARGUMENTS = ("strategy", "noisy", "params", "batch_size")


def save(engine: Engine, path: Path) -> Path | None:
    """Return the name under which the old file was kept, if it has results that the run lacks."""
    records, kept = records_in(path, KIND), None
    content = snapshot(engine)
    if records and not _has_results_of(engine, path, records):
        kept = keep_copy(path)
    replace_file(path, [content])
    return kept


def read(path: Path) -> list[Record]:
    return lines.parse(path, path.read_bytes(), KIND)[0]


def arguments(path: Path, header: Record, given: Variables, constraints: Any) -> dict[str, Any]:
    """Return the arguments of an optimizer that the file can be restored into."""
    with lines.interpreting(path):
        if header["constraints"] and constraints is None:
            raise ValueError(
                f"The run in {path} has constraints, which a file cannot hold. Give them again: "
                "load(path, constraints=...)."
            )
        variables = rebuild_variables(header["variables"], given)
        return {
            "domain": list(variables.values()) if 0 in variables else variables,
            "constraints": constraints,
            **schema.read_goal(header),
            **{name: header[name] for name in _ARGUMENTS},
        }


def has_unstated_gaps(path: Path, records: list[Record], variables: Variables) -> bool:
    """Tell whether an earlier release, which had no `nan_policy`, took NaN residuals for gaps."""
    with lines.interpreting(path):
        objective = schema.read_goal(records[0])["objective"]
    if "nan_policy" in records[0] or not isinstance(objective, SumOfSquares):
        return False
    calls = _calls_in(path, records, variables)[0].usable().outputs or ()
    return any(np.isnan(Goal(objective, {}).residuals(outputs)).any() for outputs in calls)


def restore(engine: Engine, path: Path, records: list[Record], hint: str) -> bool:
    """Bring a new engine to where the records end. Tell whether its constraints judge otherwise."""
    with lines.interpreting(path):
        schema.require_same_run(path, records[0], engine, hint)
        header, *events = _upgraded(records, engine)
        _take_up_snapshot(engine, header)
        for event in events:
            _replay(engine, event)
    if engine.fits_constraints():
        return False
    engine.judge_anew(engine.strategy.iterations)
    return True


def skim(engine: Engine, path: Path, records: list[Record]) -> None:
    """Bring a new engine's records to where the records end, quickly, by asking nothing again.

    The strategy is rebuilt, so it lacks the run's domains. Under noise, the answer is the last
    that the run has noted, or else the new strategy's guess.
    """
    width = len(engine.space.keys)
    with lines.interpreting(path):
        header, *events = _upgraded(records, engine)
        _take_up_snapshot(engine, {**header, "search": None})
        out = list(engine.pending.take_all()[0])
        told = [schema.read_told(event, width) for event in events if "tell" in event]
        estimates = [schema.read_answer(event["answer"]) for event in events if "answer" in event]
        for event in events:
            if "ask" in event:
                out += list(schema.read_rows(event["ask"], width))
            elif "stopping" in event:
                engine.stopping = schema.read_stopping(event)
    pending = Counter(row.tobytes() for row in out)
    if told:
        engine.tell(calls := Told.joined(told))
        pending -= Counter(row.tobytes() for row in calls.rows)
        if estimates:
            engine.adopt(engine.history, estimates[-1], engine.strategy.iterations)
        elif engine.settings.noisy:
            engine.rebuild_strategy(engine.strategy.iterations)
    engine.hold(np.frombuffer(b"".join(pending.elements())).reshape(-1, width))
    engine.history.domains = engine.history.domains.only(slice(0))


def noted_basin(path: Path, records: list[Record]) -> BasinSummary | None:
    """Return what a run noted of its best basin as it ended, unless results have come since."""
    with lines.interpreting(path):
        events = [event for event in records[1:] if "tell" in event or "basin" in event]
        return BasinSummary(**events[-1]["basin"]) if events and "basin" in events[-1] else None


def read_calls(path: Path, successors: Variables) -> tuple[History, Space]:
    """Return a run's calls, and the space of their rows. Nothing is replayed."""
    return _calls_in(path, read(path), successors)


def _calls_in(path: Path, records: list[Record], successors: Variables) -> tuple[History, Space]:
    with lines.interpreting(path):
        space = Space(rebuild_variables(records[0]["variables"], {}, successors))
        header, *events = version1.upgrade_run(records, space) if _is_old(records) else records
        schema.read_retired(header, space)
        history, _, iterations = schema.read_history(header, len(space.keys))
        for event in events:
            if "tell" in event:
                history.log(schema.read_told(event, len(space.keys)), True, iterations)
        saved = schema.read_goal(header)
        goal = parse_goal(saved["objective"], saved["subject_to"], "minimize")[0]
        encoder = Encoder(goal, 1)  # events hold calls as they were before the engine judged them
        encoder.note(history.with_errors())
        history.revise(encoder.judged(history.with_errors()))
    return history, space


def _upgraded(records: list[Record], engine: Engine) -> list[Record]:
    if not _is_old(records):
        return records
    space = Space(as_searched(records[0]["variables"], engine.space.variables))
    return version1.upgrade_run(records, space)


def _is_old(records: list[Record]) -> bool:
    return bool(records[0]["version"] == 1)


def _has_results_of(engine: Engine, path: Path, records: list[Record]) -> bool:
    try:
        history, space = _calls_in(path, records, engine.space.variables)
    except ValueError:  # its choices are objects, and not those of this run
        return False
    return continues(engine, history, space)


def snapshot(engine: Engine, **extra: Any) -> Record:
    strategy, layout = engine.strategy, engine.encoder.layout
    return lines.header(
        KIND,
        **schema.identity(engine),
        **schema.write_retired(engine.space),
        **extra,
        batch_size=engine.batch_size,
        **schema.write_stopping(engine.stopping),
        **schema.write_history(engine.history, engine.answer(), strategy.iterations),
        pending=schema.write_array(engine.pending.rows),
        unasked=schema.write_array(engine.unasked),
        sizes={"calls": layout.sized_calls, "largest": schema.write_array(layout.seen_sizes)},
        generator=engine.rng.bit_generator.state,
        search={
            "version": strategy.state_version,
            "pending": encode(engine.pending.coordinates),
            "ran_dry": engine.ran_dry,
            "state": encode(strategy.snapshot()),
            **({"subsearch": encode(engine.subsearch.snapshot())} if engine.subsearch else {}),
        },
    )


def _take_up_snapshot(engine: Engine, header: Record) -> None:
    width = len(engine.space.keys)
    history, answer, iterations = schema.read_history(header, width)
    schema.read_retired(header, engine.space)
    if sizes := header.get("sizes"):
        layout = engine.encoder.layout
        layout.sized_calls, layout.seen_sizes = (
            sizes["calls"],
            schema.read_array(sizes["largest"]),
        )
    engine.adopt(history, answer, iterations)
    engine.stopping = schema.read_stopping(header)
    engine.unasked = schema.read_rows(header["unasked"], width)
    engine.rng.bit_generator.state = header["generator"]
    pending, search = schema.read_rows(header["pending"], width), header.get("search")
    alike = is_searched_alike(header["variables"], engine.space.variables)
    if alike and search:
        with suppress(KeyError, TypeError, ValueError):  # it does not fit after all
            version = search["version"]
            if (state := _strategy_state(engine, version, decode(search["state"]))) is not None:
                engine.strategy.restore(state)
                engine.inform_strategy()
                if "subsearch" in search:
                    saved = decode(search["subsearch"])
                    saved["strategy"] = _strategy_state(engine, version, saved["strategy"])
                    engine.subsearch = Subsearch.restored(engine.space, engine.strategy, saved)
                engine.pending = Pending(pending, decode(search["pending"]))
                engine.ran_dry = search["ran_dry"]
                return
    engine.hold(pending)
    engine.rebuild_strategy(iterations)


def _strategy_state(engine: Engine, version: int, state: Record) -> Record | None:
    """Return the saved state in the strategy's present version, or None if it cannot be."""
    settings, present = engine.settings, engine.strategy.state_version
    if settings.strategy == "guided" and version < present:
        return guided_state.upgrade(state, version, engine.space.search_space, settings.sign)
    return state if version == present else None


def _replay(engine: Engine, event: Record) -> None:
    width = len(engine.space.keys)
    if "ask" in event:
        before = engine.clock
        if "clock" in event:
            engine.expect_costs(*decode(event["clock"]))
        engine.ask_again(schema.read_rows(event["ask"], width))
        engine.clock = before
    elif "tell" in event:
        engine.tell(schema.read_told(event, width))
    else:
        engine.stopping = schema.read_stopping(event)
