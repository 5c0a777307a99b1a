"""The time to open a checkpoint, and the memory to resume an experiment."""

from __future__ import annotations

import argparse
import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt import AracoOptimizer, SumOfSquares, minimize, repeat
from araco_opt.benchmarks import rastrigin, rosenbrock

TIMES = np.linspace(0, 5, 200)


def limited(x: np.ndarray) -> dict[str, float]:
    return {"f": rastrigin(x), "sum": x.sum()}


def misfit(x: np.ndarray) -> dict[str, np.ndarray]:
    return {"r": x[0] * np.sin(x[1] * TIMES + x[2]) + x[3] - np.sin(3 * TIMES) ** 3}


def noisy(x: np.ndarray, rng: np.random.Generator) -> float:
    return rastrigin(x) + rng.normal()


RUNS: dict[str, dict[str, Any]] = {
    "Rosenbrock, 2 variables": {"fun": rosenbrock, "domain": [(-3, 7)] * 2},
    "Rastrigin, 10 variables": {"fun": rastrigin, "domain": [(-3, 7)] * 10},
    "a limit, 5 variables": {
        "fun": limited,
        "domain": [(-3, 7)] * 5,
        "objective": "f",
        "subject_to": {"sum": (2, None)},
    },
    "200 residuals": {"fun": misfit, "domain": [(0, 4)] * 4, "objective": SumOfSquares("r")},
    "noise, 5 variables": {"fun": noisy, "domain": [(-3, 7)] * 5, "pass_rng": True},
}


def seconds_of(function: Callable[[], Any]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def at_worst_moment(lines: list[bytes]) -> bytes:
    """Return the file as a kill just before its last periodic snapshot would have left it."""
    snapshots = [row for row, line in enumerate(lines[:-1]) if "snapshot" in json.loads(line)]
    return b"".join(lines[: snapshots[-1]])


def time_to_open(folder: Path, calls: int) -> None:
    print(f"Opening a checkpoint of {calls} calls, as a share of the search's own time")
    for number, (name, options) in enumerate(RUNS.items()):
        run = partial(minimize, max_evals=calls, random_state=0, **options)
        path = folder / f"run-{number}"
        run(checkpoint=path)
        search, size = seconds_of(run), path.stat().st_size
        finished = seconds_of(partial(AracoOptimizer.load, path))
        path.write_bytes(at_worst_moment(path.read_bytes().splitlines(keepends=True)))
        killed = seconds_of(partial(AracoOptimizer.load, path))
        print(
            f"{name}: {finished / search:.1%} when finished, and {killed / search:.1%} after a "
            f"kill, of {search:.1f} s; {size / 1e6:.2f} MB"
        )


def peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory(folder: Path) -> None:
    def spheres(x: np.ndarray) -> np.ndarray:
        return (x**2).sum(axis=1)

    options = {"strategy": "araco", "vectorized": True, "max_evals": 3000, "random_state": 0}
    run = partial(repeat, spheres, [(1, 2)] * 10, n_runs=30, **options)
    run(n_runs=1, checkpoint=folder / "to import the library")
    first, resumed = (peak_megabytes(partial(run, checkpoint=folder / "runs")) for _ in range(2))
    print(f'30 runs of "araco", 3,000 calls each: {first:.1f} MB, and {resumed:.1f} MB to resume')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=600)
    with tempfile.TemporaryDirectory() as name:
        time_to_open(Path(name), parser.parse_args().calls)
        memory(Path(name))
