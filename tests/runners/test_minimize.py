import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bowl
from joblib import parallel_config

from araco_opt import AracoOptimizer, minimize

BOX = [(0, 1)] * 2


def fragile(x):
    if x[0] > 0.55:
        raise OverflowError("too hot")
    return bowl(x)


def test_the_default_budget_ends_a_run_in_silence(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert minimize(bowl, [(0, 1)], random_state=0).nfev == 100
    assert (capsys.readouterr(), list(tmp_path.iterdir())) == (("", ""), [])


def test_args_and_an_objective_that_changes_its_argument():
    def objective(x, shift):
        x -= shift
        return x @ x

    result = minimize(objective, BOX, args=(4,), max_evals=40, random_state=0)
    assert result.x == pytest.approx([4, 4], abs=1e-3)


def test_a_missed_target_is_no_success():
    result = minimize(bowl, BOX, target=-1, max_evals=8)
    assert not result.success
    assert "not reached" in result.message


def test_the_result_does_not_depend_on_how_a_batch_is_evaluated(strategy):
    def uneven(x):
        time.sleep(0.002 * (x[0] * 1e4 % 1))
        return bowl(x)

    options = {"strategy": strategy, "batch_size": 4, "max_evals": 30, "random_state": 0}
    with parallel_config("threading"):
        runs = [
            minimize(uneven, BOX, **options),
            minimize(uneven, BOX, n_jobs=3, **options),
            minimize(lambda xs: list(map(bowl, xs)), BOX, vectorized=True, n_jobs=2, **options),
        ]
    assert len({run.history["x0"].tobytes() for run in runs}) == 1


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_exceptions_are_failures_with_one_warning(n_jobs):
    with pytest.warns(RuntimeWarning, match="OverflowError: too hot") as caught:
        result = minimize(fragile, BOX, n_jobs=n_jobs, max_evals=30, random_state=0)
    assert len(caught) == 1
    assert set(result.history["error"][result.history["failed"]]) == {"OverflowError: too hot"}
    with pytest.raises(OverflowError, match="too hot"):
        minimize(fragile, BOX, n_jobs=n_jobs, on_error="raise", random_state=0)


@pytest.mark.parametrize("budget", [3, 500])
def test_first_calls_that_all_raise_are_a_bug(strategy, budget):
    calls = []
    with pytest.raises(IndexError):
        minimize(lambda x: calls.append(x) or x[5], BOX, strategy=strategy, max_evals=budget)
    assert len(calls) == min(budget, 10)


@pytest.mark.parametrize("returned", ["1.5", [1, 2], {"loss": 1}])
def test_a_return_value_that_is_no_number(returned):
    with pytest.raises(TypeError, match="objective returned"):
        minimize(lambda x: returned, BOX)


def test_ctrl_c_keeps_finished_calls(strategy):
    calls = []

    def objective(x):
        if len(calls) == 7:
            raise KeyboardInterrupt
        calls.append(bowl(x))
        return calls[-1]

    with pytest.warns(RuntimeWarning, match="Interrupted"):
        result = minimize(objective, BOX, strategy=strategy)
    assert (result.nfev, result.fun, result.stop_reason) == (7, min(calls), "interrupted")


@pytest.mark.slow
def test_callback_and_time_limit(strategy):
    result = minimize(bowl, BOX, strategy=strategy, callback=lambda so_far: so_far.nfev == 9)
    assert (result.nfev, result.stop_reason) == (9, "callback")
    result = minimize(lambda x: time.sleep(0.3) or 1, BOX, strategy=strategy, max_time=0.2)
    assert (result.nfev <= 1, result.stop_reason) == (True, "max_time")


def test_progress_bar(capsys):
    minimize(lambda x: None if x[0] == 7 else bowl(x), BOX, x0=[7, 7], max_evals=12, progress=True)
    shown = capsys.readouterr().err
    assert "12/12" in shown
    assert "best=" in shown
    assert "failed=1" in shown


def test_each_call_is_timed(tmp_path):
    def slow_at_first(x):
        return {"duration": time.sleep(0.05 * (x[0] == 7)) or bowl(x)}

    options = {"objective": "duration", "checkpoint": tmp_path / "run"}
    history = minimize(slow_at_first, BOX, x0=[7, 7], max_evals=4, **options).history
    assert history["duration"].tolist() == history["fun"].tolist()
    assert history["duration_"][0] >= 0.05
    optimizer = AracoOptimizer.load(tmp_path / "run")
    optimizer.save(tmp_path / "saved")
    loaded = AracoOptimizer.load(tmp_path / "saved").history
    assert loaded["duration_"].tolist() == history["duration_"].tolist()


def test_a_result_prints_in_short_lines():
    domain = {f"width {number}": (0, 1) for number in range(30)}
    optimizer = AracoOptimizer(domain, objective="mass", subject_to={"stress": (None, 250)})
    optimizer.tell(dict.fromkeys(domain, 4 / 3), {"mass": 1 / 7, "stress": np.arange(300.0)})
    lines = str(optimizer.result()).splitlines()
    assert max(map(len, lines)) <= 100
    assert {
        "fun: 0.142857",
        "x: width 0  = 1.33333",
        "... and 10 more",
        "stress = <300 elements>  (at most 250)",
        "nfev: 1 real calls",
    } <= set(map(str.strip, lines))


def test_an_executor_is_fed_while_one_call_hangs():
    released, calls = threading.Event(), []

    def objective(x):
        calls.append(x)
        if len(calls) == 1:
            return bowl(x) if released.wait(60) else None
        if len(calls) == 20:
            released.set()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor:
        result = minimize(objective, BOX, executor=executor, max_evals=25)
    assert (result.nfev, len(calls), result.nfail) == (25, 25, 0)


def exits_when_close(x):
    return os._exit(1) if bowl(x) < 1e-3 else bowl(x)


def test_a_broken_executor_keeps_the_results():
    with ProcessPoolExecutor(1) as executor, pytest.warns(RuntimeWarning, match="executor broke"):
        result = minimize(exits_when_close, [(1, 2)] * 2, executor=executor, random_state=0)
    assert result.stop_reason == "broken_executor"
    assert np.isfinite(result.fun)


def test_a_dead_joblib_worker_is_a_failure():
    def objective(x):
        return os._exit(1) if x[0] == 77 else float(x @ x)

    x0 = [[0.1, 0.1], [0.2, 0.2], [77, 0]]
    with pytest.warns(RuntimeWarning, match="TerminatedWorkerError"):
        result = minimize(objective, BOX, x0=x0, n_jobs=2, max_evals=8, random_state=0)
    assert result.nfev == 8
    assert result.nfail == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": 4}, "executor"),
        ({"executor": ThreadPoolExecutor(1), "n_jobs": 2}, "not both"),
        ({"on_error": "ignore"}, "on_error"),
        ({"max_time": -1}, "max_time"),
        ({"timeout": 0}, "timeout"),
        ({"callback": 1}, "callback"),
        ({"maxiter": 5}, "maxiter"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(bowl, BOX, **options)
