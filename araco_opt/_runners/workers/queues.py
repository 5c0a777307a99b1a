"""The queue behind a submitit executor: Slurm's, or one that only submitit knows."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from araco_opt._runners.workers import slurm
from araco_opt._runners.workers.base import Lost

_LEAST_PAUSE, _MOST_PAUSE = 1.0, 60.0  # seconds between requests to a controller that all share


def is_submitit_executor(executor: Any) -> bool:
    return "submitit" in sys.modules and isinstance(executor, sys.modules["submitit"].Executor)


def is_slurm_executor(executor: Any) -> bool:
    # An AutoExecutor stands for the one that its `cluster` names.
    return (
        is_submitit_executor(executor) and getattr(executor, "cluster", executor.name()) == "slurm"
    )


def has_file(job: Any) -> bool:
    return bool(job.paths.result_pickle.exists())


def result_of(job: Any) -> Any:
    error = job.exception()  # as when the job cannot import the objective
    return job.result() if error is None else Lost(error, math.nan)


class Backoff:
    """Spaces out requests. The pause doubles for as long as there is no news."""

    def __init__(self) -> None:
        self._last_news = time.monotonic()
        self._last_request = self._last_news - _MOST_PAUSE

    def note_news(self) -> None:
        self._last_news = time.monotonic()

    def note_request(self) -> None:
        self._last_request = time.monotonic()

    @property
    def is_due(self) -> bool:
        pause = self._last_request - self._last_news
        return time.monotonic() - self._last_request >= min(max(pause, _LEAST_PAUSE), _MOST_PAUSE)


class Queue:
    """Of a job with several tasks, as for MPI, the first has the result."""

    def __init__(self, executor: Any) -> None:
        self.executor = executor

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Any:
        return self.executor.submit(function, argument).task(0)

    def has_result(self, job: Any) -> bool:
        """Without one, `job.result()` would block. submitit's debug mode writes no file."""
        return bool(job.done() and (has_file(job) or job.state == "DONE"))

    def states(self, jobs: Collection[Any]) -> dict[Any, str]:
        """Return the jobs' states, in Slurm's words, as far as they are known."""
        return {job: "COMPLETED" for job in jobs if job.done()}

    def cancel(self, jobs: Collection[Any]) -> None:
        for job in jobs:
            job.cancel(check=False)

    def cancel_queued(self, jobs: Collection[Any]) -> list[Any]:
        """Cancel those that have not begun, and return them."""
        self.cancel(queued := [job for job in jobs if job.state == "PENDING"])
        return queued

    def close(self, may_have_strays: bool) -> None:
        """Cancel any job whose submission was cut short."""


class SlurmQueue(Queue):
    """`earlier` are jobs that another process has submitted."""

    def __init__(self, executor: Any, earlier: Collection[Any]) -> None:
        super().__init__(executor)
        # Ctrl-C is raised in the main thread, where it would lose the id of a job.
        self._thread = ThreadPoolExecutor(1, initializer=slurm.shield_from_interrupts)
        self._submitting: Future[Any] | None = None
        self._states = {job.job_id: "PENDING" for job in earlier}
        self._backoff = Backoff()

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Any:
        submit = super().submit
        self._submitting = self._thread.submit(submit, slurm.EndingWithJob(function), argument)
        job = self._submitting.result()
        self._submitting = None
        self._backoff.note_news()
        return job

    def has_result(self, job: Any) -> bool:
        return has_file(job)

    def states(self, jobs: Collection[Any]) -> dict[Any, str]:
        if jobs and self._backoff.is_due:
            self._look(jobs)
        known = (job for job in jobs if job.job_id in self._states)
        return {job: slurm.true_state(job, self._states[job.job_id]) for job in known}

    def cancel(self, jobs: Collection[Any]) -> None:
        slurm.cancel([job.job_id for job in jobs])

    def cancel_queued(self, jobs: Collection[Any]) -> list[Any]:
        states = self.states(jobs)
        # Slurm checks the state again, since a job may have begun meanwhile.
        if not (queued := [job for job in jobs if states.get(job, "PENDING") == "PENDING"]):
            return []
        slurm.cancel([job.job_id for job in queued], only_queued=True)
        self._look(jobs)
        return [job for job in queued if self._states.get(job.job_id) in ("CANCELLED", slurm.GONE)]

    def close(self, may_have_strays: bool) -> None:
        self._thread.shutdown()
        if self._submitting is not None and self._submitting.exception() is None:
            self.cancel([self._submitting.result()])
        if may_have_strays:
            slurm.cancel(slurm.half_submitted(self.executor.folder))

    def _look(self, jobs: Collection[Any]) -> None:
        self._states |= slurm.states([job.job_id for job in jobs], self._states)
        self._backoff.note_request()
