"""Workers of a Dask cluster, which may grow and shrink."""

from __future__ import annotations

import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property, partial
from typing import Any

from araco_opt._runners.workers.base import POLL_SECONDS
from araco_opt._runners.workers.executors import ExecutorWorkers, Submission
from araco_opt._space.values import describe

# Seconds without a worker. A job queue may take hours to grant those that were asked for.
_PATIENCE, _PATIENCE_IF_REQUESTED = 30.0, 24 * 3600.0
_NOT_STARTED = "not started"


class ClusterWorkers(ExecutorWorkers):
    """Dask's futures never report as running, and cancelling one discards a running call.

    So a task first sets a start marker on the scheduler, and then reads the halt flag there. `halt`
    sets the flag, and then reads the markers. In either order, a cancelled task never begins its
    call.

    `has_deadline` means that the run has a time limit, which then ends any wait for workers.
    `scattered` has Dask futures by the id of the object that each holds. The function gets their
    values without their being sent again, and so it does for any futures that it holds itself.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        executor: Any,
        in_flight: int | None,
        timeout: float | None,
        has_deadline: bool,
        scattered: Mapping[int, Any] | None = None,
    ) -> None:
        super().__init__(function, executor, in_flight, timeout)
        self._client, self._has_deadline = executor._client, has_deadline
        self._scattered = scattered or {}
        self._run = f"araco-opt-{uuid.uuid4().hex}"
        self._threads: dict[str, int] = {}
        self._counted, self._last_had_workers = -math.inf, time.monotonic()
        self._is_halted = self._had_workers = self._has_warned = False

    def halt(self) -> None:
        if self._is_halted:
            return
        self._is_halted = True
        with self._connection_errors():
            self._client.set_metadata([self._run, "halted"], True)
        for future, submission in list(self._outstanding.items()):
            if self._start_marker(submission) is None and future.cancel():
                del self._outstanding[future]

    def close(self) -> None:
        with suppress(BrokenExecutor), self._connection_errors():
            self._client.set_metadata([self._run], {"halted": True})  # which also drops the marks
            super().close()

    def _most_in_flight(self) -> int:
        if self._in_flight is not None:
            return self._in_flight
        threads = self._count_threads()
        free = max(sum(threads.values()) - len(self._abandoned), 1)
        # An adaptive cluster grows only if more tasks wait than it can run.
        return 2 * free if self._adaptive and len(threads) < self._adaptive.maximum else free

    @property
    def _adaptive(self) -> Any:
        return getattr(self._client.cluster, "_adaptive", None)

    @cached_property
    def _shared(self) -> list[Any]:
        """Return futures for the packed function, and for the data that was left out of it."""
        from distributed import Future as DaskFuture

        from araco_opt._runners.workers.pickling import PackedFunction  # which brings joblib

        packed, data = PackedFunction.of(
            self._function,
            lambda value: isinstance(value, DaskFuture) or id(value) in self._scattered,
        )
        # As a task's result, the function is sent once, and made again if its workers die.
        function = self._client.submit(copy, packed, pure=False)
        return [function, *(self._scattered.get(id(each), each) for each in data)]

    def _future_for(self, submission: Submission) -> Future[Any]:
        call = partial(_call_unless_halted, self._run, submission.name, submission.argument)
        executor: Any = self._executor
        with self._connection_errors():
            # A pure task would answer a replicate with the first call's value.
            return executor.submit(call, *self._shared, pure=False)

    def _has_started(self, future: Future[Any], submission: Submission) -> bool:
        if submission.started is None or submission.seconds > (self._timeout or 0):
            marker = self._start_marker(submission)
            if marker != submission.attempt:  # Dask runs a call again if its worker dies
                submission.attempt, submission.started = marker, None
            return marker is not None
        return True

    def _result_of(self, future: Future[Any], submission: Submission) -> Iterator[tuple[Any, Any]]:
        error = None if future.cancelled() else future.exception()
        # Dask blames a death on every task in that worker's queue.
        never_started = (
            type(error).__name__ == "KilledWorker" and self._start_marker(submission) is None
        )
        if not never_started:
            yield from (
                pair for pair in super()._result_of(future, submission) if pair[1] != _NOT_STARTED
            )
        elif not self._is_halted:
            self.submit(submission.ticket, submission.argument)

    def _check_for_stall(self, seconds: float) -> None:
        if self._count_threads():
            super()._check_for_stall(seconds)
            return
        if self._is_halted:  # calls that lost their worker would only start again
            super().halt()
        if (waited := time.monotonic() - self._last_had_workers) < _PATIENCE:
            return
        cluster = self._client.cluster
        is_requested = self._adaptive or (getattr(cluster, "plan", None) and not self._had_workers)
        if not self._has_deadline and (not is_requested or waited > _PATIENCE_IF_REQUESTED):
            raise BrokenExecutor(
                f"the Dask cluster has had no worker for {waited:.0f} seconds. To wait longer, "
                "give max_time, or call client.wait_for_workers(1) first."
            )
        if not self._has_warned:
            self._has_warned = True
            warnings.warn("The Dask cluster has no worker. The run waits for one.", stacklevel=2)

    def _count_threads(self) -> dict[str, int]:
        if time.monotonic() - self._counted > POLL_SECONDS:
            with self._connection_errors():
                threads = self._client.nthreads()
            if threads or self._threads:
                self._had_workers, self._last_had_workers = True, time.monotonic()
            self._threads, self._counted = threads, time.monotonic()
        return self._threads

    def _start_marker(self, submission: Submission) -> str | None:
        with self._connection_errors():
            return self._client.get_metadata([self._run, submission.name], None)

    @contextmanager
    def _connection_errors(self) -> Iterator[None]:
        if self._client.status != "running":
            raise BrokenExecutor(f"its Dask client is {self._client.status}.")
        try:
            yield
        except (OSError, RuntimeError) as error:
            raise BrokenExecutor(describe(error)) from error


def _call_unless_halted(run: str, name: str, argument: Any, function: Any, *data: Any) -> Any:
    from distributed import get_client

    client = get_client()
    client.set_metadata([run, name], uuid.uuid4().hex)
    return (
        _NOT_STARTED if client.get_metadata([run, "halted"], False) else function(argument, *data)
    )
