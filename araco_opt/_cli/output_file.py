"""Write the file that `-o` names."""

from __future__ import annotations

from pathlib import Path

from araco_opt._saving.files import keep_copy, write_atomically


def is_stream(path: Path) -> bool:
    """Tell a pipe or a device from a file. /dev/stdout counts even if it leads to a file."""
    is_device = path.parent.as_posix() in ("/dev", "/dev/fd") or path.is_char_device()
    return path.exists() and (is_device or path.is_fifo())


def write_output(path: Path, content: bytes, keeps_old: bool) -> Path | None:
    """Return the new name of the old file, if it is kept. A failure leaves the old file whole."""
    backup = keep_copy(path) if keeps_old else None
    try:
        if is_stream(path):  # which cannot be replaced
            with path.open("ab") as stream:
                stream.write(content)
        else:
            write_atomically(path, content)
    except OSError as error:
        if backup:
            backup.unlink()
        if error.errno:  # The error of a stream names no file.
            error.filename = str(path)
        raise
    return backup
