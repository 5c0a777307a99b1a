"""A history as the named columns that users see."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from araco_opt._engine.history import History
from araco_opt._space.reading import column_names
from araco_opt._space.space import Space
from araco_opt._space.variables import Categorical, Integer, Variable
from araco_opt._table import read_only


def call_columns(history: History, space: Space) -> dict[str, np.ndarray]:
    calls = history.calls
    named = zip(column_names(space), space.variables.values(), calls["rows"].T, strict=True)
    columns = {name: _typed_column(variable, cells) for name, variable, cells in named}
    errors = np.full(len(calls), "", dtype=object)
    errors[list(history.errors)] = list(history.errors.values())
    own = {
        "fun": calls["values"],
        "nit": calls["iterations"],
        "failed": np.isnan(calls["values"]),
        "feasible": calls["allowed"],
        "error": errors,
    }
    for name, values in own.items():
        columns[own_column_name(name, columns)] = values
    return {name: read_only(values) for name, values in columns.items()}


def domain_columns(history: History, space: Space) -> dict[str, np.ndarray]:
    domains = history.domains
    columns = {"nfev": domains["nfev"].copy()}
    for column, name in enumerate(column_names(space)):
        if space.ordered[column]:
            columns[f"{name}_low"] = domains["low"][:, column]
            columns[f"{name}_high"] = domains["high"][:, column]
    return columns


def own_column_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with underscores added until no variable has it."""
    while name in taken:
        name += "_"
    return name


def _typed_column(variable: Variable, values: np.ndarray) -> np.ndarray:
    if isinstance(variable, Categorical):
        return np.fromiter(variable.choices, dtype=object)[values.astype(int)]
    return values.astype(np.int64) if isinstance(variable, Integer) else values
