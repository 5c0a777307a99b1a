import copy
import functools
import inspect
import json
import multiprocessing
import pickle
import time
import zlib
from pathlib import Path

import joblib
import numpy as np
import psutil

from araco_opt import AracoOptimizer, Categorical, Integer, Ordinal, Real, SumOfSquares

FIXTURES = Path(__file__).parent / "fixtures"
MIXED = {
    "rate": Real(1e-4, 1e-2, log=True),
    "cells": Integer(8, 32, bounds=(1, 256)),
    "solver": Categorical(["cg", "lu", None, (1, 2)]),
    "fixed": Real(3, 3),
}
WRITTEN = {
    "gamma": Real(1e-3, 1, log=True, when={"kernel": ["rbf", "poly"]}),
    "kernel": ["linear", "rbf", "poly"],
    "degree": Integer(2, 4, grow=False, when={"kernel": "poly"}),
    "shift": Categorical([True, False], when={"degree": [3]}),
    "gap": Real(0.1, 0.5, step=0.05),
    "size": Ordinal(["coarse", "fair", "fine"], start=("coarse", "fair")),
    "depth": [8, None, 2, 4, 16],
}


def bowl(x):
    return float(np.sum((np.asarray(x) - 0.3) ** 2))


def mixed_bowl(point):
    penalty = point["solver"] != "lu"
    return (np.log10(point["rate"]) + 1) ** 2 + (point["cells"] - 50) ** 2 / 100 + penalty


def written_bowl(point):
    shared = (point["gap"] - 0.7) ** 2 + (point["size"] != "fine") / 5
    shared += abs(np.log2(point["depth"] or 32) - 2) / 5
    if point["kernel"] == "linear":
        return shared + 0.6
    return shared + (np.log10(point["gamma"]) + 2) ** 2 / 4 + point.get("degree", 0) / 5


def drive(optimizer, objective, calls=None, n=None):
    """Ask and tell until the run is done, or for at least `calls` calls. Return the points."""
    asked = []
    while not optimizer.done and (calls is None or len(asked) < calls):
        points = optimizer.ask(n)
        optimizer.tell(points, [objective(point) for point in points])
        asked += as_list(points)
    return asked


def until(condition):
    """Return a callback that ends a run once it has a good answer. More calls only take time.

    Unlike a target, it leaves the search as it is. A run that is still moving outward goes on,
    since it would be no success if it stopped there.
    """
    return lambda result: bool(
        result.success and "still moving" not in result.message and condition(result)
    )


def as_list(points):
    return points.tolist() if isinstance(points, np.ndarray) else points


def with_checksum(record):
    """Return a line of a saved file."""
    record.pop("crc", None)
    crc = zlib.crc32(json.dumps(record, separators=(",", ":"), sort_keys=True).encode())
    return json.dumps({**record, "crc": crc}, separators=(",", ":")).encode() + b"\n"


def quick_processes():
    """Return a context whose processes start with the library already imported."""
    context = multiprocessing.get_context("forkserver")
    ours = ["_runners.minimize", "_runners.workers.backends", "benchmarks._functions"]
    context.set_forkserver_preload(
        ["pytest", "filelock", "submitit", *(f"araco_opt.{name}" for name in ours)]
    )
    return context


class Unlisted(joblib.parallel.ThreadingBackend):
    """Stands for a joblib backend of another library."""


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def for_most_seeds(test):
    """Give a test of convergence its `seed`. It must pass with two of three."""

    @functools.wraps(test)
    def run(**arguments):
        failures = 0
        for seed in range(3):
            try:
                test(seed=seed, **arguments)
            except AssertionError:
                if (failures := failures + 1) == 2:
                    raise
            if seed + 1 - failures == 2:
                return

    others = [p for name, p in inspect.signature(test).parameters.items() if name != "seed"]
    run.__signature__ = inspect.Signature(others)
    return run


GOALS = {
    "value": {},
    "limits": {"objective": "f", "subject_to": {"c": (None, 0)}},
    "residuals": {"objective": SumOfSquares("r")},
    "front": {"objective": {"f": "minimize", "g": "minimize"}},
}


def outputs_for(goal, offsets, noise=0):
    """Return a result for each of the GOALS. All have their best points near offsets of 0."""
    f, g = np.sum(offsets**2), np.sum((offsets - 0.05) ** 2)
    outputs = {"f": f + noise, "g": g + noise, "c": offsets[0] + 0.02 - noise, "r": offsets + noise}
    return outputs["f"] if goal == "value" else outputs


def mixed_offsets(point):
    rate, cells = np.log10(point["rate"]) + 1, (point["cells"] - 50) / 10
    return np.array([rate, cells, float(point["solver"] != "lu")])


def with_copies(optimizer, folder):
    """Return it, and its copies by a saved file, by `deepcopy` and by pickle."""
    optimizer.save(folder / "run")
    loaded = AracoOptimizer.load(folder / "run")
    return [optimizer, loaded, copy.deepcopy(optimizer), pickle.loads(pickle.dumps(optimizer))]
