"""Workers that are jobs of a submitit executor, such as on a Slurm cluster."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from subprocess import SubprocessError
from typing import Any

from araco_opt._runners.workers.base import POLL_SECONDS, Lost, Workers
from araco_opt._space.values import describe

_RESULT_SECONDS = 10.0  # for the file of a job that has ended to show on a shared file system


def is_submitit_executor(executor: Any) -> bool:
    return "submitit" in sys.modules and isinstance(executor, sys.modules["submitit"].Executor)


class JobWorkers(Workers):
    """Each task is one job. The job itself keeps the time-out, so time in the queue is free."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        executor: Any,
        in_flight: int | None,
        timeout: float | None,
    ) -> None:
        # Every run imports this module, and these bring joblib and psutil.
        from araco_opt._runners.workers.processes import InChildProcess
        from araco_opt._runners.workers.settings import ProcessSettings

        if timeout is not None:
            function = InChildProcess(function, timeout, ProcessSettings())
        self._function, self._executor = function, executor
        self._in_flight = in_flight or os.cpu_count() or 1
        self._tickets: dict[Any, Any] = {}  # by job
        self._ended: dict[Any, float] = {}  # when a job was first seen to have left no result
        self._is_halted = False

    def room(self) -> int:
        return self._in_flight - len(self._tickets)

    def is_busy(self) -> bool:
        return bool(self._tickets)

    def submit(self, ticket: Any, argument: Any) -> None:
        try:
            self._tickets[self._executor.submit(self._function, argument)] = ticket
        except (RuntimeError, OSError, SubprocessError) as error:
            raise BrokenExecutor(f"a job could not be submitted. {describe(error)}") from error

    def collect(self) -> Iterator[tuple[Any, Any]]:
        time.sleep(POLL_SECONDS)
        for job in [job for job in self._tickets if job.done()]:
            if _has_result(job):
                yield self._finish(job)
            elif time.monotonic() - self._ended.setdefault(job, time.monotonic()) > _RESULT_SECONDS:
                text = f"Job {job.job_id} left no result ({job.state}). See {job.paths.stderr}."
                yield self._tickets.pop(job), Lost(RuntimeError(text), math.nan)

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        for job in [job for job in self._tickets if job.paths.result_pickle.exists()]:
            yield self._finish(job)

    def halt(self) -> None:
        if self._is_halted:
            return
        self._is_halted = True
        for job in list(self._tickets):
            job.get_info(mode="force")  # or its state may be a minute old
            if job.state == "PENDING":
                job.cancel(check=False)
                del self._tickets[job]

    def close(self) -> None:
        for job in self._tickets:
            job.cancel(check=False)

    def _finish(self, job: Any) -> tuple[Any, Any]:
        error = job.exception()  # as when the job cannot import the objective
        result = job.result() if error is None else Lost(error, math.nan)
        return self._tickets.pop(job), result


def _has_result(job: Any) -> bool:
    """Without a result, `job.result()` would block. submitit's debug mode writes no file."""
    return bool(job.paths.result_pickle.exists() or job.state == "DONE")
