"""The records that runs and experiments share: what a run is, and what its user has paid for."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Answer, History
from araco_opt._engine.stopping import Stopping
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import describe_variables
from araco_opt._table import Table

_MOST_PLAIN = 50_000  # numbers in an array; decimals take long to write for millions of calls
_RULES = ("max_evals", "max_iter", "target", "tol")


def identity(engine: Engine) -> Record:
    """Return what a file and a run must share for one to continue the other."""
    return {
        "variables": describe_variables(engine.space.variables),
        "constraints": len(engine.space.constraints),
        "strategy": engine.settings.strategy,
        "direction": engine.settings.direction,
        "noisy": engine.settings.noisy,
        "params": engine.settings.params,
    }


def require_same_run(path: Path, header: Record, engine: Engine) -> None:
    given = identity(engine)
    # A file cannot have a say on params that came after it.
    lines.require_same(path, {**header, "params": given["params"] | header["params"]}, given)


def write_stopping(stopping: Stopping) -> Record:
    return {"stopping": {rule: getattr(stopping, rule) for rule in _RULES}}


def read_stopping(record: Record) -> Stopping:
    return Stopping(**{rule: record["stopping"][rule] for rule in _RULES})


def write_books(history: History, answer: Answer | None, iterations: int) -> Record:
    calls, domains = history.calls, history.domains
    return {
        "keep_history": history.keep,
        "nfev": history.nfev,
        "nfail": history.nfail,
        "nit": iterations,
        "best": _write_answer(history.best),
        "answer": _write_answer(answer),
        "calls": {
            "points": write_array(calls["rows"]),
            "values": write_array(calls["values"]),
            "nit": write_array(calls["iterations"]),
            "allowed": write_array(calls["allowed"]),
            "errors": [list(item) for item in history.errors.items()],
        },
        "domains": {name: write_array(domains[name]) for name in ("nfev", "low", "high")},
    }


def read_books(record: Record, width: int) -> tuple[History, Answer | None, int]:
    calls, domains = record["calls"], record["domains"]
    history = History(
        keep=record["keep_history"],
        calls=Table(
            rows=read_rows(calls["points"], width),
            values=read_array(calls["values"]),
            iterations=read_array(calls["nit"], np.int64),
            allowed=read_array(calls["allowed"], bool),
        ),
        domains=Table(
            nfev=read_array(domains["nfev"], np.int64),
            low=read_rows(domains["low"], width),
            high=read_rows(domains["high"], width),
        ),
        errors=dict(calls["errors"]),
        nfev=record["nfev"],
        nfail=record["nfail"],
        best=_read_answer(record["best"]),
    )
    return history, _read_answer(record.get("answer")), record["nit"]


def write_array(array: np.ndarray) -> Any:
    """Return nested lists with null for NaN, or if those will not do, a packed array."""
    if array.size > _MOST_PLAIN or np.isinf(array).any():
        return encode(array)
    missing = np.isnan(array)
    return (np.where(missing, None, array) if missing.any() else array).tolist()  # type: ignore[call-overload]


def read_array(data: Any, dtype: Any = float) -> np.ndarray:
    return np.array(decode(data) if isinstance(data, dict) else data, dtype=dtype)


def read_rows(data: Any, width: int) -> np.ndarray:
    rows = read_array(data)
    if rows.size and rows.shape[1:] != (width,):
        raise IndexError(f"rows of shape {rows.shape}, for {width} variables")
    return rows.reshape(-1, width)


def _write_answer(answer: Answer | None) -> Record | None:
    if answer is None:
        return None
    return {"point": write_array(answer.row), "value": encode(answer.value)}


def _read_answer(record: Record | None) -> Answer | None:
    if record is None:
        return None
    return Answer(read_array(record["point"]), float(decode(record["value"])))
