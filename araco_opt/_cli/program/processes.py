"""Run programs, and end each with its children on a time-out, a stop or our own death."""

from __future__ import annotations

import signal
import subprocess
import threading
from contextlib import nullcontext
from pathlib import Path

from araco_opt._cli.program.failures import ProgramFailed, ProgramNotStarted, ProgramTimedOut
from araco_opt._cli.program.settings import SimulatorSettings
from araco_opt._cli.program.text import STDERR, STDOUT
from araco_opt._runners.workers import process_tree, watchdog
from araco_opt._runners.workers.base import POLL_SECONDS, Stopwatch

_STOP_SIGNALS = signal.SIGTERM, signal.SIGINT
# How long a failed call waits for a stop of the run: after such a signal, and after anything else.
_SECONDS_AFTER_SIGNAL, _SECONDS_AFTER_FAILURE = 2.0, 0.1

_lock = threading.Condition()
_running: dict[int, str] = {}  # the id of each process's run, by pid
_stopped: set[str] = set()


def execute(
    command: list[str], folder: Path, stdin: Path | None, settings: SimulatorSettings, run: str
) -> None:
    process, is_overdue = _start(command, folder, stdin, run), threading.Event()
    timeout = settings.timeout
    has_ended = threading.Event()

    def end_if_overdue() -> None:
        stopwatch = Stopwatch()
        while timeout and not has_ended.wait(POLL_SECONDS):
            if stopwatch.read() > timeout:
                is_overdue.set()
                process_tree.kill_process_tree(process.pid)
                return

    # `wait` with a time-out polls, which would add up to 50 ms to every call.
    threading.Thread(target=end_if_overdue, daemon=True).start()
    code = process.wait()
    has_ended.set()
    with _lock:
        del _running[process.pid]
        watchdog.forget(process.pid)
    if code in settings.exit_codes and not is_overdue.is_set():
        return
    process_tree.kill_process_tree(process.pid, is_alive=False)  # what a crash has left behind
    if is_overdue.is_set():
        raise ProgramTimedOut(f"it took longer than the timeout of {timeout:g} seconds.")
    cause = f"exit code {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"
    (error := ProgramFailed(f"{cause}.")).exit_code = code
    raise error


def wait_for_stop(run: str, error: Exception) -> None:
    """Hold a failure back for a moment, in case the run is about to be stopped too.

    A job queue signals every process, in any order. The call must then stay pending.
    """
    code = error.exit_code if isinstance(error, ProgramFailed) else 0
    was_signalled = -code in _STOP_SIGNALS or code - 128 in _STOP_SIGNALS  # a shell adds 128
    seconds = _SECONDS_AFTER_SIGNAL if was_signalled else _SECONDS_AFTER_FAILURE
    with _lock:
        _lock.wait_for(lambda: run in _stopped, seconds)


def stop(run: str) -> None:
    """End a run's programs, and let it start no more."""
    with _lock:
        _stopped.add(run)
        _lock.notify_all()
        for pid in [pid for pid, owner in _running.items() if owner == run]:
            process_tree.kill_process_tree(pid)


def _start(
    command: list[str], folder: Path, stdin: Path | None, run: str
) -> subprocess.Popen[bytes]:
    with (
        _lock,
        (folder / stdin).open("rb") if stdin else nullcontext(subprocess.DEVNULL) as source,
        (folder / STDOUT).open("wb") as stdout,
        (folder / STDERR).open("wb") as stderr,
    ):
        if run in _stopped:
            raise ProgramNotStarted("the run was stopped.")
        watchdog.start()
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=source,
                stdout=stdout,
                stderr=stderr,
                **process_tree.DETACHED,
            )
        except OSError as error:
            cause = error.strerror
            if isinstance(error, FileNotFoundError) and Path(command[0]).is_file():
                cause = "the interpreter that its first line names was not found"
            raise ProgramNotStarted(f"{command[0]}: {cause}.") from None
        _running[process.pid] = run
        watchdog.watch(process.pid)
    return process
