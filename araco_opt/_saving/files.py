"""Durable writing: whole files that replace atomically, and journals that grow by lines."""

from __future__ import annotations

import itertools
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from io import FileIO
from pathlib import Path

from araco_opt._saving import lines
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock

_READER_SECONDS, _RETRY_SECONDS = 5.0, 0.05


class Journal:
    """A file that one live run appends to.

    If it `is_temporary`, a lock on it is waited for, and its folder is not synced. `records` holds
    what it had when opened, unless `read` is given, which then takes them one at a time.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        kind: str,
        is_temporary: bool = False,
        read: Callable[[Iterator[Record]], None] | None = None,
    ) -> None:
        self.path, self._kind = Path(path), kind
        self.target = self.path.resolve()  # in case the working folder changes
        self.records: list[Record] = []
        _require_folder(self.path)
        self._lock = WriteLock(self.path, waits=is_temporary)
        with ExitStack() as on_error:
            on_error.callback(self._lock.release)
            self._file = on_error.enter_context(FileIO(self.path, "a"))
            with self.path.open("rb") as file:
                reader = lines.RecordReader(self.path, file, kind)
                if not lines.holds_nothing(file.readline(), kind):
                    file.seek(0)
                    (read or self.records.extend)(iter(reader))
            self._length = self._opened_length = self._synced_length = reader.length
            self._line_is_open = reader.line_is_open
            self._has_torn_end = reader.length < os.fstat(self._file.fileno()).st_size
            on_error.pop_all()
        if not is_temporary:
            _sync_folder(self.path)

    @property
    def is_empty(self) -> bool:
        return not self._length

    @property
    def is_closed(self) -> bool:
        return self._file.closed

    def append(self, record: Record, sync: bool = True) -> None:
        line = lines.to_line(record)
        if self._line_is_open:
            line = b"\n" + line
        written = 0
        with _naming(self.path), self.transaction(sync):
            if self._has_torn_end:
                self._file.truncate(self._length)
            while written < len(line):
                written += self._file.write(line[written:])
            self._length += written
            self._has_torn_end = self._line_is_open = False

    @contextmanager
    def transaction(self, sync: bool) -> Iterator[None]:
        """If the block raises, as for a full disk or Ctrl-C, take back what it has appended."""
        before = self._length, self._line_is_open
        try:
            yield
            if sync and self._length != self._synced_length:
                with _naming(self.path):
                    os.fsync(self._file.fileno())
                self._synced_length = self._length
        except BaseException:
            self._length, self._line_is_open = before
            self._has_torn_end, self._synced_length = True, -1
            with suppress(OSError):
                self._file.truncate(self._length)
            raise

    def rewrite(self, records: Iterable[Record]) -> None:
        """Replace the whole file. A kill leaves the old one or the new one."""
        self._file.close()  # Windows cannot rename over an open file
        try:
            replace_file(self.target, records)
            self._length = self._opened_length = self._synced_length = self.target.stat().st_size
            self._has_torn_end = self._line_is_open = False
        finally:
            self._file = FileIO(self.target, "a")

    def edit(self, change: Callable[[Iterator[Record]], Iterable[Record]]) -> None:
        self.rewrite(change(lines.read(self.target, self._kind)))

    def discard_appended(self) -> None:
        """Put the file back as it was opened. Nothing may be appended after this."""
        self._file.truncate(self._opened_length)

    def close(self) -> None:
        self._file.close()
        self._lock.release()


def replace_file(path: Path, records: Iterable[Record]) -> None:
    """Write a whole file, atomically."""
    write_atomically(path, map(lines.to_line, records))


def keep_copy(path: Path, folder: Path | None = None) -> Path:
    """Copy a file that is about to be replaced to a free name, as run.1.jsonl for run.jsonl."""
    names = (f"{path.stem}.{number}{path.suffix}" for number in itertools.count(1))
    copies = ((folder or path.parent) / name for name in names)
    copy = next(each for each in copies if not os.path.lexists(each))
    write_atomically(copy, path.read_bytes(), like=path)
    return copy


def write_atomically(
    path: Path, content: bytes | Iterable[bytes], like: Path | None = None
) -> None:
    """Leave the old file or the new one. It keeps its permissions, or gets those of `like`."""
    target = path.resolve()
    _require_folder(target)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    with _naming(path):
        try:
            with temporary.open("xb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(like or target, temporary)
            _despite_readers(partial(temporary.replace, target))
        finally:
            temporary.unlink(missing_ok=True)
    _sync_folder(target)


def remove_file(path: Path) -> None:
    _despite_readers(partial(path.unlink, missing_ok=True))


def _despite_readers(change: Callable[[], object]) -> None:
    """Windows cannot replace or remove a file that is open, as in `status` or a backup program."""
    deadline = time.monotonic() + _READER_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            change()
            return
        time.sleep(_RETRY_SECONDS)
    change()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make an OSError name this path. That of a write names no file, or only a temporary one."""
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
