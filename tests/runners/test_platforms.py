"""What differs on Windows, in a suspended job, and from Python 3.14 on."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from helpers import wait_until

from araco_opt import AracoOptimizer, minimize

BOX = [(1, 2)] * 2

pytestmark = pytest.mark.slow

ANNOTATED = """
from dataclasses import dataclass
import numpy as np, scipy.optimize
from sklearn.dummy import DummyRegressor
from araco_opt import AracoSearchCV, Real, minimize, repeat
from araco_opt.integrations import scipy_method

def new_objective():
    @dataclass
    class Load:
        force: Newtons
        history: list[Newtons] = None

    def helper(x: NDArray) -> np.NoSuchType:
        return float(x @ x)

    def simulate(x: NDArray) -> float:
        return helper(x) + Load(1).force

    return simulate

def score(model: Estimator, X, y):
    return model.constant

def callback(x: NDArray):
    pass

assert minimize(new_objective(), [(1, 2)], n_jobs=2, max_evals=2).nfail == 0
assert repeat(new_objective(), [(1, 2)], n_runs=2, n_jobs=2, max_evals=2).columns["nfev"] == [2, 2]
space = {"constant": Real(0, 1)}
search = AracoSearchCV(DummyRegressor(), space, scoring=score, n_iter=2, n_jobs=2)
search.fit(np.eye(10), np.arange(10))
scipy.optimize.minimize(sum, [1], method=scipy_method, callback=callback, options={"maxfev": 3})
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_annotations_need_not_be_defined():
    ended = subprocess.run([sys.executable, "-c", ANNOTATED], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_saving_waits_for_a_reader(tmp_path, monkeypatch):
    def as_on_windows(source, target):
        if not reader.closed:
            raise PermissionError(13, "Access denied")
        replace(source, target)

    path, replace = tmp_path / "run.jsonl", os.replace
    optimizer = AracoOptimizer(BOX)
    optimizer.save(path)
    optimizer.tell(optimizer.ask(1), [1.0])
    reader = path.open("rb")
    if os.name == "posix":
        monkeypatch.setattr("pathlib.Path.replace", as_on_windows)
    threading.Timer(0.3, reader.close).start()
    optimizer.save(path)
    assert AracoOptimizer.load(path).result().nfev == 1


def test_no_copy_of_the_data_outlives_a_run(tmp_path, monkeypatch):
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    data = np.zeros(10**6)

    def loss(x):
        return loss and float(data[0])  # a cycle, which keeps the file mapped in its worker

    assert minimize(loss, BOX, timeout=60, max_evals=2).nfail == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_a_suspension_does_not_count_toward_the_time_out(tmp_path):
    script = """
import pathlib, time
from araco_opt import minimize
from araco_opt._runners.workers import base
base._LONGEST_GAP = 0.2

def simulate(x):
    pathlib.Path("began").touch()
    for _ in range(10):
        time.sleep(0.05)
    return 1

raise SystemExit(minimize(simulate, [(0, 1)], timeout=1.5, max_evals=1).nfail)
"""
    run = psutil.Popen([sys.executable, "-c", script], cwd=tmp_path)
    assert wait_until((tmp_path / "began").exists, 30)
    time.sleep(0.2)
    job = [run, *run.children(recursive=True)]
    for number, seconds in ((signal.SIGSTOP, 2), (signal.SIGCONT, 0)):
        for process in job:
            process.send_signal(number)
        time.sleep(seconds)
    assert run.wait() == 0
