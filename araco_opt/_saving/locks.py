"""Keep two live runs from writing one file."""

from __future__ import annotations

import errno
import os
import sys
import time
import weakref
from contextlib import suppress
from io import FileIO
from pathlib import Path

_RETRY_SECONDS = 0.1

_held: weakref.WeakSet[FileIO] = weakref.WeakSet()


class WriteLock:
    """A lock on `<path>.lock`, which the system frees when the process dies.

    The file itself is not locked, since SMB would then shut out its readers too.
    """

    def __init__(self, path: Path, waits: bool = False) -> None:
        self._path = Path(f"{path.resolve()}.lock")
        self._file: FileIO | None = None
        while not self._acquire():
            if not waits:
                raise RuntimeError(
                    f"{path} is in use: another live run is writing it. Wait for that run, or use "
                    "another path."
                )
            time.sleep(_RETRY_SECONDS)

    def release(self) -> None:
        if self._file is None or self._file.closed:
            return
        if sys.platform == "win32":  # which cannot remove an open file
            self._file.close()
        with suppress(OSError):
            if not self._path.stat().st_size:  # one with content is a user's own file
                self._path.unlink()
        self._file.close()

    def _acquire(self) -> bool:
        try:
            file = FileIO(self._path, "a+")
        except PermissionError:  # the folder is read-only, though the file in it may not be
            return True
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                return False
            # Otherwise the file system has no locks, which is no reason to refuse a checkpoint.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                self._file = file
                _held.add(file)
                return True
        file.close()  # its last holder has just removed it
        return self._acquire()


if sys.platform == "win32":
    import msvcrt

    def _lock(file: FileIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _close_inherited() -> None:
        """A forked worker that outlives a killed run must not hold on to its lock."""
        for file in list(_held):
            file.close()

    os.register_at_fork(after_in_child=_close_inherited)
