"""Calls that hang, workers that die, and runs that halt."""

import os
import pickle
import signal
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import Unlisted, bowl, has_ended, quick_processes, wait_until
from joblib import parallel_config

from araco_opt import minimize, repeat
from araco_opt._runners.workers import executors

BOX = [(0, 1)] * 2
BAD = [7.0, 7.0]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs signals and fork"),
    pytest.mark.filterwarnings("ignore:.*calls failed"),
]


def logged(folder, act=None):
    """Return an objective that notes each start, and at BAD does `act`."""

    def objective(x):
        with (folder / "calls").open("ab", buffering=0) as log:
            log.write(b".")
        if x[0] == 7:
            act()
        return float(((x - 0.3) ** 2).sum())

    return objective


def calls_in(folder):
    return (folder / "calls").stat().st_size


def hanging_with_children(folder):
    def hang():
        near = subprocess.Popen(["sleep", "600"])
        apart = subprocess.Popen(["sleep", "600"], start_new_session=True)
        orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True, text=True)
        (folder / "written").write_text(f"{os.getpid()} {near.pid} {orphan} {apart.pid}")
        (folder / "written").rename(folder / "pids")
        near.wait()

    return logged(folder, hang)


def have_ended(folder):
    return wait_until(lambda: all(map(has_ended, (folder / "pids").read_text().split())))


@pytest.mark.parametrize(
    ("backend", "n_jobs"),
    [("loky", None), ("loky", 2), ("threading", 2), ("multiprocessing", 2), (Unlisted(), 2)],
)
def test_a_hung_call_is_ended_with_its_children(backend, n_jobs, tmp_path):
    options = {"x0": BAD, "max_evals": 8, "batch_size": 2, "random_state": 0}
    with parallel_config(backend):
        result = minimize(
            hanging_with_children(tmp_path),
            BOX,
            timeout=0.6,
            n_jobs=n_jobs,
            on_error="raise",
            **options,
        )
    assert have_ended(tmp_path)
    assert (result.nfev, result.nfail, calls_in(tmp_path)) == (8, 1, 8)
    assert result.history["error"][0].startswith("TimeoutError")
    assert result.history["duration"][0] >= 0.6
    plain = minimize(lambda x: None if x[0] == 7 else bowl(x), BOX, **options)
    assert result.history["x0"].tolist() == plain.history["x0"].tolist()


def run_until_hung(folder):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    minimize(hanging_with_children(folder), BOX, x0=BAD, timeout=600)


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_no_call_outlives_its_run(how, tmp_path):
    run = quick_processes().Process(target=run_until_hung, args=(tmp_path,))
    run.start()
    assert wait_until((tmp_path / "pids").exists)
    os.kill(run.pid, getattr(signal, how))
    assert have_ended(tmp_path)
    run.join()


def test_a_start_that_hangs_is_no_bug():
    with parallel_config("multiprocessing"), pytest.warns(RuntimeWarning, match="too short"):
        result = minimize(lambda x: time.sleep(60), BOX, timeout=0.01, n_jobs=4, max_evals=12)
    assert (result.nfev, result.nfail) == (12, 12)


def test_an_objective_that_cannot_travel():
    lock = threading.Lock()
    with pytest.raises(pickle.PicklingError, match="ThreadPoolExecutor"):
        minimize(lambda x: lock.locked(), BOX, timeout=5)


def test_an_executor_abandons_a_hung_call(tmp_path):
    release = threading.Event()
    with ThreadPoolExecutor(2) as executor:
        objective = logged(tmp_path, release.wait)
        result = minimize(objective, BOX, x0=BAD, executor=executor, timeout=0.5, max_evals=9)
        release.set()
    assert (result.nfev, result.nfail, calls_in(tmp_path)) == (9, 1, 9)
    assert "abandoned" in "".join(result.history["error"])


def naps_at_bad(x):
    time.sleep(1.2 * (x[0] == 7))
    return bowl(x)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_time_in_a_queue_does_not_count(pool):
    with pool(1) as executor:
        executor.submit(bowl, 0).result()
        options = {"executor": executor, "timeout": 0.5, "batch_size": 4, "max_evals": 6}
        result = minimize(naps_at_bad, BOX, x0=BAD, **options)
    assert (result.nfev, result.nfail) == (6, 1)


def test_an_executor_whose_workers_all_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_LEAST_PATIENCE", 0)
    release = threading.Event()
    with ThreadPoolExecutor(1) as executor, pytest.warns(RuntimeWarning, match="held by calls"):
        objective = logged(tmp_path, release.wait)
        result = minimize(objective, BOX, x0=[[0, 0], BAD], executor=executor, timeout=0.2)
        release.set()
    assert (result.nfev, result.nfail, result.stop_reason) == (2, 1, "broken_executor")


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_dead_worker_fails_only_its_own_call(backend, tmp_path):
    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    objective = logged(tmp_path, die)
    with parallel_config(backend):
        options = {"x0": BAD, "n_jobs": 2, "batch_size": 10, "max_evals": 12}
        result = minimize(lambda x: objective(x) + (time.sleep(0.05) or 0), BOX, **options)
    assert (result.nfev, result.nfail, calls_in(tmp_path)) == (12, 1, 12)
    assert "signal 9" in result.history["error"][0]


def test_a_worker_that_dies_between_calls_fails_none():
    def kill_the_worker(so_far):
        os.kill(int(so_far.history["fun"][-1]), signal.SIGKILL)
        time.sleep(0.05)

    with parallel_config("multiprocessing"):
        options = {"timeout": 60, "max_evals": 6, "callback": kill_the_worker}
        result = minimize(lambda x: os.getpid(), BOX, **options)
    assert (len(set(result.history["fun"])), result.nfail) == (6, 0)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", Unlisted()])
def test_no_call_starts_after_a_halt(backend, tmp_path):
    objective = logged(tmp_path, lambda: 1 / 0)

    def slow(x):
        return objective(x) + (time.sleep(0.5) or 0)

    with parallel_config(backend), pytest.raises(ZeroDivisionError):
        minimize(slow, BOX, x0=BAD, n_jobs=2, batch_size=12, on_error="raise")
    assert calls_in(tmp_path) <= 3  # one worker may be ready well before the other


def test_a_callback_halts_a_batch(tmp_path):
    objective = logged(tmp_path)
    with parallel_config("threading"):
        options = {"n_jobs": 2, "batch_size": 12, "callback": lambda _: True}
        result = minimize(lambda x: objective(x) + (time.sleep(0.2) or 0), BOX, **options)
    assert result.nfev == calls_in(tmp_path) <= 3


def test_one_run_at_a_time_under_a_backend_that_cannot_yield_results_early():
    with parallel_config("multiprocessing"):
        assert repeat(bowl, BOX, n_runs=2, max_evals=2).columns["nfev"] == [2, 2]
