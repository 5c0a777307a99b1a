"""A real Dask cluster on loopback."""

import os
import signal
import time
import uuid
from contextlib import contextmanager
from functools import partial
from multiprocessing import forkserver

import dask
import joblib
import pytest
from distributed import Client, LocalCluster, get_worker
from helpers import quick_processes, wait_until
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge

from araco_opt import AracoSearchCV, Real, minimize, repeat
from araco_opt._runners.workers import cluster as cluster_module

BOX = [(1, 2)] * 2

pytestmark = pytest.mark.slow
NEEDS_POSIX = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL and fork")


@contextmanager
def processes(allowed_failures):
    """Yield the client of two workers that start, and restart, with the library imported."""
    quick_processes()
    forkserver.ensure_running()  # before Dask has it import other modules
    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        "distributed.scheduler.allowed-failures": allowed_failures,
    }
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@NEEDS_POSIX
def test_on_a_local_cluster(tmp_path):
    marker = tmp_path / "killed"

    def bowl(x):
        return float(x @ x)

    def kills_one_worker(x):
        if x @ x < 1 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    with processes(allowed_failures=3) as client:
        options = {"max_evals": 10, "batch_size": 2, "random_state": 0}
        with joblib.parallel_config("dask"):
            on_dask = minimize(bowl, BOX, n_jobs=-1, **options)
            runs = repeat(bowl, BOX, n_runs=3, n_jobs=-1, **options)
        assert (
            on_dask.history["x0"].tolist() == minimize(bowl, BOX, **options).history["x0"].tolist()
        )
        assert runs.columns["fun"] == repeat(bowl, BOX, n_runs=3, **options).columns["fun"]

        noise = {"executor": client.get_executor(), "noisy": True, "max_evals": 6, "batch_size": 6}
        replicates = minimize(lambda x: int.from_bytes(os.urandom(6), "big"), [(1, 1)], **noise)
        assert len(set(replicates.history["fun"])) == 6

        result = minimize(kills_one_worker, BOX, executor=client.get_executor(), max_evals=25)
    assert marker.exists()
    assert (result.nfev, result.nfail) == (25, 0)
    assert result.fun < 1  # the call that killed its worker was made again


@contextmanager
def threads(count):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    cluster = LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=False,
        worker_dashboard_address="127.0.0.1:0",
        **local,
    )
    with cluster, Client(cluster) as client:
        yield client


def noting(folder, seconds):
    def objective(x):
        (folder / uuid.uuid4().hex).write_text(get_worker().address)
        time.sleep(seconds * (10 if x[0] == 7 else 1))
        return float(x @ x)

    return objective


def workers_used(folder):
    return {path.read_text() for path in folder.iterdir()}


def test_queued_calls_never_start_after_a_halt(tmp_path):
    with threads(1) as client:
        options = {"executor": client.get_executor(), "batch_size": 10}
        result = minimize(noting(tmp_path, 0.3), BOX, callback=lambda _: True, **options)
        assert wait_until(lambda: not any(client.processing().values()))
    assert result.nfev == len(list(tmp_path.iterdir())) <= 3


def test_a_time_out_counts_from_the_start_of_a_call(tmp_path):
    with threads(1) as client, pytest.warns(RuntimeWarning, match="abandoned"):
        options = {"executor": client.get_executor(), "batch_size": 6, "max_evals": 6}
        result = minimize(noting(tmp_path, 0.15), BOX, x0=[7, 7], timeout=0.9, **options)
    assert result.history["x0"][result.history["failed"]].tolist() == [7]


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0.2)
    with threads(0) as client:
        with pytest.warns(RuntimeWarning, match="no worker"):
            result = minimize(sum, BOX, executor=client.get_executor())
        assert (result.nfev, result.stop_reason) == (0, "broken_executor")
        with pytest.warns(UserWarning, match="waits for one"):
            result = minimize(sum, BOX, executor=client.get_executor(), max_time=1)
        assert (result.nfev, result.stop_reason) == (0, "max_time")


def test_a_client_that_is_closed():
    with threads(1) as client, pytest.warns(RuntimeWarning, match="executor broke"):
        result = minimize(
            sum, BOX, executor=client.get_executor(), callback=lambda _: client.close()
        )
    assert result.nfev == 1


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_a_cluster_that_grows_is_used(is_adaptive, tmp_path):
    with threads(1) as client:
        if is_adaptive:
            client.cluster.adapt(minimum=1, maximum=3, interval="100ms", target_duration="100ms")

        def grow(so_far):
            if so_far.nfev == 1 and not is_adaptive:
                client.cluster.scale(3)
            return len(workers_used(tmp_path)) == 3

        result = minimize(noting(tmp_path, 0.3), BOX, executor=client.get_executor(), callback=grow)
    assert result.stop_reason == "callback"


@NEEDS_POSIX
@pytest.mark.filterwarnings("ignore:.*calls failed")
def test_a_call_that_kills_every_worker_that_takes_it():
    def objective(x):
        time.sleep(60 * (x[0] == 8))
        return os._exit(1) if x[0] == 7 else float(x @ x)

    with processes(allowed_failures=0) as client:
        options = {"max_evals": 8, "batch_size": 8, "x0": [7, 7]}
        results = [minimize(objective, BOX, executor=client.get_executor(), **options)]
        client.wait_for_workers(2, timeout=60)
        with joblib.parallel_config("dask"):
            results.append(minimize(objective, BOX, n_jobs=-1, **options))
            client.wait_for_workers(2, timeout=60)
            results.append(
                minimize(objective, BOX, n_jobs=-1, timeout=1, **options | {"x0": [8, 8]})
            )
            client.wait_for_workers(2, timeout=60)
            with pytest.warns(RuntimeWarning, match="lost their worker"):
                results += repeat(objective, BOX, n_runs=1, n_jobs=-1, **options).results
    assert [(result.nfev, result.nfail) for result in results] == [(8, 1)] * 4


def test_a_search_against_the_clock():
    X, y = load_diabetes(return_X_y=True)
    options = {"n_iter": 8, "batch_size": "auto", "prune": True, "n_jobs": -1, "cv": 3}
    with threads(2), joblib.parallel_config("dask"):
        search = AracoSearchCV(Ridge(), {"alpha": Real(0.01, 100, log=True)}, **options).fit(X, y)
    assert (len(search.cv_results_["params"]), search.best_score_ > 0.4) == (8, True)


class Table:
    pickled = 0

    def __getstate__(self):
        Table.pickled += 1
        return {"floor": 5}


@pytest.mark.parametrize("run", [minimize, partial(repeat, n_runs=4)])
def test_scattered_data_is_not_sent_again(run):
    data = Table()
    data.floor = 5
    with threads(2), joblib.parallel_config("dask", scatter=[data]):
        Table.pickled = 0
        done = run(lambda x, data: data.floor, BOX, args=(data,), n_jobs=-1, max_evals=6)
    assert (done.fun if run is minimize else done.mean_fun) == 5
    assert Table.pickled <= 1  # from one worker to the other


class Counted:
    """Counts how often it is pickled in this process."""

    pickles = 0

    def __reduce__(self):
        Counted.pickles += 1
        return float, (5,)


def test_arguments_are_sent_once_and_futures_are_resolved():
    def loss(x, plain, scattered):
        return plain + scattered["offset"]

    local = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "inproc://"}
    with Client(**local) as client:
        options = {
            "executor": client.get_executor(),
            "args": (Counted(), {"offset": client.scatter(2)}),
        }
        result = minimize(loss, BOX, max_evals=8, **options)
    assert result.history["fun"].tolist() == [7] * 8
    assert Counted.pickles <= 2  # Python 3.14 needs a look for annotations first
