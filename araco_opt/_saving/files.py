"""Durable writing: whole files that replace atomically, and journals that grow by lines."""

from __future__ import annotations

import itertools
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from io import FileIO
from pathlib import Path

from araco_opt._saving import lines
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock


class Journal:
    """A file that one live run appends to. `records` holds what it had when opened.

    If it `is_temporary`, a lock on it is waited for, and its folder is not synced.
    """

    def __init__(self, path: str | os.PathLike[str], kind: str, is_temporary: bool = False) -> None:
        self.path, self._kind = Path(path), kind
        _require_folder(self.path)
        self._lock = WriteLock(self.path, waits=is_temporary)
        with ExitStack() as on_error:
            on_error.callback(self._lock.release)
            self._file = on_error.enter_context(FileIO(self.path, "a+"))
            self._read_records()
            on_error.pop_all()
        if not is_temporary:
            _sync_folder(self.path)

    def _read_records(self) -> None:
        self._file.seek(0)
        content = self._file.readall()
        is_new = lines.holds_nothing(content, self._kind)
        self.records, length = ([], 0) if is_new else lines.parse(self.path, content, self._kind)
        self._length = self._opened_length = length
        self._count = len(self.records)
        self._line_is_open = not content[:length].endswith((b"\n", b"\r")) and length > 0
        self._has_torn_end = length < len(content)

    def append(self, record: Record, sync: bool = True) -> int:
        """Return the record's position in the file."""
        if self._has_torn_end:
            self._file.truncate(self._length)
        line, written = b"\n" * self._line_is_open + lines.to_line(record), 0
        try:
            while written < len(line):
                written += self._file.write(line[written:])
        except BaseException:  # such as a full disk, or Ctrl-C
            self._has_torn_end = True
            with suppress(OSError):
                self._file.truncate(self._length)
            raise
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
            self._file.close()
        replace_file(self.path, records)
        self._file.close()
        self._file = FileIO(self.path, "a+")
        self._read_records()

    def discard_appended(self) -> None:
        """Put the file back as it was opened. Nothing may be appended after this."""
        self._file.truncate(self._opened_length)

    def close(self) -> None:
        self._file.close()
        self._lock.release()


def records_in(path: Path, kind: str) -> list[Record]:
    """Return the records of a file that is about to be replaced. It must not be in use."""
    if not path.exists():
        return []
    with closing(Journal(path, kind)) as journal:
        return journal.records


def replace_file(path: Path, records: list[Record]) -> None:
    """Write a whole file, atomically."""
    write_atomically(path, b"".join(map(lines.to_line, records)))


def keep_copy(path: Path, folder: Path | None = None) -> Path:
    """Copy a file that is about to be replaced to a free name, as run.1.jsonl for run.jsonl."""
    names = (f"{path.stem}.{number}{path.suffix}" for number in itertools.count(1))
    copies = ((folder or path.parent) / name for name in names)
    copy = next(each for each in copies if not os.path.lexists(each))
    write_atomically(copy, path.read_bytes(), like=path)
    return copy


def write_atomically(path: Path, content: bytes, like: Path | None = None) -> None:
    """Leave the old file or the new one. It keeps its permissions, or gets those of `like`."""
    target = path.resolve()
    _require_folder(target)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    with _naming(path):
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(like or target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    _sync_folder(target)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A failed write names no file, or else a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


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
