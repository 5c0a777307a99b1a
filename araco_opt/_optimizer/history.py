"""What a run has been told, and how its domain has moved."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._space.reading import column_names
from araco_opt._space.space import Space
from araco_opt._space.variables import Categorical, Integer, Variable
from araco_opt._table import Table, read_only


@dataclass
class History:
    """Counts and the best point, always; every call and domain, if `keep` is set."""

    keep: bool
    calls: Table  # a row, its value, the iteration, and whether it may be the answer
    domains: Table  # the number of calls so far, the lower ends, the upper ends
    errors: dict[int, str] = field(default_factory=dict)
    domain_iteration: int = -1  # of the last row of `domains`
    nfev: int = 0
    nfail: int = 0
    best_row: np.ndarray | None = None
    best_loss: float = math.inf
    diverged: bool = False

    @classmethod
    def start(cls, width: int, keep: bool) -> History:
        return cls(keep, Table(np.empty((0, width + 3))), Table(np.empty((0, 2 * width + 1))))

    @property
    def rows(self) -> np.ndarray:
        return self.calls.rows[:, :-3]

    def add_calls(
        self,
        rows: np.ndarray,
        values: np.ndarray,
        losses: np.ndarray,
        allowed: np.ndarray,
        errors: dict[int, str],
        iteration: int,
    ) -> np.ndarray | None:
        """Record calls, and return the best row if it is new.

        A loss is the value to minimise, and inf for a call that cannot be the answer.
        """
        best = losses.argmin()
        if improved := losses[best] < self.best_loss:
            self.best_row, self.best_loss = rows[best].copy(), float(losses[best])
        if self.keep:
            added = self.calls.extend(len(rows))
            added[:, :-3], added[:, -3], added[:, -2], added[:, -1] = (
                rows,
                values,
                iteration,
                allowed,
            )
            self.errors.update({self.nfev + row: message for row, message in errors.items()})
        self.nfev += len(rows)
        self.nfail += int(np.count_nonzero(np.isnan(values)))
        return self.best_row if improved else None

    def add_domain(self, iteration: int, low: np.ndarray, high: np.ndarray) -> None:
        self.domain_iteration = iteration
        self.domains.extend(1)[0] = np.concatenate([[self.nfev], low, high])

    def call_columns(self, space: Space) -> dict[str, np.ndarray]:
        table = self.calls.rows
        columns = {
            name: _typed_column(variable, table[:, column])
            for column, (name, variable) in enumerate(
                zip(column_names(space), space.variables.values(), strict=True)
            )
        }
        errors = np.full(len(table), "", dtype=object)
        errors[list(self.errors)] = list(self.errors.values())
        own = {
            "fun": table[:, -3],
            "nit": table[:, -2].astype(int),
            "failed": np.isnan(table[:, -3]),
            "feasible": table[:, -1].astype(bool),
            "error": errors,
        }
        for name, values in own.items():
            columns[own_column_name(name, columns)] = values
        return {name: read_only(values) for name, values in columns.items()}

    def domain_columns(self, space: Space) -> dict[str, np.ndarray]:
        table = self.domains.rows
        columns = {"nfev": table[:, 0].astype(int)}
        for column, name in enumerate(column_names(space)):
            if space.ordered[column]:
                columns[f"{name}_low"] = table[:, 1 + column]
                columns[f"{name}_high"] = table[:, 1 + len(space.keys) + column]
        return columns


def own_column_name(name: str, variables: dict[str, np.ndarray] | list[str]) -> str:
    """Return `name`, with underscores added until no variable has it."""
    while name in variables:
        name += "_"
    return name


def _typed_column(variable: Variable, values: np.ndarray) -> np.ndarray:
    if isinstance(variable, Categorical):
        return np.fromiter(variable.choices, dtype=object)[values.astype(int)]
    return values.astype(np.int64) if isinstance(variable, Integer) else values
