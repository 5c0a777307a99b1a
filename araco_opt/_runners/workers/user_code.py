"""Tell the user's code from that of libraries, and notice when it is edited."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from inspect import getattr_static
from pathlib import Path

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@cache
def is_library(file: str) -> bool:
    """Tell whether a source file is Python's own, an installed package's, or ours."""
    path, roots = Path(file), (Path(os.__file__).parent, Path(__file__).parents[2])
    is_installed = not _LIBRARY_FOLDERS.isdisjoint(path.parts)
    return is_installed or file.startswith("<frozen") or any(map(path.is_relative_to, roots))


def process_state() -> tuple[object, ...]:
    """Return what a new worker process would begin with, and so what a reused one must have."""
    return dict(os.environ), list(sys.path), os.path.realpath(os.curdir), _source_stamps()


def _source_stamps() -> dict[str, tuple[int, int]]:
    """Return the time and size of the user's modules, and of those that a call may import."""
    # A plain `getattr` would make a lazy module load.
    loaded = (getattr_static(module, "__file__", None) for module in list(sys.modules.values()))
    files = {file for file in loaded if isinstance(file, str) and not is_library(file)}
    files.update(os.path.realpath(path) for path in Path().glob("*.py"))
    stamps = {}
    for file in files:
        with suppress(OSError):
            status = Path(file).stat()
            stamps[file] = status.st_mtime_ns, status.st_size
    return stamps
