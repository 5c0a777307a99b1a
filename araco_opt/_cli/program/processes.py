"""Run programs, and end each with its children on a time-out, a stop or our own death."""

from __future__ import annotations

import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from araco_opt._cli.program.outputs import STDERR, STDOUT
from araco_opt._runners.workers import process_tree, watchdog

_lock = threading.Lock()
_running: dict[int, str] = {}  # the id of each process's run, by pid
_stopped: set[str] = set()


class ProgramFailed(Exception):
    pass


class ProgramTimedOut(Exception):
    pass


class ProgramNotStarted(Exception):
    pass


def execute(
    command: list[str], folder: Path, timeout: float | None, exit_codes: list[int], run: str
) -> None:
    process, is_overdue = _start(command, folder, run), threading.Event()

    def end() -> None:
        is_overdue.set()
        process_tree.kill_process_tree(process.pid)

    # `wait` with a time-out polls, which would add up to 50 ms to every call.
    timer = threading.Timer(min(timeout or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), end)
    timer.daemon = True
    timer.start()
    code = process.wait()
    timer.cancel()
    with _lock:
        del _running[process.pid]
        watchdog.forget(process.pid)
    if code in exit_codes and not is_overdue.is_set():
        return
    process_tree.kill_process_tree(process.pid, is_alive=False)  # what a crash has left behind
    if is_overdue.is_set():
        raise ProgramTimedOut(f"it took longer than the timeout of {timeout:g} seconds.")
    cause = f"exit code {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"
    raise ProgramFailed(f"{cause}{_last_line_note(folder / STDERR)}.")


def stop(run: str) -> None:
    """End a run's programs, and let it start no more."""
    with _lock:
        _stopped.add(run)
        for pid in [pid for pid, owner in _running.items() if owner == run]:
            process_tree.kill_process_tree(pid)


def _start(command: list[str], folder: Path, run: str) -> subprocess.Popen[bytes]:
    with _lock, (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        if run in _stopped:
            raise ProgramNotStarted("the run was stopped.")
        watchdog.start()
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise ProgramNotStarted(f"{command[0]}: {error.strerror}.") from None
        _running[process.pid] = run
        watchdog.watch(process.pid)
    return process


def _last_line_note(path: Path) -> str:
    with suppress(OSError, IndexError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1000, 0))
        line = file.read().decode(errors="replace").strip().splitlines()[-1].strip()
        return f", after {line[:200]!r}"
    return ""
