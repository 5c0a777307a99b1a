"""Run the methods on a table's problems, keeping each finished run.

This is not `compare`, which gives all methods the same seeds and real calls. The paper's tables
cap its own methods by iterations, at up to millions of calls, and run them more often.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt import minimize
from araco_opt._checks import import_extra
from araco_opt._runners.workers.parallel import as_finished
from araco_opt._saving import lines
from araco_opt._saving.codec import decode, encode
from araco_opt._saving.files import Journal
from araco_opt.benchmarks import _baselines as baselines
from araco_opt.benchmarks._baselines import SWARMS
from araco_opt.benchmarks._entries import PAPER_METHODS, Entry
from araco_opt.benchmarks._protocols import Problem, Protocol

_KIND = "benchmark"
_RESTARTING: dict[str, Any] = {
    "cma-es": baselines.cma_es,
    "csa-es": baselines.csa_es,
    "1+1-es": baselines.one_plus_one_es,
    "de": baselines.scipy_de,
}

Results = dict[tuple[str, Entry], list[dict[str, Any]]]  # the runs, by problem name and entry


class _Finished(BaseException):
    """Ends a run from inside its objective."""


@dataclass
class _CallCounter:
    """Counts real calls, in the same way for every method."""

    problem: Problem
    target: float
    cap: float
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


def run_once(protocol: Protocol, problem: Problem, entry: Entry, run: int) -> dict[str, Any]:
    target, method = protocol.target(problem), entry.method
    counter = _CallCounter(
        problem, -math.inf if target is None else target, entry.calls or math.inf
    )
    # We chose how to interpret the paper on the other methods' seeds, so its methods get new ones.
    stream = [run, 1] if method in PAPER_METHODS else [run]
    seed = np.random.SeedSequence([zlib.crc32(problem.name.encode()), *stream])
    box, rng = np.array(problem.domain, dtype=float), np.random.default_rng(seed)
    options: dict[str, Any] = {"vectorized": True, "random_state": seed, "keep_history": False}
    iterations = math.nan
    with suppress(_Finished):
        if method in PAPER_METHODS:
            options["tol"] = protocol.tol or (protocol.collapsed if method == "raco" else None)
            options |= {"target": target, "max_iter": protocol.max_iter}
            iterations = minimize(counter, box, strategy=method, **options).nit
        elif method == "guided":
            minimize(counter, box, max_evals=entry.calls, **options)
        elif method == "acor":
            baselines.acor(counter, box, rng, q=1e-4 if protocol.statistic == "median" else 0.1)
        elif method not in SWARMS:
            _RESTARTING[method](counter, box, rng)
        elif entry.calls:
            enough = math.ceil(entry.calls / (baselines.SWARM_SIZE * SWARMS[method][1]))
            baselines.swarm(method, counter, box, rng, enough)
        else:
            baselines.swarm(method, counter, box, rng, iterations := protocol.max_iter)
    return {
        "success": counter.calls_to_solve is not None,
        "fun": counter.best,
        "nit": iterations,
        "nfev": counter.calls_to_solve or counter.calls,
    }


def run_table(
    protocol: Protocol, entries: Sequence[Entry], store: Path, n_jobs: int | None, progress: bool
) -> Results:
    """Do each entry's runs on each problem, except those that `store` holds already."""
    jobs = {
        _key(protocol, problem, entry, run): (problem, entry, run)
        for entry in entries
        for run in range(entry.runs)
        for problem in protocol.problems
    }
    with closing(Journal(store, _KIND)) as journal:
        if not journal.records:
            journal.append(lines.header(_KIND))
        done = {record["key"]: decode(record["result"]) for record in journal.records[1:]}
        missing = [key for key in jobs if key not in done]
        tasks = [(_run_job, (protocol, *jobs[key])) for key in missing]
        finished = as_finished(tasks, n_jobs)
        if progress:
            finished = import_extra("tqdm", "benchmarks").tqdm(
                finished, total=len(missing), unit="run"
            )
        for position, result in finished:
            key = missing[position]
            done[key] = result
            journal.append({"key": key, "result": encode(result)}, sync=False)
    results: Results = {}
    for key, (problem, entry, _) in jobs.items():
        results.setdefault((problem.name, entry), []).append(done[key])
    return results


def _run_job(job: tuple[Protocol, Problem, Entry, int]) -> dict[str, Any]:
    return run_once(*job)


def _key(protocol: Protocol, problem: Problem, entry: Entry, run: int) -> str:
    """Name a run by all that decides it, so that tables share the runs they have in common."""
    cap = entry.calls or f"{protocol.max_iter} iterations"
    return f"{problem.name}|{entry.method}|{cap}|{run}"
