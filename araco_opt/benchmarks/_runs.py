"""Run the methods on a table's problems, keeping each finished run."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import Experiment, minimize
from araco_opt._checks import import_extra
from araco_opt._runners.workers.backends import as_finished
from araco_opt._runners.workers.base import Lost
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.files import Journal
from araco_opt.benchmarks._baselines import acor, cma_es, scipy_de
from araco_opt.benchmarks._protocols import Problem, Protocol

PAPER_METHODS = ("araco", "raco")
METHODS = (*PAPER_METHODS, "guided", "cma-es", "de", "acor")
_KIND = "benchmark"

Results = dict[tuple[str, str], Experiment]  # by problem name and method


class _Finished(BaseException):
    """Ends a baseline from inside its objective."""


@dataclass
class _Meter:
    """Counts real calls, in the same way for every method."""

    problem: Problem
    target: float
    cap: float = math.inf
    calls: int = 0
    calls_to_solve: int | None = None
    best: float = math.inf

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.problem.function(points)
        counted = values if math.isinf(self.cap) else values[: int(self.cap) - self.calls]
        lowest = float(np.fmin.reduce(counted))
        if lowest <= self.target < self.best:
            self.calls_to_solve = self.calls + int(np.argmax(counted <= self.target)) + 1
        self.calls, self.best = self.calls + len(counted), min(self.best, lowest)
        if self.calls == self.cap or (self.calls_to_solve and not math.isinf(self.cap)):
            raise _Finished
        return values


def run_once(protocol: Protocol, problem: Problem, method: str, run: int) -> dict[str, Any]:
    target = protocol.target(problem)
    meter = _Meter(problem, -math.inf if target is None else target)
    seed = np.random.SeedSequence([zlib.crc32(problem.name.encode()), run])
    box, iterations = np.array(problem.domain, dtype=float), math.nan
    options: dict[str, Any] = {"vectorized": True, "random_state": seed, "keep_history": False}
    if method in PAPER_METHODS:
        options["tol"] = protocol.tol or (protocol.collapsed if method == "raco" else None)
        options["target"] = target
        iterations = minimize(
            meter, box, strategy=method, max_iter=protocol.max_iter, **options
        ).nit
    else:
        meter.cap, rng = protocol.max_evals, np.random.default_rng(seed)
        with suppress(_Finished):
            if method == "guided":
                minimize(meter, box, max_evals=protocol.max_evals, **options)
            elif method == "acor":
                acor(meter, box, rng, q=1e-4 if protocol.statistic == "median" else 0.1)
            else:
                {"cma-es": cma_es, "de": scipy_de}[method](meter, box, rng)
    return {
        "success": meter.calls_to_solve is not None,
        "fun": meter.best,
        "nit": iterations,
        "nfev": meter.calls_to_solve or meter.calls,
    }


def run_table(
    protocol: Protocol, runs: Mapping[str, int], store: Path, n_jobs: int | None, progress: bool
) -> Results:
    """Do `runs[method]` runs on each problem, but for those that `store` holds already."""
    jobs = {
        _key(protocol, problem, method, run): (problem, method, run)
        for method, count in runs.items()
        for run in range(count)
        for problem in protocol.problems
    }
    with closing(Journal(store, _KIND)) as journal:
        if not journal.records:
            journal.append(lines.header(_KIND))
        done = {record["key"]: decode(record["result"]) for record in journal.records[1:]}
        missing = [key for key in jobs if key not in done]
        arguments = {key: (protocol, *jobs[key]) for key in missing}
        finished = as_finished(lambda job: run_once(*job), arguments, n_jobs)
        if progress:
            finished = import_extra("tqdm", "benchmarks").tqdm(
                finished, total=len(missing), unit="run"
            )
        for key, result in finished:
            if isinstance(result, Lost):
                raise result.error
            done[key] = result
            journal.append({"key": key, "result": encode(result)}, sync=False)
    grouped: dict[tuple[str, str], list[OptimizeResult]] = {}
    for key, (problem, method, _) in jobs.items():
        grouped.setdefault((problem.name, method), []).append(
            OptimizeResult(done[key], stop_reason=None)
        )
    return {cell: Experiment(results, range(len(results))) for cell, results in grouped.items()}


def _key(protocol: Protocol, problem: Problem, method: str, run: int) -> str:
    """Name a run by all that decides it, so that tables share the runs they have in common."""
    cap = protocol.max_iter if method in PAPER_METHODS else protocol.max_evals
    return f"{problem.name}|{method}|{cap}|{run}"
