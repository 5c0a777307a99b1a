"""Read the `warm_start` argument: a table, a result, an optimizer or a saved file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import Calls, calls_in
from araco_opt._report.fields import OWN_COLUMNS, own_column_name
from araco_opt._saving import run_file
from araco_opt._space.goal import Goal
from araco_opt._space.reading import column_name, column_names
from araco_opt._space.values import Failure, read_values, refuse_text
from araco_opt._trials.costs import read_costs
from araco_opt._trials.results import Results, read_results


def read_earlier(source: Any, engine: Engine) -> Calls:
    try:
        calls = _read(source, engine)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"warm_start: {error}") from None
    if (budget := engine.stopping.max_evals) is not None and len(calls) >= budget:
        raise ValueError(
            f"The {len(calls)} results of warm_start count toward max_evals={budget}, which leaves "
            f"no call to make. For {budget} new calls, give max_evals={len(calls) + budget}."
        )
    return calls


def _read(source: Any, engine: Engine) -> Calls:
    goal = engine.settings.goal
    if isinstance(source, str | os.PathLike):
        return _for_goal(calls_in(*run_file.read_calls(Path(source), engine.space.variables)), goal)
    if isinstance(other := getattr(source, "_engine", None), Engine):
        return _for_goal(calls_in(other.history, other.space), goal)
    if isinstance(source, Mapping) and isinstance(source.get("history"), Mapping):
        names = _variables_in(source["history"]) or list(map(column_name, source["variables"]))
        calls = _from_table(source["history"], names, goal, source.get("output_history", {}))
        if len(calls) < source["nfev"]:
            raise ValueError("the result has no history, since its run had keep_history=False.")
        return replace(calls, is_exact=True, variables=source["variables"])
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        return _from_table(source, _variables_in(source) or column_names(engine.space), goal, {})
    raise TypeError(
        "expected a history, a DataFrame, a result, an optimizer or the path of a saved run, got "
        f"a {type(source).__name__}."
    )


def _variables_in(table: Any) -> list[str]:
    """Return the variables of a history: the columns before `OWN_COLUMNS`. Otherwise return []."""
    labels = list(table) if isinstance(table, Mapping) else []
    stems = tuple(str(label).rstrip("_") for label in labels)
    starts = (i for i in range(len(labels)) if stems[i : i + len(OWN_COLUMNS)] == OWN_COLUMNS)
    return labels[: next(starts, 0)]


def _for_goal(calls: Calls, goal: Goal | None) -> Calls:
    """Evaluate the calls under this run's goal, which may differ from the earlier run's."""
    values, errors, outputs = calls.results
    if goal is None:
        return replace(calls, results=Results(values, errors))
    if outputs is None and not np.isnan(values).all():
        raise ValueError("its calls gave one number each, but this run needs named outputs.")
    outputs = outputs or [{} for _ in values]
    return replace(calls, results=_results(goal, outputs, np.isnan(values), errors, True))


def _from_table(
    table: Any, variables: list[str], goal: Goal | None, arrays: Mapping[str, np.ndarray]
) -> Calls:
    labels = list(table.columns if hasattr(table, "columns") else table)
    columns = {label: _column(table[label], label) for label in labels}
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise ValueError(f"the table's columns differ in length: {sorted(lengths)}.")
    count = max(lengths, default=0)
    points = {name: columns.pop(name) for name in variables if name in columns}
    if not points:
        raise ValueError(f"the table has none of the columns {variables}. It has {labels}.")
    is_history = all(own_column_name(name, points) in columns for name in OWN_COLUMNS)
    names = OWN_COLUMNS if is_history or goal is None else ()
    own = {name: columns.pop(own_column_name(name, points), None) for name in names}
    texts = () if own.get("error") is None else enumerate(own["error"])  # type: ignore[arg-type]
    errors = {row: text for row, text in texts if isinstance(text, str) and text}
    durations = _pop_durations(columns, goal, count)
    if goal is None:
        given = columns.pop(own_column_name("cost", points), None) if is_history else None
        costs = None if given is None else read_costs(given, count)
        values = _values(own["fun"], columns, labels)
        results = Results(values, {row: errors[row] for row in errors if np.isnan(values[row])})
        return Calls(points, results, durations, is_exact=False, costs=costs)
    taken = {*points, *(own_column_name(name, points) for name in names)}
    for name in goal.modelled:
        if (label := own_column_name(name, taken)) in columns:
            columns[name] = columns.pop(label)
    columns |= {name: column for name, column in arrays.items() if column.ndim > 1}
    failed = np.isnan(read_values(own["fun"], count)[0]) if is_history else np.zeros(count, bool)
    for name in () if failed.all() else goal.modelled:
        if name not in columns:
            raise ValueError(
                f"the table has no column for the output {name!r}. It has {labels}. A history "
                "holds no arrays: for those, give the result itself, or its saved file."
            )
        refuse_text(columns[name], f"column {name!r}")
    cells = (column.tolist() if column.ndim == 1 else column for column in columns.values())
    outputs = [dict(zip(columns, row, strict=True)) for _, *row in zip(failed, *cells, strict=True)]
    results = _results(goal, outputs, failed, errors, is_history)
    return Calls(points, results, durations, is_exact=False)


def _with_masked_gaps(goal: Goal, outputs: dict[str, Any]) -> dict[str, Any]:
    """A run records a gap as NaN, whether it was masked or not."""
    residuals = outputs.keys() & goal.objective_names if goal.squares else ()
    arrays = {name: outputs[name] for name in residuals if isinstance(outputs[name], np.ndarray)}
    return outputs | {name: np.ma.array(each, mask=each != each) for name, each in arrays.items()}


def _column(entries: Any, label: Any) -> np.ndarray:
    if isinstance(entries, str) or not hasattr(entries, "__len__"):
        raise TypeError(f"column {label!r} must have an entry for each call, but is {entries!r}.")
    if isinstance(entries, np.ndarray) and entries.ndim == 1 and not np.ma.is_masked(entries):
        return entries
    return np.fromiter(entries.tolist() if hasattr(entries, "tolist") else entries, object)


def _pop_durations(columns: dict[str, np.ndarray], goal: Goal | None, count: int) -> np.ndarray:
    """Remove and return the column of durations, or return NaN if there is none.

    If an output is also called "duration", the durations are the column with more underscores.
    """
    labels = [label for label in columns if str(label).rstrip("_") == "duration"]
    if labels and (label := max(labels)) not in (goal.modelled if goal else ()):
        try:
            durations = columns[label].astype(float)
        except (TypeError, ValueError):
            return np.full(count, np.nan)
        del columns[label]
        return durations
    return np.full(count, np.nan)


def _values(fun: np.ndarray | None, others: dict[str, np.ndarray], labels: list[Any]) -> np.ndarray:
    if fun is None and len(others) != 1:
        raise ValueError(
            f"call the column of the objective's values 'fun'. The table has {labels}."
        )
    label, column = ("fun", fun) if fun is not None else next(iter(others.items()))
    refuse_text(column, f"column {label!r}")
    return read_values(column, len(column))[0]


def _results(
    goal: Goal,
    outputs: list[dict[str, Any]],
    failed: np.ndarray,
    errors: dict[int, str],
    are_of_a_run: bool,
) -> Results:
    calls = [_with_masked_gaps(goal, each) for each in outputs] if are_of_a_run else outputs
    given = [Failure() if fails else each for each, fails in zip(calls, failed, strict=True)]
    values, found, read = read_results(goal, given, len(given))
    kept = [
        old if fails else new for old, new, fails in zip(outputs, read or (), failed, strict=True)
    ]
    return Results(values, {row: text for row, text in (found | errors).items() if text}, kept)
