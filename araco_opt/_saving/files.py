"""Durable writing: whole files that replace atomically, and journals that grow by lines."""

from __future__ import annotations

import errno
import os
import shutil
import sys
import uuid
import weakref
from contextlib import closing, suppress
from io import FileIO
from pathlib import Path

from araco_opt._saving import lines
from araco_opt._saving.lines import Record

_locked_files: weakref.WeakSet[FileIO] = weakref.WeakSet()


class Journal:
    """A file that one live run appends to. `records` holds what it had when opened."""

    def __init__(self, path: str | os.PathLike[str], kind: str) -> None:
        self.path, self._kind = Path(path), kind
        self._open()

    def _open(self) -> None:
        kind, self._file = self._kind, _open_locked(self.path)
        try:
            self._file.seek(0)
            content = self._file.readall()
            self.records, length = lines.parse(self.path, content, kind) if content else ([], 0)
        except BaseException:
            self.close()
            raise
        self._length = self._opened_length = length
        self._count = len(self.records)
        self._line_is_open = not content[:length].endswith((b"\n", b"\r")) and length > 0
        self._has_torn_end = length < len(content)

    def append(self, record: Record, sync: bool = True) -> int:
        """Return the record's position in the file."""
        if self._has_torn_end:
            self._file.truncate(self._length)
        line = b"\n" * self._line_is_open + lines.to_line(record)
        self._has_torn_end = True  # until the line is whole, as after a full disk or Ctrl-C
        written = 0
        while written < len(line):
            written += self._file.write(line[written:])
        self._length += written
        self._has_torn_end = self._line_is_open = False
        if sync:
            os.fsync(self._file.fileno())
        self._count += 1
        return self._count - 1

    def read(self) -> list[Record]:
        self._file.seek(0)
        return lines.parse(self.path, self._file.readall(), self._kind)[0]

    def rewrite(self, records: list[Record]) -> None:
        """Replace the whole file. A kill leaves the old one or the new one."""
        if sys.platform == "win32":  # which cannot rename over an open file
            self.close()
        replace_file(self.path, records)
        self.close()
        self._open()

    def discard_appended(self) -> None:
        """Put the file back as it was opened. Nothing may be appended after this."""
        self._file.truncate(self._opened_length)

    def close(self) -> None:
        self._file.close()


def records_in(path: Path, kind: str) -> list[Record]:
    """Return the records of a file that is about to be replaced. It must not be in use."""
    if not path.exists():
        return []
    with closing(Journal(path, kind)) as journal:
        return journal.records


def replace_file(path: Path, records: list[Record]) -> None:
    """Write a whole file, atomically."""
    content = b"".join(map(lines.to_line, records))
    path = path.resolve()
    _require_folder(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(path)


def _require_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _open_locked(path: Path) -> FileIO:
    """Open for appending, under a lock that the system frees when the process dies."""
    _require_folder(path)
    file = FileIO(path, "a+")
    try:
        _lock(file)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            file.close()
            raise RuntimeError(
                f"{path} is in use: another live run is writing it. Wait for that run, or use "
                "another path."
            ) from None
        # Otherwise the file system has no locks, which is no reason to refuse a checkpoint.
    if not os.path.samestat(os.fstat(file.fileno()), path.stat()):  # it was just replaced
        file.close()
        return _open_locked(path)
    _locked_files.add(file)
    _sync_folder(path)
    return file


if sys.platform == "win32":
    import msvcrt

    def _lock(file: FileIO) -> None:
        file.seek(2**31 - 2)  # past the content, which others may still read
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _close_inherited() -> None:
        """A forked worker that outlives a killed run must not hold on to its lock."""
        for file in list(_locked_files):
            file.close()

    os.register_at_fork(after_in_child=_close_inherited)
