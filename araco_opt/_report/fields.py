"""Reading the fields of a finished result."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from araco_opt._fronts import signs_of
from araco_opt._space.reading import column_name
from araco_opt._space.variables import Fidelity

OWN_COLUMNS = "fun", "nit", "failed", "feasible", "error"


def own_column_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with underscores added until no variable has it."""
    while name in taken:
        name += "_"
    return name


def own_column(result: Mapping[str, Any], name: str) -> np.ndarray:
    """Return one of `OWN_COLUMNS` from a result's history."""
    return result["history"][own_column_name(name, list(map(column_name, result["variables"])))]


def last_named(labels: Iterable[Any], name: str) -> Any:
    """Find a column that follows the outputs, any of which may have its name. None if it lacks."""
    return next((each for each in list(labels)[::-1] if str(each).rstrip("_") == name), None)


def suspects_in(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Mark the calls of a history or a front that the answer's estimate leaves out."""
    return columns[last_named(columns, "suspect")]


def set_aside(
    result: Mapping[str, Any], columns: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Mark, by the reason, the calls of a history or a front that are no result of the problem.

    Their `feasible` is false, whether or not they meet the limits.
    """
    labels, marks = list(columns), {}
    if label := last_named(labels[labels.index(last_named(labels, "suspect")) :], "discarded"):
        marks["discarded"] = columns[label]
    for key, variable in result["variables"].items():
        if isinstance(variable, Fidelity):
            places = map(variable.finder.index, columns[column_name(key)].tolist())
            marks["coarse"] = np.array(list(places)) != len(variable.levels) - 1
    return marks


def counting_calls(result: Mapping[str, Any]) -> np.ndarray:
    """Mark the calls that are feasible, and are neither failed nor suspect."""
    is_left_out = own_column(result, "failed") | suspects_in(result["history"])
    return np.asarray(own_column(result, "feasible") & ~is_left_out)


def is_estimate(result: Mapping[str, Any]) -> bool:
    """Tell whether a result's values are estimates under noise, and not those of a call."""
    return result.get("fun_stderr") is not None


def by_name(point: Any) -> Mapping[str, Any]:
    """Return a value for each variable as a mapping, by the names of the history's columns."""
    if point is None:
        return {}
    return point if isinstance(point, Mapping) else {column_name(i): v for i, v in enumerate(point)}


def directions_of(result: Mapping[str, Any]) -> dict[str, str]:
    """Return a result's objectives, if it has several."""
    return objective if isinstance(objective := result.get("objective"), dict) else {}


def front_size(result: Mapping[str, Any]) -> int:
    return len(next(iter(result["pareto"].values())))


def feasible_losses(result: Mapping[str, Any]) -> np.ndarray:
    """Return the losses, of shape (calls, objectives), with NaN for calls that do not count."""
    directions, outputs = directions_of(result), result["output_history"]
    counts = counting_calls(result)
    losses = np.full((len(counts), len(directions)), np.nan)
    if counts.any():
        values = np.column_stack([outputs[name].ravel() for name in directions])
        losses[counts] = values[counts] * signs_of(directions)
    return losses
