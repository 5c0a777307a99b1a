import errno
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from araco_opt._saving.locks import WriteLock

fcntl = pytest.importorskip("fcntl")
forks = pytest.mark.filterwarnings("ignore:.*use of fork")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def is_held(path):
    try:
        WriteLock(path).release()
    except RuntimeError as error:
        assert "is in use" in str(error)
        return True
    return False


def test_another_thread_may_release_a_lock_and_no_file_is_left(path):
    lock = WriteLock(path)
    with ThreadPoolExecutor(1) as pool:
        assert is_held(path) and pool.submit(is_held, path).result()
        pool.submit(lock.release).result()
    second = WriteLock(path, waits=True)
    lock.release()  # a second release leaves the next holder alone
    assert is_held(path)
    second.release()
    assert not list(path.parent.iterdir())


def test_a_lock_ends_with_its_object(path):
    WriteLock(path)
    assert not list(path.parent.iterdir())
    assert not is_held(path)


def test_a_lock_lasts_while_only_its_release_is_kept(path):
    release = WriteLock(path).release
    assert is_held(path)
    release()


def test_waiting_writers_take_turns(path):
    def count(_):
        lock = WriteLock(path, waits=True)
        before = path.read_text()
        time.sleep(0.001)
        path.write_text(before + "x")
        lock.release()

    path.touch()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(20)))
    assert path.read_text() == "x" * 20


@forks
def test_a_forked_child_cannot_end_its_parents_lock(path):
    lock = WriteLock(path)
    child = multiprocessing.get_context("fork").Process(target=lock.release)
    child.start()
    child.join()
    assert child.exitcode == 0 and is_held(path)


@forks
def test_a_worker_that_outlives_its_run_does_not_keep_the_lock(path):
    context = multiprocessing.get_context("fork")
    started, may_end = context.Event(), context.Event()

    def work():
        started.set()
        may_end.wait(30)

    def run():
        _lock = WriteLock(path)
        context.Process(target=work).start()
        os._exit(0)

    parent = context.Process(target=run)
    parent.start()
    parent.join()
    try:
        assert started.wait(30) and not is_held(path)
    finally:
        may_end.set()


def test_a_users_own_file_is_left_alone(path):
    own = path.with_name("run.lock")
    own.write_text("mine")
    lock = WriteLock(path)
    assert is_held(path)
    lock.release()
    assert (list(path.parent.iterdir()), own.read_text()) == ([own], "mine")


def test_a_run_of_an_earlier_release_keeps_us_out(path):
    with path.with_name("run.lock").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert is_held(path)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_is_not_refused(path, code, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    WriteLock(path).release()
