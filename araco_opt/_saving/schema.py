"""The records that run files and experiment files share: settings, history and answers."""

from __future__ import annotations

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.stopping import Stopping
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode, read_array, read_rows, storable, write_array
from araco_opt._saving.lines import Record
from araco_opt._saving.trials import read_outputs, read_trials, write_outputs, write_trials
from araco_opt._saving.variables import describe_variables, first_difference
from araco_opt._space.goal import Goal, SumOfSquares
from araco_opt._space.space import Space
from araco_opt._strategies.protocol import BasinSummary
from araco_opt._table import Table
from araco_opt._trials.history import Answer, History, Uncertainty

_DEFAULTS: Record = {"equalities": 0, "objective": None, "subject_to": {}}
_LEFT_BY_CHANGES = "retired", "assumed", "suspended_bounds"
_ALWAYS_WRITTEN = "max_evals", "max_iter", "target", "tol"  # The other rules are, if they are set.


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
    given.pop("absolute_sigma", None)  # which has no say in the search
    if difference := first_difference(header["variables"], given.pop("variables")):
        raise lines.mismatch(path, difference, hint)
    lines.require_same(path, _DEFAULTS | header | {"params": params}, given)


def has_other_sigma(header: Record, engine: Engine) -> bool:
    return header.get("absolute_sigma") != _write_goal(engine.settings.goal).get("absolute_sigma")


def read_goal(header: Record) -> Record:
    """Return the arguments `objective` and `subject_to`, and any `direction`."""
    objective, limits = ((_DEFAULTS | header)[name] for name in ("objective", "subject_to"))
    if isinstance(objective, dict):
        if "several" in objective:  # which have their own directions
            return {"objective": dict(objective["several"]), "subject_to": limits}
        objective = SumOfSquares(
            objective["sum_of_squares"],
            nan_policy=header.get("nan_policy"),
            absolute_sigma=header.get("absolute_sigma", False),
        )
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
        **({"absolute_sigma": True} if goal.absolute_sigma else {}),
        "subject_to": {
            name: [end if math.isfinite(end) else None for end in pair]
            for name, pair in goal.limits.items()
        },
    }


def write_stopping(stopping: Stopping) -> Record:
    rules = {name: rule for name, rule in asdict(stopping).items() if rule is not None}
    return {"stopping": dict.fromkeys(_ALWAYS_WRITTEN) | rules}


def read_stopping(record: Record) -> Stopping:
    if unknown := record["stopping"].keys() - asdict(Stopping()).keys():
        raise lines.NewerContent(f"the stopping rule {min(unknown)!r}")
    return Stopping(**record["stopping"])


def write_history(history: History, answer: Answer | None, iterations: int) -> Record:
    return {
        "keep_history": history.keep,
        "nfev": history.nfev,
        "nfail": history.nfail,
        "nfev_at_gain": history.nfev_at_gain,
        "nit": iterations,
        "best": write_answer(history.best),
        "answer": write_answer(answer),
        "calls": write_trials(history.trials),
        "domains": _write_domains(history),
    }


def _write_domains(history: History) -> Record:
    adaptive = {name: write_array(each) for name, each in history.adaptive_columns().items()}
    record = {name: write_array(history.domains[name]) for name in ("nfev", "low", "high")}
    return record | {"adaptive": adaptive}


def _read_domains(record: Record, width: int) -> Table:
    adaptive = {}
    for name, column in record.get("adaptive", {}).items():
        is_count = all(type(number) is int for number in column)
        adaptive[name] = read_array(column, np.int64 if is_count and column else float)
    low, high = read_rows(record["low"], width), read_rows(record["high"], width)
    return Table(nfev=read_array(record["nfev"], np.int64), low=low, high=high, **adaptive)


def read_history(record: Record, width: int) -> History:
    return History(
        keep=record["keep_history"],
        table=Table(**read_trials(record["calls"], width).columns),
        domains=_read_domains(record["domains"], width),
        nfev=record["nfev"],
        nfail=record["nfail"],
        best=read_answer(record["best"]),
        nfev_at_gain=record["nfev_at_gain" if "nfev_at_gain" in record else "nfev"],
    )


def read_basin(record: Record) -> BasinSummary | None:
    return BasinSummary(**record["basin"]) if record.get("basin") else None


def write_retired(space: Space) -> Record:
    """Return what changes of domain have left behind in the space."""
    past = {name: getattr(space, name) for name in _LEFT_BY_CHANGES}
    return {name: encode(storable(each)) for name, each in past.items() if each}


def read_retired(header: Record, space: Space) -> None:
    for name in _LEFT_BY_CHANGES:
        setattr(space, name, decode(header[name]) if name in header else {})


def write_answer(answer: Answer | None) -> Record | None:
    if answer is None:
        return None
    record = {"point": write_array(answer.row), "value": encode(answer.value)}
    if (uncertainty := answer.uncertainty) is not None:
        record["uncertainty"] = {
            "stderr": write_array(uncertainty.stderr),
            "outputs_stderr": write_outputs(uncertainty.outputs_stderr),
            "feasible_probability": encode(uncertainty.feasible_probability),
            "suspects": list(map(int, uncertainty.suspects)),
        }
    if answer.outputs is None:
        return record if answer.meets_limits else record | {"met": False}
    return record | {"outputs": write_outputs(answer.outputs), "met": answer.meets_limits}


def read_answer(record: Record | None) -> Answer | None:
    if record is None:
        return None
    outputs = read_outputs(record["outputs"]) if "outputs" in record else None
    point, value = read_array(record["point"]), float(decode(record["value"]))
    uncertainty = _read_uncertainty(record["uncertainty"]) if "uncertainty" in record else None
    return Answer(point, value, outputs, record.get("met", True), uncertainty)


def _read_uncertainty(record: Record) -> Uncertainty:
    return Uncertainty(
        read_array(record["stderr"]),
        read_outputs(record["outputs_stderr"]),
        float(decode(record["feasible_probability"])),
        tuple(record["suspects"]),
    )
