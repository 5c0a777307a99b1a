"""Kill a process and all its descendants.

Run as a script, this is the process that `watchdog.py` talks to. It starts in a few milliseconds,
since it imports nothing of the package, and psutil only if there is something to kill.
"""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from typing import Any

Watched = int | str | tuple[str, ...]  # a process to kill, a folder to remove, or a command to run

# Arguments of Popen that put a process out of the reach of Ctrl-C.
DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}


def kill_process_tree(root: int, is_alive: bool = True) -> None:
    """Kill both the descendants and the process group: each may have members the other lacks."""
    import psutil

    tree = []
    with suppress(psutil.Error):
        if is_alive:  # or its pid may be another's by now
            process = psutil.Process(root)
            tree = [*process.children(recursive=True), process]  # last, as it may be this process
    for member in tree:
        with suppress(psutil.Error):
            member.kill()
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(root, signal.SIGKILL)


def _clean_up_at_end_of_input() -> None:
    watched: Counter[Watched] = Counter()  # two jobs may watch one process
    for is_watched, item in map(json.loads, sys.stdin):
        key = tuple(item) if isinstance(item, list) else item
        watched += Counter({key: 1 if is_watched else -1})
    for pid in (item for item in watched if isinstance(item, int)):
        kill_process_tree(pid)
    for folder in (item for item in watched if isinstance(item, str)):
        shutil.rmtree(folder, ignore_errors=True)
    for command in (item for item in watched if isinstance(item, tuple)):
        subprocess.run(command, check=False)


if __name__ == "__main__":
    _clean_up_at_end_of_input()
