"""joblib's "multiprocessing" and "dask" backends wait for ever for the task of a dead worker.

These subclasses, on joblib's interface for backends, raise `BrokenExecutor` as its default does.
"""

from __future__ import annotations

import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

from araco_opt._runners.workers.base import POLL_SECONDS
from araco_opt._runners.workers.joblib_private import backend_kind, backend_options, dask_futures
from araco_opt._space.values import describe

_ENDING_SECONDS = 10


def reporting_deaths(backend: Any) -> Any:
    """Return a copy of the backend, for one call of `Parallel`."""
    mixin: Any = _Dask if backend_kind(backend) == "dask" else _Multiprocessing
    base = type(backend)
    copy: Any = object.__new__(type(base.__name__, (mixin, base), {}))
    vars(copy).update(vars(backend), callbacks=set())
    return copy


class _Reporting:
    """`callbacks` are those of the tasks that are out."""

    supports_return_generator = True
    callbacks: set[Callable[[Any], None]]

    def submit(self, function: Any, callback: Callable[[Any], None]) -> Any:
        def finish(result: Any) -> None:
            self.callbacks.discard(callback)
            callback(result)

        self.callbacks.add(callback)
        return super().submit(function, finish)  # type: ignore[misc]

    def retrieve_result_callback(self, result: Any) -> Any:
        if isinstance(result, BrokenExecutor | CancelledError):
            raise BrokenExecutor(str(result))
        return super().retrieve_result_callback(result)  # type: ignore[misc]

    def fail(self, cause: str) -> None:
        for callback in list(self.callbacks):
            callback(BrokenExecutor(cause))


class _Dask(_Reporting):
    def submit(self, function: Any, callback: Callable[[Any], None]) -> Any:
        future = super().submit(function, callback)
        future.add_done_callback(self._check)
        return future

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """joblib only stops listening, and the cluster would still start the queued tasks."""
        futures = dask_futures(self)
        super().abort_everything(ensure_ready)  # type: ignore[misc]
        for future in futures:
            future.cancel()

    def _check(self, future: Future[Any]) -> None:
        if (error := future.exception()) is not None:
            self.fail(describe(error))


class _Multiprocessing(_Reporting):
    def configure(self, *args: Any, **kwargs: Any) -> Any:
        self._has_ended, self._others = threading.Event(), set(multiprocessing.active_children())
        count = super().configure(*args, **kwargs)  # type: ignore[misc]
        threading.Thread(target=self._watch, args=(self._live_workers(),), daemon=True).start()
        return count

    def terminate(self) -> None:
        """A pool never ends if a worker was killed while it held the lock of their queue."""
        self._has_ended.set()
        ending = threading.Thread(target=super().terminate, daemon=True)  # type: ignore[misc]
        ending.start()
        ending.join(_ENDING_SECONDS)

    def _watch(self, workers: set[Any]) -> None:
        may_retire = backend_options(self).get("maxtasksperchild")
        while not self._has_ended.wait(POLL_SECONDS):
            workers |= self._live_workers()
            for code in {worker.exitcode for worker in workers} - {None}:
                if code or not may_retire:
                    self.fail(f"a worker process died, with exit code {code}.")

    def _live_workers(self) -> set[Any]:
        children = set(multiprocessing.active_children()) - self._others
        return {child for child in children if "PoolWorker" in child.name}
