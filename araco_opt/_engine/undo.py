"""Make a step of an engine happen wholly or not at all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from araco_opt._engine.engine import Engine


@contextmanager
def undone_on_error(engine: Engine) -> Iterator[None]:
    """If the block raises, put the engine back as it was. No trial is copied for that."""
    history, generator = engine.history.copy(), engine.rng.bit_generator.state
    # The other attributes are replaced when they change, or else are made anew below.
    attributes = vars(engine) | {"pending": copy(engine.pending), "stopping": copy(engine.stopping)}
    measured, iterations = engine.encoder.layout.measured, engine.strategy.iterations
    strategy = engine.strategy.snapshot()
    subsearch = None if engine.subsearch is None else engine.subsearch.snapshot()
    try:
        yield
    except BaseException:
        engine.adopt(history, None, iterations, measured)
        engine.restore_search(strategy, subsearch)
        made_anew = "history", "encoder", "corrections", "strategy", "subsearch"
        vars(engine).update(attributes | {name: getattr(engine, name) for name in made_anew})
        engine.rng.bit_generator.state = generator
        raise
