"""A real Dask cluster on loopback."""

import os
import signal

import joblib
import pytest
from distributed import Client, LocalCluster

from araco_opt import minimize, repeat

BOX = [(1, 2)] * 2


def test_on_a_local_cluster(tmp_path):
    marker = tmp_path / "killed"

    def bowl(x):
        return float(x @ x)

    def kills_one_worker(x):
        if x @ x < 1 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        options = {"max_evals": 16, "batch_size": 2, "random_state": 0}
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

        result = minimize(kills_one_worker, BOX, executor=client.get_executor(), max_evals=50)
    assert marker.exists()
    assert (result.nfev, result.nfail) == (50, 0)
    assert result.fun == pytest.approx(0, abs=1e-2)
