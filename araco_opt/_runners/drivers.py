"""Three ways to evaluate a run's points: in this process, with joblib, or on an executor."""

from __future__ import annotations

import os
import uuid
import warnings
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from araco_opt._engine.history import Told
from araco_opt._runners.objective import Objective, failing
from araco_opt._runners.run import Run
from araco_opt._space.values import describe

_POLL_SECONDS = 0.2


def drive_serially(run: Run, objective: Objective) -> None:
    while len(rows := run.next_rows(None)):
        for task in [rows] if objective.vectorized else rows[:, None]:
            if not run.halted:
                run.tell(run.keep(task, objective(run.points(task))))


def drive_with_joblib(
    run: Run, objective: Objective, n_jobs: int | None, count: int | None
) -> None:
    """Evaluate whole batches, and tell them in order, so that timing has no say in the search."""
    workers = effective_n_jobs(n_jobs)
    # No call waits in a queue, where it would still start after the run has halted.
    with unordered_parallel(n_jobs, pre_dispatch="n_jobs") as parallel:
        while len(rows := run.next_rows(count)):
            parts = min(workers, len(rows)) if objective.vectorized else len(rows)
            tasks = np.array_split(rows, parts)
            kept: dict[int, Told | None] = {}
            calls = (
                delayed(numbered)(number, objective, run.points(task))
                for number, task in enumerate(tasks)
                if not run.halted
            )
            try:
                for number, returned in parallel(calls):
                    kept[number] = run.keep(tasks[number], returned)
            except BrokenExecutor as error:
                # A worker died and took the pool with it. Which call did it cannot be known.
                for number, task in enumerate(tasks):
                    if number not in kept:
                        kept[number] = run.keep(task, failing(objective.goal, error, len(task)))
            finally:
                for number in sorted(kept):
                    run.tell(kept[number])


def drive_with_executor(run: Run, objective: Objective, executor: Executor, in_flight: int) -> None:
    """Keep `in_flight` points out, and ask again as each result arrives."""
    flying: dict[Future[Any], np.ndarray] = {}

    def collect(future: Future[Any]) -> None:
        task = flying.pop(future)
        try:
            _, returned = future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise BrokenExecutor(describe(error)) from error
        except Exception as error:  # from the executor, as for a task that kills its Dask workers
            returned = failing(objective.goal, error, len(task))
        run.tell(run.keep(task, returned))

    try:
        while True:
            while len(flying) < in_flight and len(rows := run.next_rows(1)):
                flying[_submit(executor, objective, run.points(rows))] = rows
            if run.halted or run.engine.stop_reason:
                for future in [future for future in flying if _cancel_if_queued(future, executor)]:
                    del flying[future]
            if not flying:
                return
            # `wait` is never told of a future that a shutdown has cancelled.
            wait(flying, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED)
            for future in [future for future in flying if future.done()]:
                collect(future)
    except BrokenExecutor as error:
        run.stop_reason = "broken_executor"
        warnings.warn(
            f"The run stopped because its executor broke: {error}", RuntimeWarning, stacklevel=4
        )
    finally:
        for future in list(flying):
            if future.done() and not future.cancelled() and future.exception() is None:
                collect(future)
            else:
                future.cancel()


def executor_workers(executor: Any) -> int:
    """Return the number of workers, for which `Executor` has no public name."""
    if _is_dask(executor):
        return max(sum(executor._client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _is_dask(executor: Executor) -> bool:
    return hasattr(executor, "_client")


def _submit(executor: Executor, objective: Objective, points: Any) -> Future[Any]:
    try:
        # The number keeps Dask from answering a replicate with the first call's value.
        return executor.submit(numbered, uuid.uuid4().int, objective, points)
    except RuntimeError as error:  # it was shut down
        raise BrokenExecutor(describe(error)) from error


def _cancel_if_queued(future: Future[Any], executor: Executor) -> bool:
    # Dask never marks a future as running, so cancelling would throw away a call under way.
    return not _is_dask(executor) and future.cancel()


def unordered_parallel(n_jobs: int | None, pre_dispatch: str = "2*n_jobs") -> Parallel:
    """Return a joblib pool that yields each result as it arrives, if its backend can."""
    try:
        return Parallel(
            n_jobs, return_as="generator_unordered", batch_size=1, pre_dispatch=pre_dispatch
        )
    except ValueError:
        return Parallel(n_jobs)


def numbered(number: int, function: Any, *args: Any) -> tuple[int, Any]:
    return number, function(*args)
