"""Run tasks on `joblib.Parallel`, so that every backend yields results early and reports deaths."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from araco_opt._runners.workers import watchdog
from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._runners.workers.deaths import reporting_deaths
from araco_opt._runners.workers.joblib_private import (
    backend_kind,
    end_idle_workers,
    loky_pool,
    pool_workers,
    scattered,
)
from araco_opt._runners.workers.pickling import PackedFunction
from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._runners.workers.user_code import process_state

Function = Callable[[Any], Any]


def as_finished(
    tasks: Sequence[tuple[Function, Any]], n_jobs: int | None
) -> Generator[tuple[int, Any], None, None]:
    """Yield the position of each task with ``function(argument)``, as the tasks end.

    If a worker dies, this raises `BrokenExecutor`, and the tasks under way are lost.
    """
    backend, count = get_active_backend()[0], effective_n_jobs(n_jobs)
    kind = backend_kind(backend) if count > 1 else "sequential"
    functions = {id(function): function for function, _ in tasks}
    sent = {key: _as_sent(function, kind, backend) for key, function in functions.items()}
    calls = [
        delayed(_run)(position, argument, *sent[id(function)])
        for position, (function, argument) in enumerate(tasks)
    ]
    options = {"batch_size": 1, "mmap_mode": ProcessSettings.configured().mmap_mode}
    if kind in ("multiprocessing", "dask"):
        options["backend"] = backend = reporting_deaths(backend)
    with supervised_workers(n_jobs):
        if not backend.supports_return_generator:
            with Parallel(n_jobs, **options) as parallel:
                for first in range(0, len(calls), count):
                    yield from parallel(calls[first : first + count])
            return
        results = Parallel(n_jobs, return_as="generator_unordered", **options)(calls)
        try:
            while (result := next(results, None)) is not None:  # `yield from` would close it too
                yield result
        finally:
            with warnings.catch_warnings():  # that tasks were cancelled, which the caller knows
                warnings.simplefilter("ignore", UserWarning)
                results.close()


@contextmanager
def supervised_workers(n_jobs: int | None) -> Iterator[None]:
    """Replace joblib's kept workers, if the folder or the user's code has changed since.

    Also end them if this process is killed, or they would go on paying for calls.
    """
    kind = backend_kind(get_active_backend()[0])
    if effective_n_jobs(n_jobs) == 1 or kind not in ("loky", "multiprocessing"):
        yield
        return
    state = process_state()
    if (pool := loky_pool()) is not None and getattr(pool, "araco_opt_state", None) != state:
        end_idle_workers(pool)
    try:
        with watchdog.watching(pool_workers):
            yield
    finally:
        if (pool := loky_pool()) is not None:
            pool.araco_opt_state = state


def shares_memory(n_jobs: int | None) -> bool:
    """Tell whether tasks run in this process."""
    backend = get_active_backend()[0]
    return effective_n_jobs(n_jobs) == 1 or getattr(backend, "supports_sharedmem", False)


def _as_sent(function: Function, kind: str, backend: Any) -> list[Any]:
    """Return a function, and further arguments for it, in a form that suits the backend."""
    futures = scattered(backend)
    if kind not in ("sequential", "threading"):
        quote_broken_annotations(function)
    if kind == "multiprocessing":
        with suppress(Exception):  # this backend cannot send a lambda
            pickle.dumps(function)
            return [function]
    elif not (kind == "dask" and futures):
        return [function]
    # joblib knows scattered data only as a task's own arguments.
    packed, data = PackedFunction.of(function, lambda value: id(value) in futures)
    return [packed, *data]


def _run(position: int, argument: Any, function: Any, *data: Any) -> Any:
    return position, function(argument, *data)
