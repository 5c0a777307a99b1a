"""Workers behind a `concurrent.futures.Executor`, which cannot end a call that has started."""

from __future__ import annotations

import math
import os
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field
from typing import Any

from araco_opt._runners.workers.base import POLL_SECONDS, Lost, Workers
from araco_opt._space.values import describe

# How long to wait for a worker while abandoned calls hold them all.
_PATIENCE_IN_TIMEOUTS, _LEAST_PATIENCE = 5, 10.0


@dataclass
class Submission:
    ticket: Any
    argument: Any
    started: float | None = None  # when it was first seen to run
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    attempt: str | None = None  # its start marker, which changes if a cluster restarts it

    @property
    def seconds(self) -> float:
        return math.nan if self.started is None else time.monotonic() - self.started


class ExecutorWorkers(Workers):
    """`in_flight` is the most tasks outstanding at once, by default one for each worker."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        executor: Executor,
        in_flight: int | None,
        timeout: float | None,
    ) -> None:
        self._function, self._executor = function, executor
        self._in_flight, self._timeout = in_flight, timeout
        self._outstanding: dict[Future[Any], Submission] = {}
        self._abandoned: list[Future[Any]] = []
        self._size: int | None = getattr(executor, "_max_workers", None)  # it has no public name
        self._reports_running = self._size is not None
        self._last_activity = time.monotonic()

    def room(self) -> int:
        self._abandoned = [future for future in self._abandoned if not future.done()]
        return max(self._most_in_flight() - len(self._outstanding), 0)

    def is_busy(self) -> bool:
        return bool(self._outstanding)

    def submit(self, ticket: Any, argument: Any) -> None:
        submission = Submission(ticket, argument)
        try:
            self._outstanding[self._future_for(submission)] = submission
        except RuntimeError as error:  # it was shut down
            raise BrokenExecutor(describe(error)) from error

    def collect(self) -> Iterator[tuple[Any, Any]]:
        # `wait` is never told of a future that a shutdown has cancelled.
        watched = [*self._outstanding, *self._abandoned]
        wait(watched, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED)
        for future, submission in list(self._outstanding.items()):
            if future.done():
                del self._outstanding[future]
                self._last_activity = time.monotonic()
                yield from self._result_of(future, submission)
            elif self._timeout is not None and self._is_overdue(future, submission, self._timeout):
                del self._outstanding[future]
                self._abandoned.append(future)
                lost = Lost.by_timeout(self._timeout, submission.seconds, "abandoned")
                yield submission.ticket, lost
        self._check_for_stall(time.monotonic() - self._last_activity)

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        for future in list(self._outstanding):
            if future.done() and not future.cancelled() and future.exception() is None:
                yield from self._result_of(future, self._outstanding.pop(future))

    def halt(self) -> None:
        for future in list(self._outstanding):
            if future.cancel():
                del self._outstanding[future]

    def close(self) -> None:
        for future in (*self._outstanding, *self._abandoned):
            future.cancel()

    def _most_in_flight(self) -> int:
        """Avoid queuing: a process pool marks a queued task as running, and cannot cancel it."""
        if self._size is None:
            return self._in_flight or os.cpu_count() or 1
        return min(self._in_flight or self._size, self._size - len(self._abandoned))

    def _future_for(self, submission: Submission) -> Future[Any]:
        return self._executor.submit(self._function, submission.argument)

    def _has_started(self, future: Future[Any], submission: Submission) -> bool:
        """If the executor never reports running tasks, they count as started on submission."""
        self._reports_running |= future.running()
        return future.running() or not self._reports_running

    def _is_overdue(self, future: Future[Any], submission: Submission, timeout: float) -> bool:
        if not self._has_started(future, submission):
            submission.started = None
            return False
        self._last_activity = time.monotonic()
        submission.started = submission.started or time.monotonic()
        return submission.seconds > timeout

    def _result_of(self, future: Future[Any], submission: Submission) -> Iterator[tuple[Any, Any]]:
        if future.cancelled():
            raise BrokenExecutor("it cancelled a call, as when it is shut down.")
        if isinstance(error := future.exception(), BrokenExecutor):
            raise BrokenExecutor(describe(error)) from error
        if isinstance(error, Exception):  # as for a task that cannot be sent
            yield submission.ticket, Lost(error, submission.seconds)
        else:
            yield submission.ticket, future.result()

    def _check_for_stall(self, seconds: float) -> None:
        patience = max(_PATIENCE_IN_TIMEOUTS * (self._timeout or 0), _LEAST_PATIENCE)
        if self._abandoned and seconds > patience:
            raise BrokenExecutor(
                f"for {patience:g} seconds, its workers have been held by calls that timed out. "
                "With n_jobs in place of executor, such calls are ended."
            )
