"""The records that run files and experiment files share: settings, history and answers."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.stopping import Stopping
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode, is_plain
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import describe_variables, first_difference
from araco_opt._space.goal import Goal, Outputs, SumOfSquares
from araco_opt._space.space import Space
from araco_opt._space.values import without_commands
from araco_opt._table import Table
from araco_opt._trials.history import Answer, History, Told

MOST_PLAIN = 50_000  # numbers in an array; decimals take long to write for millions of calls
_DEFAULTS: Record = {"equalities": 0, "objective": None, "subject_to": {}}
_OPTIONAL = "durations", "costs"  # columns of calls
_LEFT_BY_CHANGES = "retired", "assumed", "suspended_bounds"
_RULES = ("max_evals", "max_iter", "target", "tol")


def identity(engine: Engine) -> Record:
    """Return what a file and a run must share for one to continue the other."""
    return {
        "variables": describe_variables(engine.space.variables),
        "constraints": engine.space.constraints.count,
        "equalities": int(engine.space.dependent.sum()),
        **_write_goal(engine.settings.goal),
        "strategy": engine.settings.strategy,
        "direction": engine.settings.direction,
        "noisy": engine.settings.noisy,
        "params": engine.settings.params,
    }


def require_same_run(path: Path, header: Record, engine: Engine, hint: str = "") -> None:
    """Raise if the file is of another run. `hint` says how to continue with other variables."""
    given = identity(engine)
    # Params that were introduced after the file was written are not compared.
    params = given["params"] | header["params"]
    if "nan_policy" not in header:  # earlier releases took NaN for a gap, and those gaps stay
        given.pop("nan_policy", None)
    if difference := first_difference(header["variables"], given.pop("variables")):
        raise lines.mismatch(path, difference, hint)
    lines.require_same(path, _DEFAULTS | header | {"params": params}, given)


def read_goal(header: Record) -> Record:
    """Return the arguments `objective` and `subject_to`, and any `direction`."""
    objective, limits = ((_DEFAULTS | header)[name] for name in ("objective", "subject_to"))
    if isinstance(objective, dict):
        if "several" in objective:  # which have their own directions
            return {"objective": dict(objective["several"]), "subject_to": limits}
        objective = SumOfSquares(objective["sum_of_squares"], nan_policy=header.get("nan_policy"))
    return {"objective": objective, "subject_to": limits, "direction": header["direction"]}


def _write_goal(goal: Goal | None) -> Record:
    if goal is None:
        return {"objective": None, "subject_to": {}}
    objective: Any = goal.objective
    if goal.squares:
        names = goal.objective_names
        objective = {"sum_of_squares": names if len(names) > 1 else names[0]}
    elif goal.directions:
        objective = {"several": [list(pair) for pair in goal.directions.items()]}
    return {
        "objective": objective,
        **({"nan_policy": goal.nan_policy} if goal.squares else {}),
        "subject_to": {
            name: [end if math.isfinite(end) else None for end in pair]
            for name, pair in goal.limits.items()
        },
    }


def write_stopping(stopping: Stopping) -> Record:
    return {"stopping": {rule: getattr(stopping, rule) for rule in _RULES}}


def read_stopping(record: Record) -> Stopping:
    return Stopping(**{rule: record["stopping"][rule] for rule in _RULES})


def write_history(history: History, answer: Answer | None, iterations: int) -> Record:
    calls, domains = history.calls, history.domains
    known = [name for name in _OPTIONAL if not np.isnan(calls[name]).all()]
    return {
        "keep_history": history.keep,
        "nfev": history.nfev,
        "nfail": history.nfail,
        "nit": iterations,
        "best": write_answer(history.best),
        "answer": write_answer(answer),
        "calls": {
            "points": write_array(calls["rows"]),
            "values": write_array(calls["values"]),
            "nit": write_array(calls["iterations"]),
            "allowed": write_array(calls["allowed"]),
            "errors": [list(item) for item in history.errors.items()],
            "outputs": write_outputs(history.outputs),
            "met": history.met,
            **{name: write_array(calls[name]) for name in known},
            **({"former": encode(_storable(history.former))} if history.former else {}),
        },
        "domains": {name: write_array(domains[name]) for name in ("nfev", "low", "high")},
    }


def read_history(record: Record, width: int) -> tuple[History, Answer | None, int]:
    calls, domains = record["calls"], record["domains"]
    values = read_array(calls["values"])
    history = History(
        keep=record["keep_history"],
        calls=Table(
            rows=read_rows(calls["points"], width),
            values=values,
            iterations=read_array(calls["nit"], np.int64),
            **{
                name: read_array(calls.get(name, np.full(len(values), np.nan)))
                for name in _OPTIONAL
            },
            allowed=read_array(calls["allowed"], bool),
        ),
        domains=Table(
            nfev=read_array(domains["nfev"], np.int64),
            low=read_rows(domains["low"], width),
            high=read_rows(domains["high"], width),
        ),
        errors=_read_errors(calls),
        outputs=read_outputs(calls.get("outputs", [])),
        met=calls.get("met", []),
        former=decode(calls["former"]) if "former" in calls else {},
        nfev=record["nfev"],
        nfail=record["nfail"],
        best=read_answer(record["best"]),
    )
    return history, read_answer(record.get("answer")), record["nit"]


def write_retired(space: Space) -> Record:
    """Return what changes of domain have left behind in the space."""
    past = {name: getattr(space, name) for name in _LEFT_BY_CHANGES}
    return {name: encode(_storable(each)) for name, each in past.items() if each}


def read_retired(header: Record, space: Space) -> None:
    for name in _LEFT_BY_CHANGES:
        setattr(space, name, decode(header[name]) if name in header else {})


def write_told(told: Told, most_plain: int = MOST_PLAIN) -> Record:
    event = {
        "tell": write_array(told.rows, most_plain),
        "values": write_array(told.values, most_plain),
        "errors": list(told.errors.items()),
    }
    if told.outputs is not None:
        event["outputs"] = write_outputs(told.outputs)
    for name in _OPTIONAL:
        if (column := getattr(told, name)) is not None:
            event[name] = write_array(column, most_plain)
    return event


def read_told(event: Record, width: int) -> Told:
    return Told(
        read_rows(event["tell"], width),
        read_array(event["values"]),
        _read_errors(event),
        read_outputs(event["outputs"]) if "outputs" in event else None,
        *(read_array(event[name]) if name in event else None for name in _OPTIONAL),
    )


def _read_errors(record: Record) -> dict[int, str]:
    """Earlier releases saved the commands in messages, which must not reach a report."""
    return {position: without_commands(text) for position, text in record["errors"]}


def write_outputs(calls: list[Outputs]) -> list[Record]:
    return [{name: encode(_storable(value)) for name, value in call.items()} for call in calls]


def read_outputs(calls: list[Record]) -> list[Outputs]:
    return [{name: decode(value) for name, value in call.items()} for call in calls]


def _storable(value: Any) -> Any:
    """Return the value in a form that a file can hold. A user's object becomes its `str`."""
    if isinstance(value, np.ndarray):
        return value if value.dtype.kind in "fib" else _storable(value.tolist())
    if type(value) in (list, tuple):
        return type(value)(map(_storable, value))
    if type(value) is dict:
        return {_storable(key): _storable(item) for key, item in value.items()}
    return value if is_plain(value) else without_commands(str(value))


def write_array(array: np.ndarray, most_plain: int = MOST_PLAIN) -> Any:
    """Return nested lists with null for NaN, or a packed array if it is large or has inf."""
    if array.size > most_plain or np.isinf(array).any():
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


def write_answer(answer: Answer | None) -> Record | None:
    if answer is None:
        return None
    record = {"point": write_array(answer.row), "value": encode(answer.value)}
    if answer.outputs is None:
        return record if answer.meets_limits else record | {"met": False}
    return record | {"outputs": write_outputs([answer.outputs])[0], "met": answer.meets_limits}


def read_answer(record: Record | None) -> Answer | None:
    if record is None:
        return None
    outputs = read_outputs([record["outputs"]])[0] if "outputs" in record else None
    point, value = read_array(record["point"]), float(decode(record["value"]))
    return Answer(point, value, outputs, record.get("met", True))
