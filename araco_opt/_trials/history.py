"""What a run has been told, and how its domain has moved."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from araco_opt._space.goal import Outputs
from araco_opt._table import Table
from araco_opt._trials.table import Trials, objects


class Uncertainty(NamedTuple):
    """How sure an estimated answer is. A standard error that the calls cannot tell is NaN."""

    stderr: np.ndarray  # of the objective, or of each of several
    outputs_stderr: Outputs  # with the names and shapes of the answer's outputs
    feasible_probability: float  # that the true means meet every limit
    suspects: tuple[int, ...] = ()  # the ids of the trials that the estimate leaves out
    tunings: tuple[Any, ...] = ()  # of the posterior, to make it again quickly. They are not saved.


class Answer(NamedTuple):
    """A call, or under noise an estimate of the means at a point, which has an `uncertainty`."""

    row: np.ndarray
    value: float
    outputs: Outputs | None = None
    meets_limits: bool = True
    uncertainty: Uncertainty | None = None

    @classmethod
    def of(cls, trials: Trials, position: int, meets_limits: bool = True) -> Answer:
        row, value = trials.rows[position].copy(), float(trials.values[position])
        return cls(row, value, trials.outputs[position] or None, meets_limits)

    def as_trials(self) -> Trials:
        trials = Trials(rows=self.row[None], values=np.array([self.value]))
        return trials if self.outputs is None else trials.replace(outputs=objects([self.outputs]))


@dataclass
class History:
    """Counts and the best call, always; every trial and domain, if `keep` is set.

    Trials are only ever added, in the order told. How they are judged may be revised.

    Attributes
    ----------
    domains : a row for each iteration. It has `nfev`, the number of calls by then, and the rows
        `low` and `high`. Any other column is an adaptive parameter, with NaN where it is unknown.
    nfev_at_gain : the calls when `best` last improved, or when earlier results were taken in.
    """

    keep: bool
    table: Table
    domains: Table
    nfev: int = 0
    nfail: int = 0
    best: Answer | None = None
    nfev_at_gain: int = 0
    _view: Trials | None = field(default=None, init=False)

    @classmethod
    def start(cls, width: int, keep: bool) -> History:
        rows, counts = np.empty((0, width)), np.empty(0, dtype=np.int64)
        table = Table(ids=counts, rows=rows, values=np.empty(0))
        return cls(keep, table, Table(nfev=counts, low=rows, high=rows))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_view": None}

    @property
    def trials(self) -> Trials:
        if self._view is None:
            self._view = Trials(**self.table.columns())
        return self._view

    def count(self, trials: Trials) -> None:
        self.nfev += len(trials)
        self.nfail += int(np.count_nonzero(trials.failed))

    def note_gain(self, latest: Trials, former_best: Answer | None) -> None:
        """Record when `best` improved, if it is among the trials that were just counted."""
        best = self.best
        if best is None or best is former_best:
            return
        if former_best and best.value == former_best.value and (best.row == former_best.row).all():
            return
        if (is_best := (latest.rows == best.row).all(axis=1) & (latest.values == best.value)).any():
            self.nfev_at_gain = self.nfev - len(latest) + int(is_best.argmax()) + 1

    def log(self, trials: Trials) -> None:
        for name in trials.columns.keys() - self.table.names:
            self.table.overwrite(name, getattr(self.trials, name))
        self.table.append(len(trials), **{name: getattr(trials, name) for name in self.table.names})
        self._view = None

    def log_domains(self, count: int, **columns: Any) -> None:
        table = self.domains
        for name in (name for name in columns if name not in table.names):
            unknown = np.full(len(table), np.nan)
            table.overwrite(name, unknown if len(table) else np.ravel(columns[name])[:0])
        table.append(count, **dict.fromkeys(table.names, np.nan) | columns)

    def adaptive_columns(self) -> dict[str, np.ndarray]:
        columns = self.domains.columns()
        return {name: columns[name] for name in columns if name not in ("nfev", "low", "high")}

    def revise(self, **columns: np.ndarray) -> None:
        """Replace whole columns, after the trials were judged again."""
        failures = np.count_nonzero(self.trials.failed)
        for name, column in columns.items():
            self.table.overwrite(name, column)
        self._view = None
        self.nfail += int(np.count_nonzero(self.trials.failed) - failures)

    def kept(self) -> Trials:
        """Return the trials, or if they were not kept, the best one."""
        return self.trials if len(self.table) or self.best is None else self.best.as_trials()

    def usable(self) -> Trials:
        """Return those of them that support the answer."""
        trials = self.kept()
        return trials[trials.supports_answer]

    def copy(self) -> History:
        """Return a history that stays as it is. It shares the arrays, so this is quick."""
        return replace(self, table=self.table.copy(), domains=self.domains.copy())

    def shown(self) -> History:
        """Return the history for users. Without `keep`, trials are logged only for the strategy."""
        if self.keep:
            return self
        return replace(self, table=History.start(self.trials.rows.shape[1], False).table)

    def without_failures(self, ids: np.ndarray) -> History:
        fewer = replace(self, nfev=self.nfev - len(ids), nfail=self.nfail - len(ids))
        if not self.keep:
            return fewer
        kept = ~np.isin(self.trials.ids, ids)
        domains = self.domains.only(self.domains["nfev"] <= kept.argmin())
        return replace(fewer, table=self.table.only(kept), domains=domains)
