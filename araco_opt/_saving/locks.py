"""Keep two live runs from writing one file."""

from __future__ import annotations

import math
import weakref
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filelock import BaseFileLock


class WriteLock:
    """A lock on `<path>.lock`, which ends with `release`, with this object or with the process.

    The file itself is not locked, since SMB would then shut out its readers too.
    """

    def __init__(self, path: Path, waits: bool = False) -> None:
        from filelock import FileLock, Timeout

        lock_path = Path(f"{path.resolve()}.lock")
        while _has_content(lock_path):  # a user's own file, which filelock may empty
            lock_path = Path(f"{lock_path}.lock")
        # A soft lock could outlive a killed run.
        lock = FileLock(lock_path, thread_local=False, fallback_to_soft=False)
        self._release = weakref.finalize(self, _release, lock)
        try:
            # Not -1, with which filelock 3 sees a deadlock after a release in another thread.
            lock.acquire(timeout=math.inf if waits else 0)
        except Timeout:
            raise RuntimeError(
                f"{path} is in use: another live run is writing it. Wait for that run, or use "
                "another path."
            ) from None
        except OSError:
            pass  # a read-only folder, or one without locks, is no reason to refuse a checkpoint

    def release(self) -> None:
        self._release()


def _has_content(path: Path) -> bool:
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def _release(lock: BaseFileLock) -> None:
    if not lock.is_locked:  # as in a forked child
        return
    # Removing it while it is held is safe: filelock tries again if it has locked a removed file.
    # Windows refuses, and there filelock removes it.
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()
