"""Experiments run on joblib, survive deaths, and resume at the call where they stopped."""

import itertools
import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from helpers import GOALS, Unlisted, bowl, has_ended, outputs_for, wait_until
from joblib import parallel_config

from araco_opt import repeat

BOX = [(0, 1)] * 2
OPTIONS = {"n_runs": 4, "max_evals": 6, "random_state": 0}

pytestmark = pytest.mark.filterwarnings("ignore:.*calls failed")


class WithoutGenerators(joblib.parallel.ThreadingBackend):
    supports_return_generator = False


BACKENDS = ["loky", "multiprocessing", "threading", Unlisted(), WithoutGenerators()]


def note_call(folder):
    with (folder / "calls").open("ab", buffering=0) as log:
        log.write(b".")
    return (folder / "calls").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("backend", [*BACKENDS, "sequential"])
def test_it_runs_on_joblib(backend, capsys):
    with parallel_config(backend, n_jobs=2, verbose=1):
        values = repeat(lambda x: bowl(x), BOX, **OPTIONS).columns["fun"]
    assert "[Parallel(n_jobs=2)]" in capsys.readouterr().err
    assert values == repeat(bowl, BOX, **OPTIONS).columns["fun"]


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS[:-1])
def test_each_run_is_kept_as_it_ends(backend, tmp_path):
    path, last = tmp_path / "runs", repeat(bowl, BOX, **OPTIONS).results[3].history["x0"][1]

    def objective(x):
        for _ in range(600 * (x[0] == last)):
            if len(path.read_bytes().splitlines()) == 4:
                return -1.0
            time.sleep(0.05)
        return float(x @ x)

    with parallel_config(backend):
        assert repeat(objective, BOX, n_jobs=2, checkpoint=path, **OPTIONS).results[3].fun == -1


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "code"), [("loky", 3), ("multiprocessing", 0)])
def test_a_death_fails_one_call_and_no_finished_call_is_made_again(backend, code, tmp_path):
    options = OPTIONS | {"max_evals": 12}
    fatal = repeat(bowl, BOX, **options).results[1].history["x0"][9]

    def objective(x):
        with (tmp_path / "calls").open("ab", buffering=0) as log:
            log.write(b".")
        return os._exit(code) if x[0] == fatal else float(((x - 0.3) ** 2).sum())

    with parallel_config(backend), pytest.warns(RuntimeWarning, match="lost their worker"):
        done = repeat(objective, BOX, n_jobs=2, **options)
    assert [result.nfail for result in done.results] == [0, 1, 0, 0]
    assert done.columns["nfev"] == [12] * 4
    assert (tmp_path / "calls").stat().st_size <= 4 * 12 + 2  # one was in flight in each worker


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
def test_a_time_out_ends_a_call(backend):
    with parallel_config(backend):
        options = OPTIONS | {"n_runs": 2, "x0": [7, 7], "timeout": 0.5, "n_jobs": 2}
        done = repeat(lambda x: time.sleep(600 * (x[0] == 7)) or 1, BOX, **options)
    assert [(result.nfev, result.nfail) for result in done.results] == [(6, 1)] * 2


@pytest.mark.slow
def test_a_worker_may_write_to_its_view_of_a_large_array():
    def objective(x, scratch):
        scratch[0] = 5
        return scratch[0]

    large = np.zeros(10**6)
    assert (repeat(objective, BOX, args=(large,), n_jobs=2, **OPTIONS).mean_fun, large[0]) == (5, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [*GOALS.values(), {"strategy": "araco"}, {"batch_size": 3}, {"noisy": True, "pass_rng": True}],
    ids=[*GOALS, "araco", "batches", "noise"],
)
def test_a_run_resumes_at_the_call_where_it_stopped(options, tmp_path):
    calls, goal = [], "named" if "objective" in options else "value"

    def objective(x, rng=None):
        calls.append(x)
        if len(calls) == 14:
            raise KeyboardInterrupt
        return outputs_for(goal, x - 0.3, rng.normal() if rng else 0)

    options = {"n_runs": 2, "max_evals": 9, "random_state": 0, **options}
    with pytest.warns(RuntimeWarning, match="holds the 1 runs"):
        repeat(objective, BOX, checkpoint=tmp_path / "runs", **options)
    resumed = repeat(objective, BOX, checkpoint=tmp_path / "runs", **options)
    assert len(calls) == 2 * 9 + 1 + (5 if "noisy" in options else 1)
    unbroken = repeat(objective, BOX, **options)
    assert resumed.results[1].history["fun"].tolist() == unbroken.results[1].history["fun"].tolist()


def test_deleting_the_file_starts_over(tmp_path):
    def interrupted(x):
        if note_call(tmp_path) == 4:
            raise KeyboardInterrupt
        return -1

    with pytest.warns(RuntimeWarning, match="Interrupted"):
        repeat(interrupted, BOX, checkpoint=tmp_path / "runs", **OPTIONS)
    (tmp_path / "runs").unlink()
    assert min(repeat(bowl, BOX, checkpoint=tmp_path / "runs", **OPTIONS).columns["fun"]) >= 0


@pytest.mark.slow
def test_ctrl_c_stops_the_runs_in_other_threads(tmp_path):
    def objective(x):
        note_call(tmp_path)
        if next(numbers) == 5:
            raise KeyboardInterrupt
        time.sleep(0.05)
        return 1

    numbers = itertools.count(1)
    with parallel_config("threading"), pytest.warns(RuntimeWarning, match="Interrupted"):
        repeat(objective, BOX, n_jobs=2, n_runs=2, max_evals=500)
    calls = note_call(tmp_path)
    time.sleep(0.5)
    assert note_call(tmp_path) <= calls + 2


SCRIPT = """
import os, sys, time
from araco_opt import repeat

def objective(x):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(0.05)
    return float(x @ x)

done = repeat(objective, [(1, 2)], n_runs=2, max_evals=20, n_jobs=2, checkpoint=sys.argv[1])
assert done.columns["nfev"] == [20, 20]
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_experiment_leaves_no_worker_and_resumes(tmp_path):
    command = [sys.executable, "-uc", SCRIPT, tmp_path / "runs"]
    with subprocess.Popen(command, stdout=-1, stderr=subprocess.DEVNULL, text=True) as first:
        calls = [first.stdout.readline() for _ in range(12)]
        first.send_signal(signal.SIGKILL)
        calls += first.stdout.readlines()
    assert len(calls) < 30
    assert wait_until(lambda: all(map(has_ended, "".join(calls).split())))
    calls += subprocess.check_output(command, text=True).splitlines()
    assert 41 <= len(calls) <= 43
