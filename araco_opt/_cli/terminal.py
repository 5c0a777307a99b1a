"""A command's output: its exit code, its messages, and the file that `-o` names."""

import sys
from contextlib import suppress
from pathlib import Path

from araco_opt._saving.files import keep_copy, write_atomically

DONE, UNSUCCESSFUL, REFUSED, INTERRUPTED = 0, 1, 2, 130  # exit codes


def say(line: str) -> None:
    with suppress(OSError):  # a closed terminal or pipe is no reason to lose calls
        print(line, file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"araco-opt: warning: {message}")


def fail(message: str, code: int = REFUSED) -> int:
    say(f"araco-opt: {message.rstrip()}")
    return code


def announce(message: str, output: Path | None) -> None:
    """Say what was written. If that may have gone to standard output, keep out of it."""
    print(message, file=sys.stderr if output is None or is_stream(output) else sys.stdout)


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
