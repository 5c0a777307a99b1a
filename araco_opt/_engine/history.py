"""What a run has been told, and how its domain has moved."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from araco_opt._space.goal import Outputs
from araco_opt._table import Table


class Told(NamedTuple):
    """A batch of finished calls. A failure has NaN, and may have a message by its position."""

    rows: np.ndarray
    values: np.ndarray
    errors: dict[int, str]
    outputs: list[Outputs] | None = None  # only a run with a goal has them

    def only(self, kept: np.ndarray) -> Told:
        """Return the calls that are marked, without their messages."""
        outputs = None if self.outputs is None else list(compress(self.outputs, kept))
        return Told(self.rows[kept], self.values[kept], {}, outputs)


class Answer(NamedTuple):
    row: np.ndarray
    value: float
    outputs: Outputs | None = None
    meets_limits: bool = True


@dataclass
class History:
    """Counts and the best call, always; every call and domain, if `keep` is set.

    Attributes
    ----------
    calls : `rows`, `values`, `iterations`, and `allowed`: within the bounds and constraints.
    domains : `nfev`, the number of calls by then, and the rows `low` and `high`.
    errors : the messages of failures, by position in `calls`.
    outputs, met : with a goal, each call's named outputs, and whether they met its limits.
    """

    keep: bool
    calls: Table
    domains: Table
    errors: dict[int, str] = field(default_factory=dict)
    outputs: list[Outputs] = field(default_factory=list)
    met: list[bool] = field(default_factory=list)
    nfev: int = 0
    nfail: int = 0
    best: Answer | None = None

    @classmethod
    def start(cls, width: int, keep: bool) -> History:
        rows, counts = np.empty((0, width)), np.empty(0, dtype=np.int64)
        calls = Table(rows=rows, values=np.empty(0), iterations=counts, allowed=counts > 0)
        return cls(keep, calls, Table(nfev=counts, low=rows, high=rows))

    def count(self, told: Told) -> None:
        self.nfev += len(told.rows)
        self.nfail += int(np.count_nonzero(np.isnan(told.values)))

    def log(self, told: Told, allowed: np.ndarray | bool, iteration: int) -> None:
        for row, message in told.errors.items():
            self.errors[len(self.calls) + row] = message
        self.outputs += told.outputs or ()
        self.calls.append(
            len(told.rows),
            rows=told.rows,
            values=told.values,
            iterations=iteration,
            allowed=allowed,
        )

    def logged(self, first: int = 0) -> Told:
        """Return the calls from this position on, without their messages."""
        rows, values = self.calls["rows"][first:], self.calls["values"][first:]
        return Told(rows, values, {}, self.outputs[first:] or None)

    def shown(self) -> History:
        """Return it without the calls that were logged only for the strategy's sake."""
        if self.keep:
            return self
        empty = {name: column[:0] for name, column in self.calls.columns().items()}
        return replace(self, calls=Table(**empty), errors={}, outputs=[], met=[])
