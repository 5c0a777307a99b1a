"""The workers that `n_jobs` stands for, under each of joblib's backends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from joblib import parallel_config
from joblib.parallel import get_active_backend

from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._runners.workers.base import Batches, Workers
from araco_opt._runners.workers.cluster import ClusterWorkers
from araco_opt._runners.workers.executors import ExecutorWorkers
from araco_opt._runners.workers.joblib_private import backend_kind, scattered
from araco_opt._runners.workers.parallel import as_finished
from araco_opt._runners.workers.processes import InChildProcess, ProcessWorkers
from araco_opt._runners.workers.settings import ProcessSettings


def joblib_workers(
    function: Callable[[Any], Any],
    count: int,
    timeout: float | None,
    settings: ProcessSettings | None = None,
) -> Workers:
    """Return `count` workers. Their `settings` are by default those in force here."""
    if count == 1 and timeout is None:
        return Batches(function)
    quote_broken_annotations(function)
    backend, settings = get_active_backend()[0], settings or ProcessSettings.configured(count)
    kind = backend_kind(backend)
    is_local = count == 1 or kind in ("loky", "multiprocessing", "threading")
    if not is_local and timeout is not None:
        function = InChildProcess(function, timeout, replace(settings, environment={}).picklable())
    if count > 1:
        nested, n_jobs = backend.get_nested_backend()
        # Dask's nested backend would connect when unpickled, which crashes a worker.
        function = _Nested(function, "dask" if kind == "dask" else nested, n_jobs)
    if kind == "threading" and timeout is None:
        return _Threads(function, count)
    if is_local:
        return ProcessWorkers(function, count, timeout, settings)
    if kind == "dask":  # not through joblib, which could not fail only the call of a dead worker
        executor = backend.client.get_executor()
        executor._kwargs.update(backend.submit_kwargs)  # `get_executor` takes only some of them
        return ClusterWorkers(
            function, executor, None, None, has_deadline=False, scattered=scattered(backend)
        )
    return _JoblibBatches(function, count)


@dataclass
class _Nested:
    """Gives a task the backend that joblib would, for any parallel work of its own."""

    function: Callable[[Any], Any]
    backend: Any
    n_jobs: int | None

    def __call__(self, argument: Any) -> Any:
        with parallel_config(self.backend, n_jobs=self.n_jobs):
            return self.function(argument)


class _Threads(ExecutorWorkers):
    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        super().__init__(function, ThreadPoolExecutor(count), None, None)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class _JoblibBatches(Batches):
    """Runs tasks on any other joblib backend, in batches of one task for each worker.

    Such a backend cannot be kept from starting queued tasks, and may return no result until the
    last task has ended.
    """

    def _do(self, tasks: list[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
        calls = [(self._function, argument) for _, argument in tasks]
        with closing(as_finished(calls, self._size)) as results:
            for position, result in results:
                yield tasks[position][0], result
