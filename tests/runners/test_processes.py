"""Our own worker processes behave as joblib's do."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
from helpers import has_ended, wait_until
from joblib import parallel_config

from araco_opt import minimize, repeat
from araco_opt._runners.workers import process

BOX = [(0, 1)] * 2

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs signals and fork"),
]


def run_script(folder, source):
    """Return once the script has ended, and no process holds its output open."""
    (folder / "script.py").write_text(f"from araco_opt import minimize, repeat\n{source}")
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


def test_workers_are_kept_for_the_next_run():
    def worker():
        return minimize(lambda x: os.getpid(), BOX, timeout=60, max_evals=1).fun

    first = worker()
    assert worker() == first


MODEL = """
import atexit, os, pathlib, subprocess
from joblib import Parallel, delayed
log = None

def objective(x):
    global log
    if log is None:
        log = open(f"log{os.getpid()}", "w")
        atexit.register(pathlib.Path(f"exited{os.getpid()}").touch)
        pids = Parallel(2, backend="loky")(delayed(os.getpid)() for _ in range(2))
        pids.append(subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
        for pid in pids:
            pathlib.Path(f"child{pid}").touch()
    print("call", file=log)
    print("call")
    return 1
"""


@pytest.mark.parametrize(
    "call", ["minimize(f, B, max_evals=4,", "repeat(f, B, max_evals=4, n_runs=1, n_jobs=2,"]
)
def test_a_script_needs_no_main_guard_and_its_workers_exit_cleanly(call, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    done = run_script(
        tmp_path, f"from model import objective as f\nB = [(0, 1)]\n{call} timeout=60)"
    )
    assert (done.stdout.split(), done.stderr) == (["call"] * 4, "")
    logs = list(tmp_path.glob("log*"))
    assert "".join(path.read_text() for path in logs).split() == ["call"] * 4
    assert len(list(tmp_path.glob("exited*"))) == len(logs)
    assert all(has_ended(path.name[5:]) for path in tmp_path.glob("child*"))


def test_a_worker_that_will_not_exit_is_killed(tmp_path):
    source = """
import threading, time
from araco_opt._runners.workers import process
process._EXIT_SECONDS = 0.1
minimize(lambda x: threading.Thread(target=time.sleep, args=(600,)).start(), [(0, 1)], timeout=9, max_evals=1)
"""  # noqa: E501
    assert run_script(tmp_path, source).returncode == 0


def test_a_scripts_exception_keeps_its_class_and_a_segfault_shows_its_line(tmp_path):
    source = """
import ctypes
class MeshError(Exception):
    def __init__(self, cells, file):
        super().__init__(f"{cells} cells")
        self.cells = cells
def mesh(x):
    raise MeshError(7, None)
def solve(x):
    return ctypes.string_at(0)
for objective in (mesh, solve):
    try:
        minimize(objective, [(0, 1)], timeout=60, on_error="raise")
    except MeshError as error:
        print(error, error.cells)
"""
    done = run_script(tmp_path, source)
    assert done.stdout == "7 cells 7\n"
    assert "line 11 in solve" in done.stderr


def test_an_exception_that_holds_a_lock_keeps_its_class():
    def objective(x):
        error = KeyError("mesh")
        error.lock = threading.Lock()
        raise error

    with pytest.raises(KeyError, match="mesh"):
        minimize(objective, BOX, timeout=60, on_error="raise")


def test_a_call_that_holds_the_gil_ends_with_its_run(tmp_path):
    source = """
import ctypes, os, numpy
from araco_opt import minimize
def objective(x, large):
    print(os.getpid(), flush=True)
    ctypes.PyDLL(None).sleep(600)
minimize(objective, [(0, 1)], args=(numpy.zeros(10**6),), timeout=600)
"""
    environment = os.environ | {"JOBLIB_TEMP_FOLDER": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", source], stdout=-1, env=environment) as run:
        worker = run.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 1
        run.send_signal(signal.SIGKILL)
    assert wait_until(lambda: has_ended(worker) and not list(tmp_path.iterdir()))


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_joblibs_workers_end_with_a_killed_job_even_if_they_hold_the_gil(backend):
    source = f"""
import ctypes, joblib, multiprocessing, os, time
multiprocessing.set_start_method("fork")  # by default, its workers could not find `hang`
from araco_opt._runners.workers.parallel import as_finished
def hang(_):
    time.sleep(0.5)  # for the watchdog to learn of this worker
    print(os.getpid(), flush=True)
    ctypes.PyDLL(None).sleep(60)
with joblib.parallel_config({backend!r}):
    list(as_finished([(hang, None)], 2))
"""
    command = [sys.executable, "-c", source]
    with subprocess.Popen(command, stdout=-1, stderr=subprocess.DEVNULL) as job:
        worker = job.stdout.readline()
        job.kill()
    assert wait_until(lambda: has_ended(worker), 30)


def test_a_worker_that_leaks_is_replaced(monkeypatch):
    def objective(x):
        vars(sys).setdefault("leaked", []).append(b"x" * 20_000_000)
        return os.getpid()

    monkeypatch.setattr(process, "_LEAK_BYTES", 50_000_000)
    with parallel_config("multiprocessing"):
        result = minimize(objective, BOX, timeout=60, max_evals=8)
    pids = result.history["fun"].astype(int)
    assert (len(set(pids)), result.nfail, psutil.pid_exists(pids[0])) == (2, 0, False)


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with parallel_config("loky", inner_max_num_threads=3):
        result = minimize(lambda x: int(os.environ["OMP_NUM_THREADS"]), BOX, n_jobs=2, max_evals=2)
    assert np.all(result.history["fun"] == 3)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_every_process_that_makes_calls_runs_the_initializer(backend):
    if backend == "multiprocessing" and multiprocessing.get_start_method() != "fork":
        pytest.skip("as in joblib, only a fork can be given a local initializer")

    def prepare(floor):
        sys.floor = floor, os.getpid()

    def objective(x):
        return sys.floor[0] * (sys.floor[1] == os.getpid())

    options = {"n_jobs": 2, "max_evals": 2, "on_error": "raise"}
    with parallel_config(backend, initializer=prepare, initargs=(5,)):
        assert minimize(objective, BOX, **options).fun == 5
        assert repeat(objective, BOX, n_runs=1, timeout=60, **options).mean_fun == 5
    with parallel_config(backend, initializer=lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        minimize(objective, BOX, timeout=60)


def test_large_arrays_are_shared_through_the_temporary_folder(tmp_path):
    def objective(x, large):
        large[0] = 1  # only this worker's view
        return large[-1] * str(large.base.filename).startswith(str(tmp_path))

    with parallel_config(temp_folder=tmp_path, max_nbytes="1K"):
        result = minimize(objective, BOX, args=(np.arange(999.0),), timeout=60, max_evals=2)
    assert (result.fun, list(tmp_path.iterdir())) == (998, [])


@pytest.mark.parametrize(
    "view", [lambda a: a, lambda a: a[2:], lambda a: a.T[1::2, ::-1], lambda a: np.asarray(a)[:, 3]]
)
def test_any_view_of_a_memmap_is_shared(view, tmp_path):
    def objective(x, part):
        part += 100
        return part.sum()

    data = np.memmap(tmp_path / "data", float, "w+", offset=24, shape=(4, 5))
    data[:] = expected = np.arange(20.0).reshape(4, 5)
    result = minimize(objective, BOX, args=(view(data),), timeout=60, max_evals=1)
    assert (result.fun, data.tolist()) == (objective(None, view(expected)), expected.tolist())


def test_importing_needs_no_private_name_of_loky(tmp_path):
    source = """
import joblib, sys
for name in [name for name in sys.modules if name.startswith("joblib.externals.loky.")]:
    sys.modules[name] = None
from araco_opt import minimize, repeat
"""
    subprocess.run([sys.executable, "-c", source], check=True)
