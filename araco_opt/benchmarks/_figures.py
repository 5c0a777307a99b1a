"""The figures of a table, summed up from its runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from araco_opt import Experiment
from araco_opt.benchmarks._entries import PAPER_METHODS, Entry
from araco_opt.benchmarks._protocols import Protocol


@dataclass(frozen=True)
class Figures:
    number: int
    protocol: Protocol
    main: Sequence[Entry]
    equal: Sequence[Entry]
    experiments: Mapping[Entry, Sequence[Experiment]]  # one for each problem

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

    def summaries(self, entry: Entry) -> list[dict[str, float]]:
        """Return the figures for each problem."""
        return [self._summary(entry, experiment) for experiment in self.experiments[entry]]

    def column(self, entry: Entry, figure: str) -> np.ndarray:
        return np.array([summary[figure] for summary in self.summaries(entry)])

    def solved_within(self, entry: Entry, calls: int) -> float:
        """Return the share of all runs that solved their problem within so many real calls."""
        runs = [run for experiment in self.experiments[entry] for run in experiment.results]
        return sum(run.stop_reason == "target" and run.nfev <= calls for run in runs) / len(runs)

    def _summary(self, entry: Entry, experiment: Experiment) -> dict[str, float]:
        runs, average = experiment.results, getattr(np, self.protocol.statistic)
        counted = [run for run in runs if run.stop_reason == "target" or not self.solving]
        iterations = math.nan if entry.calls else self.protocol.max_iter  # a swarm makes them all
        if entry.method in PAPER_METHODS:
            iterations = float(average([run.nit for run in counted] or [math.nan]))
        return {
            "runs": len(runs),
            "success_rate": len(counted) / len(runs) if self.solving else math.nan,
            "iterations": iterations,
            "real_calls": float(average([run.nfev for run in counted] or [math.nan])),
            "mean_best_value": float(np.mean([run.fun for run in runs])),
        }
