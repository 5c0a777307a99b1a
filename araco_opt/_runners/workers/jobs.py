"""Workers that are jobs of a submitit executor, such as on a Slurm cluster."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from subprocess import SubprocessError
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._runners.objective import as_returned
from araco_opt._runners.workers import slurm, watchdog
from araco_opt._runners.workers.base import POLL_SECONDS, Lost, Workers
from araco_opt._runners.workers.queues import (
    Backoff,
    Queue,
    SlurmQueue,
    has_file,
    is_slurm_executor,
    result_of,
)
from araco_opt._runners.workers.slurm import Fate
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._space.values import describe

# How long to wait for the file of a job that has ended to show on a shared file system, and for
# Slurm's records to say what became of a job that is gone.
_RESULT_SECONDS, _RECORD_SECONDS = 10.0, 60.0
_MOST_STOPS = 3  # of one call's jobs. Then it is taken to be the cause, and has failed.
_MOST_INTERRUPTIONS = 20  # of one call's jobs. Then the cluster cannot make it, and the run ends.
_FULL_QUEUE_SECONDS = 24 * 3600.0  # of waiting with no job of ours in it


@dataclass
class _Task:
    """`losses` counts its jobs that left no result, and `ended` is when its job was seen to end."""

    ticket: Any
    argument: Any
    losses: Counter[Fate] = field(default_factory=Counter)
    ended: float | None = None


class JobWorkers(Workers):
    """Each task is one job. The job itself keeps the time-out, so time in the queue is free.

    With a `checkpoint`, tickets are a run's tasks. Slurm's jobs then outlive a script that is
    killed, and the run that resumes takes them over. Without one, they are cancelled.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        executor: Any,
        in_flight: int | None,
        timeout: float | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        # Every run imports this module, and these bring joblib and psutil.
        from araco_opt._runners.workers.processes import InChildProcess
        from araco_opt._runners.workers.settings import ProcessSettings

        if timeout is not None:
            function = InChildProcess(function, timeout, ProcessSettings())
        self._function = function
        self._in_flight = in_flight or os.cpu_count() or 1
        self._checkpoint = checkpoint
        self._tasks: dict[Any, _Task] = {}  # by job
        self._unsent: deque[_Task] = deque()
        self._earlier = earlier_jobs(executor, checkpoint) if checkpoint else {}
        self._queue = Queue(executor)
        if is_slurm_executor(executor):
            self._queue = SlurmQueue(executor, self._earlier.values())
        self._may_have_strays = bool(checkpoint and checkpoint.had_pending)
        self._retries, self._last_had_jobs = Backoff(), time.monotonic()
        self._breakdown = ""  # why the run must end, once the jobs that are out have
        self._is_halted = self._has_warned = False

    def room(self) -> int:
        return 0 if self._unsent or self._breakdown else self._in_flight - len(self._tasks)

    def is_busy(self) -> bool:
        return bool(self._tasks or self._unsent)

    def submit(self, ticket: Any, argument: Any) -> None:
        task = _Task(ticket, argument)
        if self._earlier and _trial_of(task) in self._earlier:
            self._tasks[self._earlier.pop(_trial_of(task))] = task
        else:
            self._send(task)

    def collect(self) -> Iterator[tuple[Any, Any]]:
        time.sleep(POLL_SECONDS)
        states = self._queue.states(self._tasks)
        _refresh({job.paths.folder for job in self._tasks})
        for job in list(self._tasks):
            if self._queue.has_result(job):
                yield self._release(job).ticket, result_of(job)
            else:
                yield from self._handle_state(job, states.get(job, ""))
        self._send_again()

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        for job in [job for job in self._tasks if has_file(job)]:
            yield self._release(job).ticket, result_of(job)

    def halt(self) -> None:
        self._is_halted, self._breakdown = True, ""
        self._unsent.clear()
        for job in self._queue.cancel_queued(self._tasks):
            if not self._queue.has_result(job):
                self._release(job)

    def close(self) -> None:
        self._queue.cancel([*self._tasks, *self._earlier.values()])
        for job in list(self._tasks):
            self._release(job)
        self._queue.close(self._may_have_strays)
        if self._checkpoint is not None:
            unread = [trial for trial, job in self._earlier.items() if has_file(job)]
            self._checkpoint.forget_jobs(but=unread)

    def _send(self, task: _Task) -> None:
        try:
            job = self._queue.submit(self._function, task.argument)
        except (RuntimeError, OSError, SubprocessError) as error:
            self._unsent.appendleft(task)
            self._handle_refusal(describe(error))
            return
        self._tasks[job], task.ended = task, None
        if not isinstance(self._queue, SlurmQueue):
            return
        if self._checkpoint is None:
            watchdog.watch(("scancel", job.job_id))
        else:
            self._checkpoint.log_job(_trial_of(task), job.job_id, self._queue.executor.folder)

    def _send_again(self) -> None:
        while self._unsent and self._retries.is_due and not self._breakdown:
            self._send(self._unsent.popleft())
        if self._breakdown and not self._tasks:
            raise BrokenExecutor(self._breakdown)

    def _handle_refusal(self, refusal: str) -> None:
        """A queue may be full in words that we do not know, so wait while it has jobs of ours."""
        self._retries.note_request()
        self._may_have_strays = True
        waited = time.monotonic() - self._last_had_jobs
        if not self._tasks and (not slurm.will_pass(refusal) or waited > _FULL_QUEUE_SECONDS):
            self._breakdown = f"a job could not be submitted. {refusal}"
        elif not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"A job was refused. The run waits, and tries again. {refusal}", stacklevel=2
            )

    def _handle_state(self, job: Any, state: str) -> Iterator[tuple[Any, Lost]]:
        """Act on the state of a job that has no result."""
        task, fate = self._tasks[job], slurm.fate_of(state)
        if fate is Fate.UNDER_WAY:
            task.ended = None
            return
        task.ended = task.ended or time.monotonic()
        if time.monotonic() - task.ended < _patience(state):
            return
        self._release(job)
        task.losses[fate] += 1
        text = f"Job {job.job_id} left no result ({state}). See {job.paths.stderr}."
        if fate is Fate.ENDED or task.losses[Fate.STOPPED] == _MOST_STOPS:
            has_timed_out = state == slurm.TIMEOUT
            error = TimeoutError(text) if has_timed_out else RuntimeError(text)
            yield task.ticket, Lost(error, math.nan, has_timed_out)
            return
        self._queue.cancel([job])  # in case Slurm is about to queue it again
        if not self._is_halted:
            self._unsent.append(task)
            if task.losses[Fate.INTERRUPTED] == _MOST_INTERRUPTIONS:
                self._breakdown = f"one call has lost {_MOST_INTERRUPTIONS} jobs. {text}"

    def _release(self, job: Any) -> _Task:
        watchdog.forget(("scancel", job.job_id))
        self._last_had_jobs = time.monotonic()
        self._retries.note_news()
        return self._tasks.pop(job)


def earlier_jobs(executor: Any, checkpoint: Checkpoint) -> dict[int, Any]:
    """Return, by trial, the Slurm jobs that a killed run has left behind."""
    if not is_slurm_executor(executor):
        return {}
    from submitit import SlurmJob

    jobs: dict[int, Any] = {
        trial: SlurmJob(each["folder"], each["id"]) for trial, each in checkpoint.jobs.items()
    }
    # An id whose files are not here may be that of another cluster's job.
    return {trial: job for trial, job in jobs.items() if job.paths.submitted_pickle.exists()}


def told_results(engine: Engine, jobs: dict[int, Any]) -> Engine:
    """Return a new engine that has been told what the finished jobs gave for its pending points."""
    told = engine.blank(engine.space)
    for trial, job in jobs.items():
        if has_file(job):
            asked = engine.pending.at(engine.pending.positions_of(np.array([trial])))
            returned = as_returned(engine.settings.goal, result_of(job), 1)
            told.tell(returned.results.replace(rows=asked.rows))
    return told


def _trial_of(task: _Task) -> int:
    return int(task.ticket.asked.ids[0])


def _patience(state: str) -> float:
    if state == slurm.GONE:
        return _RECORD_SECONDS
    return _RESULT_SECONDS if slurm.fate_of(state) is Fate.ENDED else 0


def _refresh(folders: set[Any]) -> None:
    """Opening a folder makes NFS look for files that another machine has written."""
    for folder in folders:
        with suppress(OSError):
            os.scandir(folder).close()
