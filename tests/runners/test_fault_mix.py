"""Seeded runs that mix kills, hangs, dead workers, outages and resumes."""

import multiprocessing
import os
import signal
import time
import warnings
from collections import Counter

import numpy as np
import pytest
from helpers import quick_processes
from joblib import parallel_config

from araco_opt import AracoOptimizer, minimize

BUDGET, TIMEOUT = 12, 0.1
FATES = {"works": 0.76, "raises": 0.06, "hangs": 0.04, "dies": 0.06, "kills the run": 0.08}

pytestmark = pytest.mark.slow


def note(path, *numbers):
    with path.open("ab", buffering=0) as log:
        log.write(np.array(numbers, dtype=float).tobytes())


def noted(path, width):
    return np.fromfile(path).reshape(-1, width).tolist() if path.exists() else []


def simulator(x, folder, fates, run):
    """Its value is unique to the call, so that one counted twice would show."""
    note(folder / "started", *x)
    number = len(noted(folder / "started", 2)) - 1
    fate = fates[number] if number < len(fates) else "works"
    if fate == "raises":
        raise OSError("diverged")
    if fate == "kills the run":
        os.kill(run, signal.SIGKILL)
    if fate in ("hangs", "kills the run"):
        time.sleep(60)
    if fate == "dies":
        os._exit(1)
    value = x @ x + 1e-3 * np.random.default_rng().random()
    note(folder / "finished", *x, value)
    return value


def attempt(folder, fates, options):
    warnings.simplefilter("ignore")
    multiprocessing.set_start_method("fork", force=True)  # so that workers start in no time
    with parallel_config("multiprocessing"):
        minimize(
            simulator,
            [(1, 2)] * 2,
            args=(folder, fates, os.getpid()),
            timeout=TIMEOUT,
            max_evals=BUDGET,
            checkpoint=folder / "run",
            trust_checkpoint=True,  # so that each call is one of the run's own
            **options,
        )


def calls_of(history, kept):
    return np.column_stack([history[name][kept] for name in ("x0", "x1", "fun")]).tolist()


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL and fork")
@pytest.mark.parametrize("seed", range(12))
def test_no_finished_call_is_lost_or_counted_twice(seed, tmp_path):
    rng = np.random.default_rng(seed)
    fates = rng.choice(list(FATES), 2 * BUDGET, p=list(FATES.values())).tolist()
    if seed % 10 == 0:
        fates[4:13] = ["raises"] * 9
    context = quick_processes()
    strategy, history, in_flight_at_kills = rng.choice(["guided", "araco"]), None, 0
    while history is None or len(history["fun"]) < BUDGET:
        n_jobs = int(rng.integers(1, 4))
        options = {"strategy": strategy, "n_jobs": n_jobs, "random_state": seed}
        run = context.Process(target=attempt, args=(tmp_path, fates, options))
        run.start()
        run.join()
        assert run.exitcode in (0, -signal.SIGKILL)
        in_flight_at_kills += (n_jobs - 1) * bool(run.exitcode)  # besides the one that killed
        before, history = history, AracoOptimizer.load(tmp_path / "run").history
        if before is not None:
            assert history["fun"][: len(before["fun"])].tobytes() == before["fun"].tobytes()

    kept = Counter(map(tuple, calls_of(history, ~history["failed"])))
    finished = Counter(map(tuple, noted(tmp_path / "finished", 3)))
    assert len(history["fun"]) == BUDGET
    assert set(kept.values()) == {1}
    assert not kept - finished
    # On a busy machine, a call may finish in the instant of its time-out.
    timed_out = {tuple(call[:2]) for call in calls_of(history, history["duration"] >= TIMEOUT)}
    assert sum(call[:2] not in timed_out for call in finished - kept) <= in_flight_at_kills
    failed = Counter(tuple(call[:2]) for call in calls_of(history, history["failed"]))
    assert not failed.keys() - timed_out - set(map(tuple, noted(tmp_path / "started", 2)))
