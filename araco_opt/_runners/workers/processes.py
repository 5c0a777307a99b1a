"""Independent worker processes: one may die or be killed, and the others go on.

joblib's own pools cannot end a single call, and lose every running call when one worker dies.
"""

from __future__ import annotations

import math
import pickle
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from multiprocessing.connection import wait
from typing import Any

from araco_opt._runners.workers import child
from araco_opt._runners.workers.base import POLL_SECONDS, Lost, Workers
from araco_opt._runners.workers.joblib_private import worker_death
from araco_opt._runners.workers.pickling import TaskPickler
from araco_opt._runners.workers.process import WorkerProcess, release, stop
from araco_opt._runners.workers.settings import ProcessSettings

_MOST_FAILED_STARTS = 3  # workers in a row that die before they begin a task


class ProcessWorkers(Workers):
    def __init__(
        self,
        function: Callable[[Any], Any],
        count: int,
        timeout: float | None,
        settings: ProcessSettings,
    ) -> None:
        self._function, self._count, self._pickler = function, count, TaskPickler(settings)
        self._timeout, self._settings = timeout or math.inf, settings
        self._idle: list[WorkerProcess] = []
        self._busy: list[WorkerProcess] = []
        self._failed_starts, self._is_halted = 0, False

    def room(self) -> int:
        return self._count - len(self._busy)

    def is_busy(self) -> bool:
        return bool(self._busy)

    def submit(self, ticket: Any, argument: Any) -> None:
        self._assign(ticket, child.ARGUMENT + self._pickler.pack(argument, shares_arrays=False))

    def collect(self) -> Iterator[tuple[Any, Any]]:
        wait([worker.connection for worker in self._busy], POLL_SECONDS)
        for worker in list(self._busy):
            # Check for life before reading, since a worker may reply and then die.
            is_alive, reply = worker.process.is_alive(), worker.reply()
            if reply is not None:
                yield self._finish(worker, reply)
                if worker.leaks():
                    self._idle.remove(worker)
                    stop([worker])
            elif not is_alive or worker.hung_up:
                yield from self._handle_death(worker)
            elif worker.seconds > self._timeout:
                lost = Lost.by_timeout(self._timeout, worker.seconds, "ended")
                self._kill_busy(worker)
                yield worker.ticket, lost

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        for worker in list(self._busy):
            if (reply := worker.reply()) is not None and reply.startswith(child.RETURNED):
                yield self._finish(worker, reply)

    def halt(self) -> None:
        self._is_halted = True
        for worker in list(self._busy):
            if worker.is_loading and not worker.connection.poll():
                self._kill_busy(worker)

    def close(self) -> None:
        for worker in list(self._busy):
            self._kill_busy(worker)
        idle, self._idle = self._idle, []
        if self._pickler.remove_files():
            release(idle, self._settings)
        else:
            stop(idle)
        self._pickler.close()

    @cached_property
    def _packed_function(self) -> bytes:
        return child.FUNCTION + self._pickler.pack(self._function, shares_arrays=True)

    def _assign(self, ticket: Any, message: bytes) -> None:
        if self._idle:
            worker, messages = self._idle.pop(), [message]
        else:
            messages = [self._packed_function, message]
            worker = WorkerProcess.spare_or_new(self._settings)
        self._busy.append(worker)
        worker.ticket, worker.message, worker.stopwatch = ticket, message, None
        worker.is_loading = len(messages) > 1
        for each in messages:
            worker.send(each)

    def _finish(self, worker: WorkerProcess, reply: bytes) -> tuple[Any, Any]:
        self._busy.remove(worker)
        self._idle.append(worker)
        worker.stopwatch = None
        self._failed_starts, content = 0, pickle.loads(memoryview(reply)[1:])
        if reply.startswith(child.RAISED):
            raise content.to_raise()
        return worker.ticket, content

    def _handle_death(self, worker: WorkerProcess) -> Iterator[tuple[Any, Lost]]:
        """Fail the call that a dead worker had started, or else give it to another."""
        worker.process.join(POLL_SECONDS)
        self._kill_busy(worker)
        cause = _cause_of_death(worker.process.exitcode)
        if worker.stopwatch is not None:
            self._failed_starts = 0
            error = worker_death(f"The call's process died, {cause}.")
            yield worker.ticket, Lost(error, worker.seconds)
            return
        self._failed_starts += 1
        if self._failed_starts > _MOST_FAILED_STARTS * self._count:
            raise BrokenExecutor(f"worker processes die before they begin a call, {cause}.")
        if not self._is_halted:
            self._assign(worker.ticket, worker.message)

    def _kill_busy(self, worker: WorkerProcess) -> None:
        worker.kill()
        self._busy.remove(worker)


@dataclass
class InChildProcess:
    """Calls a function in a child of whichever process calls this, such as a remote worker.

    If the child dies or passes the time-out, the result is `Lost`.
    """

    function: Callable[[Any], Any]
    timeout: float | None
    settings: ProcessSettings

    def __call__(self, argument: Any) -> Any:
        with closing(ProcessWorkers(self.function, 1, self.timeout, self.settings)) as workers:
            return workers.call(argument)


def _cause_of_death(exit_code: int | None) -> str:
    if exit_code is None or exit_code >= 0:
        return f"with exit code {exit_code}"
    return f"by signal {-exit_code} ({signal.strsignal(-exit_code)})"
