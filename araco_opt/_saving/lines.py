"""Records as lines: a header that names the format, then any number of events."""

from __future__ import annotations

import codecs
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

VERSION = 3
Record = dict[str, Any]

_ENCODERS = [  # made once, since that takes longer than writing a short line
    json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False, sort_keys=sorts)
    for sorts in (False, True)
]


class UnreadableFile(ValueError):
    """It is damaged, newer, or not of the kind that was expected."""


class NewerContent(Exception):
    """Describes a part of a file that this release does not know, and must not pass over."""


def header(kind: str, **content: Any) -> Record:
    return {"format": f"araco-opt {kind}", "version": VERSION, **content}


def to_line(record: Record) -> bytes:
    return _compact({**record, "crc": _checksum(record)}) + b"\n"


class RecordReader:
    """Yields a file's records one at a time, so that a large file is never in memory as a whole.

    Attributes
    ----------
    length : that of the content up to the last record read. A torn last line is left out.
    line_is_open : whether that record lacks its line end.
    """

    def __init__(self, path: Path, file: BinaryIO, kind: str) -> None:
        self._path, self._file, self._kind = path, file, kind
        self.length, self.line_is_open = 0, False

    def __iter__(self) -> Iterator[Record]:
        lines = (line for part in self._file for line in part.splitlines(keepends=True))
        first = next(lines, b"")
        self.length, self.line_is_open = len(first), not first.endswith((b"\n", b"\r"))
        yield _header_record(self._path, first, self._kind)
        end = len(first)
        for number, line in enumerate(lines, start=2):
            end += len(line)
            if (record := _verified(line)) is not None:
                self.length, self.line_is_open = end, not line.endswith((b"\n", b"\r"))
                yield record
            elif not line.endswith((b"\n", b"\r")):  # the last, whose rest a live run may yet write
                return
            elif line.strip() and (b'"crc"' in line or any(map(bytes.strip, lines))):
                raise UnreadableFile(
                    f"{self._path} is damaged at line {number}. The file was left as it is."
                )


def read(path: Path, kind: str) -> Iterator[Record]:
    """Read a file without a lock, even a live one."""
    with path.open("rb") as file:
        yield from RecordReader(path, file, kind)


def kind_of(content: bytes) -> str | None:
    """Return what kind of file of ours begins in this way, such as "run" or "comparison"."""
    found = re.match(rb'(?:\xef\xbb\xbf)?\{\s*"format":\s*"araco-opt (\w+)"', content)
    return found[1].decode() if found else None


def holds_nothing(content: bytes, kind: str) -> bool:
    """Tell whether a file is empty, or is a torn first line that cannot have held any result."""
    if not (line := content.rstrip(b"\0")):  # a power cut can leave zeros
        return True
    prefix = _compact({"format": header(kind)["format"]})[:-1]
    if b"\n" in line or not prefix.startswith(line[: len(prefix)]):
        return False
    if line.rstrip().endswith(b"}") and b',"crc":' in line[-24:]:  # it lacks only its line end
        return False
    # A run's first line has the results so far. Other kinds of file keep them in later lines.
    return kind != "run" or b'"nfev":0,' in line


@contextmanager
def interpreting(path: Path) -> Iterator[None]:
    """Raise for content that passes its checksum but does not fit the format."""
    try:
        yield
    except NewerContent as error:
        raise UnreadableFile(
            f"{path} holds {error}, which is newer than this release. Upgrade araco-opt."
        ) from None
    except (KeyError, IndexError, AttributeError, TypeError) as error:
        raise UnreadableFile(
            f"{path} is damaged: its content does not fit the format ({error!r})."
        ) from error


def require_same(path: Path, saved: dict[str, Any], given: dict[str, Any]) -> None:
    for name, value in given.items():
        if saved[name] != value:
            raise mismatch(path, f"it has {name} {saved[name]}, not {value}")


def mismatch(path: Path, difference: str, hint: str = "") -> ValueError:
    return ValueError(
        f"{path} does not match this run: {difference}. Repeat the original arguments, or use "
        f"another path. {hint}".rstrip()
    )


def other_problem(path: Path, difference: str) -> ValueError:
    """Return the refusal of a file that has the run's settings, but results of another problem."""
    return ValueError(
        f"{path} does not match this run: {difference}. It was left as it is. For another problem, "
        "use another path, and give this file as related=[...] if the two are alike. If it is the "
        "same problem, pass trust_checkpoint=True."
    )


def _header_record(path: Path, line: bytes, kind: str) -> Record:
    if line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise UnreadableFile(
            f"{path} is UTF-16 text. If araco-opt wrote it, convert it back to UTF-8."
        )
    line = line.removeprefix(codecs.BOM_UTF8)
    prefix = _compact({"format": "araco-opt "})[:-2]
    try:
        record = json.loads(line)
        name, version = str(record["format"]), int(record["version"])
    except (ValueError, KeyError, TypeError):
        if prefix.startswith(line.strip()[: len(prefix)]):
            raise UnreadableFile(
                f"{path} is truncated or damaged: its first line is not whole. Restore it from a "
                "copy, or delete it to start over."
            ) from None
        name, version = "", 0
    if name != header(kind)["format"]:
        other = f", but an {name} file" if name.startswith("araco-opt ") else ""
        raise UnreadableFile(
            f"{path} is not an araco-opt {kind} file{other}. It was left as it is."
        )
    if version > VERSION:
        raise UnreadableFile(
            f"{path} has format version {version}, which is newer than the version {VERSION} "
            "that this release reads. Upgrade araco-opt."
        )
    if (verified := _verified(line)) is None:
        raise UnreadableFile(f"{path} is damaged at line 1. The file was left as it is.")
    return verified


def _verified(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
        return record if record.pop("crc") == _checksum(record) else None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def _checksum(record: Record) -> int:
    return zlib.crc32(_compact(record, sort_keys=True))


def _compact(record: Record, sort_keys: bool = False) -> bytes:
    return _ENCODERS[sort_keys].encode(record).encode()
