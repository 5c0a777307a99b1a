"""A table's problems and entries, as arguments of `compare`."""

from __future__ import annotations

import math
import sys
import zlib
from functools import partial
from typing import Any

import numpy as np

from araco_opt import Experiment, compare
from araco_opt.benchmarks import _baselines as baselines
from araco_opt.benchmarks._baselines import SWARMS
from araco_opt.benchmarks._entries import PAPER_METHODS, Entry
from araco_opt.benchmarks._protocols import Problem, Protocol

_RESTARTING = {
    "cma-es": baselines.cma_es,
    "csa-es": partial(baselines.cma_es, CMA_on=0),  # which adapts only its step size
    "1+1-es": baselines.one_plus_one_es,
    "de": baselines.scipy_de,
}


def run_entry(protocol: Protocol, entry: Entry, **options: Any) -> list[Experiment]:
    """Return the entry's runs on each problem. `options` are more arguments of `compare`."""
    problems = {
        problem.name: {
            "fun": problem.function,
            "domain": problem.domain,
            "target": protocol.target(problem),
            "seeds": [_seed(problem, entry, run) for run in range(entry.runs)],
        }
        for problem in protocol.problems
    }
    methods = {entry.method: _method(protocol, entry)}
    with np.errstate(all="ignore"):
        comparison = compare(problems, methods, vectorized=True, keep_history=False, **options)
    experiments = list(comparison.experiments.values())
    if any(len(experiment.results) < entry.runs for experiment in experiments):
        raise KeyboardInterrupt  # `compare` has caught it
    for result in (result for experiment in experiments for result in experiment.results):
        if result.stop_reason == "error":
            raise RuntimeError(f"{entry.label}: {result.message}")
    return experiments


def _seed(problem: Problem, entry: Entry, run: int) -> int:
    """We chose how to read the paper on the other methods' seeds, so its methods get new ones."""
    stream = 1 if entry.method in PAPER_METHODS else 0
    return zlib.crc32(problem.name.encode()) + 2**32 * run + 2**64 * stream


def _method(protocol: Protocol, entry: Entry) -> dict[str, Any]:
    name, calls = entry.method, entry.calls
    if name in PAPER_METHODS:
        tol = protocol.tol or (protocol.collapsed if name == "raco" else None)
        return PAPER_METHODS[name] | {"tol": tol, "max_iter": protocol.max_iter, "max_evals": calls}
    if name == "guided":
        return {"max_evals": calls}
    if name == "acor":
        q = 1e-4 if protocol.statistic == "median" else 0.1
        return {"method": partial(baselines.acor, q=q), "max_evals": calls}
    if name in _RESTARTING:
        return {"method": _RESTARTING[name], "max_evals": calls}
    iterations = protocol.max_iter
    if calls:
        iterations = math.ceil(calls / (baselines.SWARM_SIZE * SWARMS[name][1]))
    swarm = partial(baselines.swarm, name=name, iterations=iterations)
    return {"method": swarm, "max_evals": calls or sys.maxsize}
