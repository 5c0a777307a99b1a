"""A snapshot: all that an engine needs, besides its settings, to go on exactly where it was."""

from __future__ import annotations

from typing import Any

from araco_opt._engine.engine import Engine
from araco_opt._saving import archive, guided_state, lines, schema
from araco_opt._saving.codec import decode, encode, read_array, read_rows, write_array
from araco_opt._saving.lines import Record
from araco_opt._saving.trials import read_trials, write_trials
from araco_opt._trials.history import History
from araco_opt._trials.pending import Pending

KIND = "run"


def first_line(engine: Engine, **extra: Any) -> Record:
    """Return a whole run as one record."""
    return lines.header(
        KIND,
        **schema.identity(engine),
        **schema.write_retired(engine.space),
        **write_related(engine),
        **extra,
        batch_size=engine.batch_size,
        **write(engine, engine.history),
    )


def write_related(engine: Engine) -> Record:
    sources = [write_trials(source.trials) for source in engine.related]
    return {"related": sources} if sources else {}


def write(engine: Engine, history: History) -> Record:
    """`history` is the part of the engine's that the file still lacks."""
    strategy, pending = engine.strategy, engine.pending
    calls, largest = engine.encoder.layout.measured
    basin = strategy.best_basin()
    search = {
        "version": strategy.state_version,
        "pending": encode(pending.coordinates),
        "ran_dry": engine.ran_dry,
        "state": encode(archive.with_ids(strategy.snapshot(), engine, engine.space)),
    }
    if engine.subsearch is not None:
        state = engine.subsearch.snapshot()
        inner = archive.with_ids(state["strategy"], engine, engine.subsearch.space)
        search["subsearch"] = encode(state | {"strategy": inner})
    return {
        **schema.write_stopping(engine.stopping),
        **schema.write_history(history, engine.answer(), strategy.iterations),
        "stop_reason": engine.stop_reason,
        "basin": basin and basin._asdict(),
        "pending": write_trials(pending.at(slice(None))),
        "next_trial": pending.next_id,
        "unasked": write_array(engine.unasked),
        "sizes": {"calls": calls, "largest": write_array(largest)},
        "generator": engine.rng.bit_generator.state,
        "search": search,
    }


def take_up_records(engine: Engine, snapshot: Record, history: History) -> None:
    """Take up all but the search, which must then be restored or rebuilt."""
    width, sizes = len(engine.space.keys), snapshot.get("sizes")
    measured = (sizes["calls"], read_array(sizes["largest"])) if sizes else None
    engine.adopt(history, schema.read_answer(snapshot.get("answer")), snapshot["nit"], measured)
    engine.stopping = schema.read_stopping(snapshot)
    engine.unasked = read_rows(snapshot["unasked"], width)
    engine.rng.bit_generator.state = snapshot["generator"]
    pending = read_trials(snapshot["pending"], width)
    engine.pending = Pending.none(engine.space)
    engine.pending.next_id = snapshot["next_trial"]
    engine.hold(pending.rows, pending.ids)


def restore_search(engine: Engine, search: Record) -> bool:
    """Return False for a search that by design follows from its trials alone."""
    state = _strategy_state(engine, search["version"], decode(search["state"]))
    if state is None:
        return False
    subsearch = decode(search.get("subsearch"))
    if subsearch is not None:
        inner = _strategy_state(engine, search["version"], subsearch["strategy"])
        space = engine.space.with_fixed(dict(subsearch["fixed"]))
        subsearch["strategy"] = archive.with_observations(inner, engine, space)
    engine.restore_search(archive.with_observations(state, engine, engine.space), subsearch)
    engine.pending.coordinates, engine.ran_dry = decode(search["pending"]), search["ran_dry"]
    return True


def _strategy_state(engine: Engine, version: int, state: Record) -> Any:
    if version == engine.strategy.state_version:
        return state
    if engine.settings.strategy != "guided" or version > engine.strategy.state_version:
        raise ValueError(f"its version {version} is unknown")
    space, settings = engine.space.search_space, engine.settings
    return guided_state.upgrade(state, version, space, settings.sign, bool(settings.noisy))
