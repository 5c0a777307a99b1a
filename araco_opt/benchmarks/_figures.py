"""The figures of a table, summed up from its runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from araco_opt.benchmarks._entries import Entry
from araco_opt.benchmarks._protocols import Protocol
from araco_opt.benchmarks._runs import Results


@dataclass(frozen=True)
class Figures:
    number: int
    protocol: Protocol
    main: Sequence[Entry]
    equal: Sequence[Entry]
    results: Results

    @property
    def solving(self) -> bool:
        """Whether runs go on to a target, and not for a fixed number of iterations."""
        return self.protocol.tolerance is not None

    @property
    def names(self) -> list[str]:
        return [problem.name for problem in self.protocol.problems]

    @property
    def iterating(self) -> list[Entry]:
        """The entries that are capped in the paper's unit."""
        return [entry for entry in self.main if not entry.calls]

    def entry(self, method: str) -> Entry | None:
        return next((entry for entry in self.main if entry.method == method), None)

    def by_budget(self) -> dict[int | None, list[Entry]]:
        """Group the entries by their cap on calls, which is None for a cap on iterations."""
        groups: dict[int | None, list[Entry]] = {}
        for entry in dict.fromkeys([*self.iterating, *self.equal, *self.main]):
            groups.setdefault(entry.calls, []).append(entry)
        return groups

    def summary(self, name: str, entry: Entry) -> dict[str, float]:
        runs = self.results[name, entry]
        counted = [run for run in runs if run["success"] or not self.solving]
        average = getattr(np, self.protocol.statistic)
        return {
            "runs": len(runs),
            "success_rate": len(counted) / len(runs) if self.solving else math.nan,
            "iterations": float(average([run["nit"] for run in counted] or [math.nan])),
            "real_calls": float(average([run["nfev"] for run in counted] or [math.nan])),
            "mean_best_value": float(np.mean([run["fun"] for run in runs])),
        }

    def column(self, entry: Entry, figure: str) -> np.ndarray:
        """Return one figure of the summary for each problem."""
        return np.array([self.summary(name, entry)[figure] for name in self.names])

    def solved_within(self, entry: Entry, calls: int) -> float:
        """Return the share of all runs that solved their problem within so many real calls."""
        runs = [run for name in self.names for run in self.results[name, entry]]
        return sum(run["success"] and run["nfev"] <= calls for run in runs) / len(runs)
