"""The life of one worker process: its start, its reuse by later runs, and its end."""

from __future__ import annotations

import multiprocessing
import multiprocessing.util
import os
import sys
import threading
import time
import weakref
from contextlib import suppress
from functools import cache
from typing import Any

import psutil

from araco_opt._runners.workers import child, watchdog
from araco_opt._runners.workers.base import Stopwatch
from araco_opt._runners.workers.joblib_private import loky_context
from araco_opt._runners.workers.process_tree import kill_process_tree
from araco_opt._runners.workers.settings import ProcessSettings

_LEAK_BYTES = 300_000_000  # of growth since a worker's first call, as in joblib
_EXIT_SECONDS = 5.0  # for a worker to flush its files and run `atexit`, before it is killed

_spares: list[WorkerProcess] = []  # idle, and kept for the next run, since a start takes a second
_connections: weakref.WeakSet[Any] = weakref.WeakSet()
_lock = threading.Lock()


class WorkerProcess:
    """`ticket` and `message` are those of its task, and `stopwatch` starts with the call."""

    def __init__(self, settings: ProcessSettings, starting_state: Any) -> None:
        self.ticket: Any = None
        self.message = b""
        self.stopwatch: Stopwatch | None = None
        self.hung_up = self.is_loading = False
        self._settings, self._starting_state = settings, starting_state
        self._first_size: int | None = None
        context: Any = loky_context() if settings.uses_loky else multiprocessing
        options = {"env": dict(settings.environment)} if settings.uses_loky else {}
        watchdog.start()
        _stop_spares_at_exit(os.getpid())
        with _lock:  # or a worker forked by another thread would keep this pipe open
            self.connection, theirs = context.Pipe()
            _connections.add(self.connection)
            self.process = context.Process(
                target=child.serve, args=(theirs, settings), daemon=True, **options
            )
            _start(self.process)
            theirs.close()
        watchdog.watch(self.process.pid)
        self._monitor = psutil.Process(self.process.pid)

    @classmethod
    def spare_or_new(cls, settings: ProcessSettings) -> WorkerProcess:
        if not settings.uses_loky:  # then none is kept
            return cls(settings, None)
        state = settings.starting_state()
        with suppress(IndexError):
            while True:
                worker = _spares.pop()
                if worker._starting_state == state and worker.is_waiting():
                    return worker
                stop([worker])
        return cls(settings, state)

    @property
    def seconds(self) -> float:
        return 0 if self.stopwatch is None else self.stopwatch.read()

    def is_waiting(self) -> bool:
        """Tell whether an idle worker is still there. It hangs up after a long wait."""
        return bool(self.process.is_alive() and not self.connection.poll())

    def send(self, message: bytes) -> None:
        try:
            self.connection.send_bytes(message)
        except OSError:
            self.hung_up = True

    def reply(self) -> bytes | None:
        try:
            while self.connection.poll():
                if (message := self.connection.recv_bytes()) != child.STARTED:
                    return bytes(message)
                self.stopwatch, self.is_loading = Stopwatch(), False
        except (EOFError, OSError):
            self.hung_up = True
        return None

    def leaks(self) -> bool:
        """Call this after each task."""
        try:
            size = self._monitor.memory_info().rss
        except psutil.Error:
            return False
        self._first_size = self._first_size or size
        return bool(size - self._first_size > _LEAK_BYTES)

    def descendants(self) -> list[psutil.Process]:
        try:
            return list(self._monitor.children(recursive=True))
        except psutil.Error:
            return []

    def kill(self) -> None:
        # The pid of a process that ended long ago may have been reused.
        if (is_alive := self.process.is_alive()) or self.stopwatch is not None:
            kill_process_tree(self.process.pid, is_alive)
        self.process.join()
        self.connection.close()
        watchdog.forget(self.process.pid)


def release(workers: list[WorkerProcess], settings: ProcessSettings) -> None:
    """Keep idle workers for the next run. A forked one would have stale data by then."""
    if not settings.uses_loky:
        stop(workers)
        return
    for worker in workers:
        worker.send(child.FUNCTION)  # frees the function's data
        _spares.append(worker)


def stop(workers: list[WorkerProcess]) -> None:
    """Let idle workers exit as any Python process does, and then kill what is left of them."""
    left = [process for worker in workers for process in worker.descendants()]
    for worker in workers:
        if worker.process.is_alive():
            worker.stopwatch = Stopwatch()
            worker.send(child.EXIT)
    deadline = time.monotonic() + _EXIT_SECONDS
    try:
        for worker in workers:
            worker.process.join(max(deadline - time.monotonic(), 0))
    finally:
        for worker in workers:
            worker.kill()
        for process in left:
            with suppress(psutil.Error):
                process.kill()


def _stop_spares() -> None:
    workers, _spares[:] = list(_spares), []
    stop(workers)


@cache
def _stop_spares_at_exit(_pid: int) -> None:
    """`atexit` would be too late: `multiprocessing` terminates daemons first, after finalizers."""
    multiprocessing.util.Finalize(None, _stop_spares, exitpriority=0)


def _start(process: Any) -> None:
    """Start a process even from a daemon, such as a Dask worker.

    Python forbids that to prevent orphans, but the watchdog ends ours with their parent.
    """
    current = multiprocessing.current_process()
    was_daemon, current.daemon = current.daemon, False
    try:
        process.start()
    finally:
        current.daemon = was_daemon


def _forget_inherited() -> None:
    """Close inherited pipes after a fork, or workers could not detect their parent's death."""
    global _lock
    _lock = threading.Lock()
    _spares.clear()
    for connection in list(_connections):
        connection.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_inherited)
