"""What Slurm says has become of its jobs.

submitit's own watcher cannot serve: it waits for ever for a preempted job, takes a suspended one
for finished, and asks only `sacct`, which lags and which some clusters lack.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from araco_opt._runners.objective import Call, Returned
from araco_opt._runners.workers.base import Lost


class Fate(Enum):
    UNDER_WAY = auto()  # queued, running or suspended, or about to be queued again
    ENDED = auto()  # on its own account: without a result, the call has failed
    INTERRUPTED = auto()  # for a cause that has nothing to do with the call
    STOPPED = auto()  # for a cause that is seldom the call, but may be


GONE = "no longer known to Slurm"
OUTSIDE_CALL = "ended from outside its call"
TIMEOUT = "TIMEOUT"
# The final states in the manual of squeue. A job in any other is under way.
_FATES = {
    **dict.fromkeys(("COMPLETED", "FAILED", "OUT_OF_MEMORY", TIMEOUT), Fate.ENDED),
    **dict.fromkeys(
        ("BOOT_FAIL", "DEADLINE", "LAUNCH_FAILED", "PREEMPTED", "REVOKED", OUTSIDE_CALL),
        Fate.INTERRUPTED,
    ),
    **dict.fromkeys(("CANCELLED", "NODE_FAIL", GONE), Fate.STOPPED),
}
# What sbatch says if the queue is full or the controller is busy.
_PASSING_REFUSAL = re.compile("SubmitJob|temporarily|timed out|Unable to contact", re.IGNORECASE)
_COMMAND_SECONDS = 60
_SIGNAL_SECONDS = 2.0  # for a signal to reach all the processes of a job


def fate_of(state: str) -> Fate:
    return _FATES.get(state, Fate.UNDER_WAY)


def will_pass(refusal: str) -> bool:
    return bool(_PASSING_REFUSAL.search(refusal))


def states(jobs: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Return the states that Slurm has for these jobs now.

    One that was `known` to it before is `GONE`, if it has left the queue with no record of why.
    """
    queue = _queue("%T")
    found = {job: state for job, state in (queue or {}).items() if job in jobs}
    if not (missing := [job for job in jobs if job not in found]):
        return found
    command = "sacct", "--allocations", "--parsable2", "--format=JobID,State"
    rows = (line.split("|") for line in _output(*command, "--jobs=" + ",".join(missing)) or ())
    # A state may go on, as in "CANCELLED by 1000".
    recorded = {row[0]: row[1].partition(" ")[0] for row in rows if row[0] in missing}
    for job in missing:
        if job in recorded and (queue is None or recorded[job] in _FATES):
            found[job] = recorded[job]
        elif queue is not None and (job in known or job in recorded):
            found[job] = GONE
    return found


def cancel(jobs: Collection[str], only_queued: bool = False) -> None:
    if jobs:
        _output("scancel", *(["--state=PENDING"] if only_queued else []), *jobs)


def half_submitted(folder: Path) -> list[str]:
    """Return the jobs that sbatch has queued for submitit, without its answer getting through.

    They have no call to make. submitit replaces a script by a link once it knows the job's id.
    """
    scripts = {job: Path(script) for job, script in (_queue("%o") or {}).items()}
    return [
        job
        for job, script in scripts.items()
        if folder.is_relative_to(script.parent)
        and script.name.startswith(".submission_file_")
        and not script.is_symlink()
    ]


def shield_from_interrupts() -> None:
    """Keep Ctrl-C from the programs that this thread starts, so that sbatch can answer."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


@dataclass
class EndingWithJob:
    """Calls a function in a job, and leaves no result if Slurm ends that job.

    Slurm signals the call's programs too. Under submitit's handlers the call would outlive them,
    and their deaths or unfinished files would be recorded as the point's result.
    """

    function: Callable[[Call], Returned | Lost]

    def __call__(self, argument: Call) -> Returned | Lost:
        from submitit import JobEnvironment

        marker = _marker_of(JobEnvironment().paths)

        def end(*_: object) -> None:
            marker.unlink(missing_ok=True)
            os._exit(1)

        marker.touch()
        signal.signal(signal.SIGTERM, end)
        # This is only a notice that the end is near, and the call may still finish in time.
        signal.signal(signal.Signals[f"SIG{JobEnvironment.USR_SIG}"], signal.SIG_IGN)
        result = self.function(argument)
        if isinstance(result, Lost) or result.results.failed.any():
            time.sleep(_SIGNAL_SECONDS)  # Slurm may have signalled the solver first
        return result


def true_state(job: Any, state: str) -> str:
    """A job that ends at its start, or in the grace time of a preemption, is recorded as failed."""
    is_outside_call = (
        state == "FAILED" and job.paths.stdout.exists() and not _marker_of(job.paths).exists()
    )
    return OUTSIDE_CALL if is_outside_call else state


def _marker_of(paths: Any) -> Path:
    """This file is there from the start of the call, unless Slurm then tells the job to end."""
    return Path(paths.submitted_pickle).with_suffix(".calling")


def _queue(field: str) -> dict[str, str] | None:
    """Return a field of the user's jobs, which stay listed for some minutes after their end."""
    lines = _output("squeue", "--me", "--all", "--states=all", "--noheader", f"--format=%i {field}")
    if lines is None:
        return None
    return {job: value for job, _, value in (line.partition(" ") for line in lines)}


def _output(*command: str) -> list[str] | None:
    """Return a command's lines, or None if it fails, as when the controller restarts."""
    # These variables would narrow the command to some of the jobs.
    filters = "SQUEUE_", "SCANCEL_"
    environment = {name: each for name, each in os.environ.items() if not name.startswith(filters)}
    try:
        ended = subprocess.run(
            command,
            capture_output=True,
            check=True,
            env=environment,
            errors="replace",
            start_new_session=True,
            timeout=_COMMAND_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return ended.stdout.splitlines()
