"""Find what a program said about its own failure."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from araco_opt._cli.program.text import STDERR, STDOUT, tail
from araco_opt._cli.words import quoted

_COMPLAINT = re.compile(
    r"error|exception|fatal|abort|\bfail|cannot|can't|could not|unable|not found|no such|denied"
    r"|invalid|illegal|\bsig(?:nal|segv|fpe)|segmentation|out of memory|singular|diverge"
    r"|not converge|no convergence",
    re.IGNORECASE,
)
# Backtraces, and figures such as "error = 1e-6" and "0 errors".
_NO_COMPLAINT = re.compile(
    r"^\s*(?:#\d+ |at \S+\(|backtrace|traceback|error termination)|\b(?:no|0|without) errors?\b"
    r"|errors?\s*[=:]?\s*[-+]?(?:\d*\.\d|0\b)|errors?\s*=\s*\d",
    re.IGNORECASE,
)
_PYTHON_FRAME = re.compile(r'^ +File ".*\n(?: {4}.*\n)*', re.MULTILINE)
_LOGS = ".log", ".err", ".out", ".msg"
_BYTES_SEARCHED, _MOST_FILES, _LONGEST_QUOTE = 1_000_000, 20, 160


Censor = Callable[[str], str]  # applied before a line is shortened, which could cut a secret


def complaint_in(
    folder: Path, results: Iterable[str], inputs: Iterable[Path], censor: Censor
) -> str:
    """Return the lines that read as error messages, quoted, or else the last of standard error.

    Standard error is searched first, then standard output, the `results` files and any logs.
    """
    logs = sorted(path.name for path in folder.glob("*") if path.suffix.lower() in _LOGS)
    files = [name for name in [*results, *logs] if Path(name) not in set(inputs)]
    errors = _lines(folder / STDERR, censor)
    for file in dict.fromkeys([STDERR, STDOUT, *files][:_MOST_FILES]):
        if found := _complaints(errors if file == STDERR else _lines(folder / file, censor)):
            quotes = " and ".join(quoted(line, _LONGEST_QUOTE) for line in found)
            if file == STDERR:
                return quotes
            last = f"{quoted(errors[-1], _LONGEST_QUOTE)} and " if errors else ""
            return f"{last}{quotes} in {file}"
    return quoted(errors[-1], _LONGEST_QUOTE) if errors else ""


def last_printed(folder: Path, censor: Censor) -> str:
    printed = _lines(folder / STDOUT, censor)
    return f"{quoted(printed[-1], _LONGEST_QUOTE)} in {STDOUT}" if printed else ""


def _lines(path: Path, censor: Censor) -> list[str]:
    with suppress(OSError):
        text = _PYTHON_FRAME.sub("", tail(path, _BYTES_SEARCHED) if path.is_file() else "")
        lines = (" ".join(line[:1000].split()) for line in censor(text).splitlines())
        return [line for line in lines if line and not _NO_COMPLAINT.search(line)]
    return []


def _complaints(lines: list[str]) -> list[str]:
    """Return the first and the last. One that ends with a colon goes on in the next line."""
    found = [
        " ".join(lines[number : number + 1 + line.endswith(":")])
        for number, line in enumerate(lines)
        if _COMPLAINT.search(line)
    ]
    return list(dict.fromkeys(found[:1] + found[-1:]))
