"""Save and load an optimizer: a snapshot of its state, then the events since."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from araco_opt._optimizer.history import History
from araco_opt._optimizer.pending import Pending
from araco_opt._optimizer.stopping import LIMITS
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.files import records_in, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import describe_variables, rebuild_domain
from araco_opt._space.parsing import parse_variables
from araco_opt._strategies import STATE_CLASSES
from araco_opt._table import Table

if TYPE_CHECKING:
    from araco_opt._optimizer.optimizer import AracoOptimizer

KIND = "run"
_CLASSES = (History, Table, Pending, *STATE_CLASSES)


def identity(optimizer: AracoOptimizer) -> Record:
    """Return what a file and a run must share for one to continue the other."""
    return {
        "variables": describe_variables(optimizer._space.variables),
        "constraints": len(optimizer._space.constraints),
        **optimizer._settings(),
    }


def snapshot(optimizer: AracoOptimizer, **extra: Any) -> Record:
    state = {
        "generator": optimizer._rng.bit_generator.state,
        "first_rows": optimizer._first_rows,
        "pending": optimizer._pending,
        "history": optimizer._history,
        "strategy": optimizer._strategy.state,
        "ran_dry": optimizer._ran_dry,
    }
    return lines.header(
        KIND,
        **identity(optimizer),
        **extra,
        batch_size=optimizer._batch_size,
        **limits_event(optimizer),
        state={name: encode(value) for name, value in state.items()},
    )


def restore(optimizer: AracoOptimizer, path: Path, records: list[Record]) -> None:
    """Bring a new optimizer to where the records end."""
    with lines.interpreting(path):
        lines.require_same(path, records[0], identity(optimizer))
        state = {name: decode(value, _CLASSES) for name, value in records[0]["state"].items()}
        optimizer._rng.bit_generator.state = state["generator"]
        optimizer._first_rows, optimizer._ran_dry = state["first_rows"], state["ran_dry"]
        optimizer._pending, optimizer._history = state["pending"], state["history"]
        optimizer._strategy.restore(state["strategy"])
        apply_limits(optimizer, records[0])
        _replay(optimizer, records[1:])


def save(optimizer: AracoOptimizer, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    if len(records := records_in(path, KIND)) > 1:  # a checkpoint, which may hold days of results
        with lines.interpreting(path):
            lines.require_same(path, records[0], identity(optimizer))
    replace_file(path, snapshot(optimizer))


def load(
    kind: type[AracoOptimizer], path: str | os.PathLike[str], domain: Any, constraints: Any
) -> AracoOptimizer:
    path = Path(path)
    records, _ = lines.parse(path, path.read_bytes(), KIND)
    saved = records[0]
    with lines.interpreting(path):
        if saved["constraints"] and constraints is None:
            raise ValueError(
                f"The run in {path} has constraints, which a file cannot hold. Give them again: "
                "load(path, constraints=...)."
            )
        optimizer = kind(
            rebuild_domain(
                saved["variables"], {} if domain is None else parse_variables(domain, None)
            ),
            constraints=constraints,
            **{
                name: saved[name]
                for name in ("strategy", "direction", "noisy", "params", "batch_size")
            },
        )
    restore(optimizer, path, records)
    return optimizer


def ask_event(rows: np.ndarray) -> Record:
    return {"ask": rows.tolist()}


def tell_event(rows: np.ndarray, values: np.ndarray, errors: dict[int, str]) -> Record:
    return {
        "tell": rows.tolist(),
        "values": [None if np.isnan(value) else value for value in values.tolist()],
        "errors": list(errors.items()),
    }


def limits_event(optimizer: AracoOptimizer) -> Record:
    return {"limits": {name: getattr(optimizer, name) for name in LIMITS}}


def apply_limits(optimizer: AracoOptimizer, event: Record) -> None:
    for name in LIMITS:
        setattr(optimizer, name, event["limits"][name])


def _replay(optimizer: AracoOptimizer, events: list[Record]) -> None:
    """Ask and tell again, which takes the strategy through the same states.

    Another release or machine may round otherwise and ask other points. The recorded ones then
    take their place, so the sequence changes but no result is lost.
    """
    for event in events:
        if "ask" in event:
            recorded, first = np.array(event["ask"], dtype=float), len(optimizer._pending)
            if not np.array_equal(optimizer._hand_out(len(recorded)), recorded):
                optimizer._pending.remove(np.arange(first, len(optimizer._pending)))
                optimizer._pending.add(recorded, optimizer._space.to_coordinates(recorded))
        elif "tell" in event:
            rows, values = (
                np.array(event["tell"], dtype=float),
                np.array(event["values"], dtype=float),
            )
            optimizer._take(rows, values, dict(event["errors"]))
        else:
            apply_limits(optimizer, event)
