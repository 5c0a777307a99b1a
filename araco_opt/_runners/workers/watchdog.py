"""End our child processes and jobs, and remove our temporary folders, even if we are killed.

A small process apart does so when its input closes. A thread in each child could not, while a call
in compiled code holds the GIL.
"""

from __future__ import annotations

import json
import multiprocessing.util
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from araco_opt._runners.workers import process_tree

_FOLLOW_SECONDS = 0.05  # between looks for new children

_lock = threading.Lock()
_watchdog: subprocess.Popen[bytes] | None = None


def start() -> None:
    """Call this before starting a child, so that the child never runs unwatched for long."""
    global _watchdog
    with _lock:
        if _watchdog is None:
            _watchdog = subprocess.Popen(
                [sys.executable, process_tree.__file__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                **process_tree.DETACHED,
            )
            # A negative priority is after the workers have had their time to exit.
            multiprocessing.util.Finalize(None, _stop, args=(_watchdog,), exitpriority=-1)


def watch(item: process_tree.Watched) -> None:
    start()
    _send([True, item])


def forget(item: process_tree.Watched) -> None:
    _send([False, item])


@contextmanager
def watching(find_pids: Callable[[], set[int]]) -> Iterator[None]:
    """Watch the children of a library that starts and replaces them without telling us."""
    has_ended = threading.Event()

    def follow() -> None:
        known: set[int] = set()
        while not has_ended.wait(_FOLLOW_SECONDS):
            found = find_pids()
            for pid in found ^ known:
                _send([pid in found, pid])
            known = found
        for pid in known:  # which may later be another process's
            forget(pid)

    start()
    threading.Thread(target=follow, daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


@contextmanager
def temporary_folder(within: str | None) -> Iterator[Path]:
    if within is not None:
        Path(within).mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="araco-opt-", dir=within)).absolute()
    watch(str(folder))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():  # Windows cannot remove a file that a process still has open
            forget(str(folder))


def _send(message: list[object]) -> None:
    if _watchdog is not None and _watchdog.stdin is not None:
        with suppress(OSError, ValueError):  # a killed watchdog is no reason to fail calls
            _watchdog.stdin.write(json.dumps(message).encode() + b"\n")


def _stop(watchdog: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        watchdog.communicate(timeout=1)


def _forget_inherited() -> None:
    """Close the pipe after a fork, or the watchdog could not see its own parent's death."""
    global _lock, _watchdog
    if _watchdog is not None and _watchdog.stdin is not None:
        _watchdog.stdin.close()
        _watchdog.returncode = 0  # or Popen warns that it is still running
    _lock, _watchdog = threading.Lock(), None


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_inherited)
