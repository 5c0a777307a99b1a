"""submitit's executor, in its local mode."""

import os
import time
from types import SimpleNamespace

import pytest
import submitit

from araco_opt import minimize
from araco_opt._runners.workers import jobs

BOX = [(0, 1)] * 2

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*calls failed")]


@pytest.fixture
def executor(tmp_path):
    executor = submitit.AutoExecutor(tmp_path, cluster="local")
    executor.update_parameters(timeout_min=5)
    return executor


def test_a_job_may_raise_or_die(executor, monkeypatch):
    def objective(x):
        return os._exit(1) if x[0] == 7 else 1 / int(x[0] - 8)

    monkeypatch.setattr(jobs, "_RESULT_SECONDS", 0)
    options = {"x0": [[9, 0], [8, 0], [7, 0]], "batch_size": 2, "max_evals": 3}
    result = minimize(objective, BOX, executor=executor, **options)
    errors = dict(zip(result.history["x0"], result.history["error"], strict=True))
    assert (result.fun, errors[9], errors[8][:17]) == (1, "", "ZeroDivisionError")
    assert "left no result" in errors[7]


def test_a_time_out_ends_the_call(executor):
    result = minimize(lambda x: time.sleep(600), BOX, executor=executor, timeout=0.1, max_evals=1)
    assert "was ended" in result.history["error"][0]


def test_queued_jobs_are_cancelled_and_a_refusal_ends_the_run(executor, monkeypatch):
    class Queued:
        state, paths = "PENDING", SimpleNamespace(result_pickle=executor.folder / "absent")
        done = get_info = lambda self, mode=None: False

        def cancel(self, check):
            cancelled.append(self)

    cancelled = []
    monkeypatch.setattr(executor, "submit", lambda *_: Queued())
    result = minimize(sum, BOX, executor=executor, batch_size=3, max_time=0.5)
    assert (result.stop_reason, len(cancelled)) == ("max_time", 3)
    monkeypatch.setattr(executor, "submit", lambda *_: os.execv("/no/sbatch", ["sbatch"]))
    with pytest.warns(RuntimeWarning, match="could not be submitted"):
        assert minimize(sum, BOX, executor=executor).stop_reason == "broken_executor"
