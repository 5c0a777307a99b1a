"""submitit's executor, in its local mode."""

import os
import time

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


def test_of_several_tasks_the_first_has_the_result(executor):
    executor.update_parameters(tasks_per_node=2)

    def objective(x):
        return None if submitit.JobEnvironment().global_rank else 7

    assert minimize(objective, BOX, executor=executor, max_evals=1).fun == 7
