"""What a run has been told, and how its domain has moved."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from araco_opt._space.columns import Former
from araco_opt._space.goal import Outputs
from araco_opt._space.search_space import keys_of
from araco_opt._table import Table
from araco_opt._trials.results import Results


class Told(NamedTuple):
    """A batch of finished calls. A failure's value is NaN. `errors` has messages by position."""

    rows: np.ndarray
    values: np.ndarray
    errors: dict[int, str]
    outputs: list[Outputs] | None = None  # only a run with a goal has them
    durations: np.ndarray | None = None  # in seconds, if the calls were timed
    costs: np.ndarray | None = None  # if the search is to weigh them

    @classmethod
    def joined(cls, parts: list[Told]) -> Told:
        starts = accumulate((len(part.rows) for part in parts), initial=0)
        placed = zip(starts, parts, strict=False)
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.values for part in parts]),
            {start + row: text for start, part in placed for row, text in part.errors.items()},
            [outputs for part in parts for outputs in part.outputs or ()] or None,
            np.concatenate([_or_nan(part.durations, len(part.rows)) for part in parts]),
            np.concatenate([_or_nan(part.costs, len(part.rows)) for part in parts]),
        )

    @property
    def results(self) -> Results:
        return Results(self.values, self.errors, self.outputs)

    def only(self, kept: np.ndarray) -> Told:
        """Return the calls selected by the mask, without error messages or durations."""
        outputs = None if self.outputs is None else list(compress(self.outputs, kept))
        costs = None if self.costs is None else self.costs[kept]
        return Told(self.rows[kept], self.values[kept], {}, outputs, costs=costs)


def _or_nan(column: np.ndarray | None, count: int) -> np.ndarray:
    return np.full(count, np.nan) if column is None else column


class Answer(NamedTuple):
    row: np.ndarray
    value: float
    outputs: Outputs | None = None
    meets_limits: bool = True

    def as_told(self) -> Told:
        outputs = None if self.outputs is None else [self.outputs]
        return Told(self.row[None], np.array([self.value]), {}, outputs)


@dataclass
class History:
    """Counts and the best call, always; every call and domain, if `keep` is set.

    Attributes
    ----------
    calls : `rows`, `values`, `iterations`, `durations` and `costs` (NaN if unknown), and `allowed`:
        within the bounds and constraints, and not superseded by a later result for its point.
    domains : `nfev`, the number of calls by then, and the rows `low` and `high`.
    errors : the messages of failures, by position in `calls`.
    outputs, met : with a goal, each call's named outputs, and whether they met its limits.
    former : the calls' values of variables that were since dropped, or no longer apply to them.
    """

    keep: bool
    calls: Table
    domains: Table
    errors: dict[int, str] = field(default_factory=dict)
    outputs: list[Outputs] = field(default_factory=list)
    met: list[bool] = field(default_factory=list)
    former: Former = field(default_factory=dict)
    nfev: int = 0
    nfail: int = 0
    best: Answer | None = None

    @classmethod
    def start(cls, width: int, keep: bool) -> History:
        rows, counts = np.empty((0, width)), np.empty(0, dtype=np.int64)
        calls = Table(
            rows=rows,
            values=np.empty(0),
            iterations=counts,
            durations=np.empty(0),
            costs=np.empty(0),
            allowed=counts > 0,
        )
        return cls(keep, calls, Table(nfev=counts, low=rows, high=rows))

    def count(self, told: Told) -> None:
        self.nfev += len(told.rows)
        self.nfail += int(np.count_nonzero(np.isnan(told.values)))

    def log(self, told: Told, allowed: np.ndarray | bool, iteration: np.ndarray | int) -> None:
        for row, message in told.errors.items():
            self.errors[len(self.calls) + row] = message
        self.outputs += told.outputs or ()
        self.calls.append(
            len(told.rows),
            rows=told.rows,
            values=told.values,
            iterations=iteration,
            durations=np.nan if told.durations is None else told.durations,
            costs=np.nan if told.costs is None else told.costs,
            allowed=allowed,
        )

    def logged(self, first: int = 0) -> Told:
        """Return the calls from this position on, without their messages."""
        rows, values = self.calls["rows"][first:], self.calls["values"][first:]
        return Told(
            rows, values, {}, self.outputs[first:] or None, costs=self.calls["costs"][first:]
        )

    def with_errors(self) -> Told:
        return self.logged()._replace(errors=self.errors)

    def revise(self, told: Told) -> None:
        """Replace the values and messages of all logged calls, after they were judged again."""
        self.nfail += int(np.isnan(told.values).sum() - np.isnan(self.calls["values"]).sum())
        self.calls.overwrite("values", told.values)
        self.errors = told.errors

    def superseded(self) -> np.ndarray:
        """Mark the calls that are not allowed, though another call at their point is."""
        rows, allowed = self.calls["rows"], self.calls["allowed"]
        marked = ~allowed
        if marked.any():
            standing = set(keys_of(rows[allowed]))
            marked[~allowed] = [key in standing for key in keys_of(rows[~allowed])]
        return marked

    def usable(self) -> Told:
        """Return the allowed calls that have a value, or the best one if calls were not kept."""
        if not len(self.calls) and self.best is not None:
            return self.best.as_told()
        return self.logged().only(self.calls["allowed"] & ~np.isnan(self.calls["values"]))

    def shown(self) -> History:
        """Return the history for users. Without `keep`, calls are logged only for the strategy."""
        if self.keep:
            return self
        return replace(
            self, calls=self.calls.only(slice(0)), errors={}, outputs=[], met=[], former={}
        )

    def without_failures(self, positions: list[int]) -> History:
        """Return a copy without these failures, which must come after all calls in `former`."""
        fewer = replace(self, nfev=self.nfev - len(positions), nfail=self.nfail - len(positions))
        if not self.keep:
            return fewer
        kept = np.ones(len(self.calls), dtype=bool)
        kept[positions] = False
        places, domains = (kept.cumsum() - 1).tolist(), self.domains["nfev"] <= min(positions)
        return replace(
            fewer,
            calls=self.calls.only(kept),
            domains=self.domains.only(domains),
            errors={places[row]: text for row, text in self.errors.items() if kept[row]},
            outputs=list(compress(self.outputs, kept)),
            met=list(compress(self.met, kept)),
        )
