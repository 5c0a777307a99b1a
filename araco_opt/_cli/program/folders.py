"""The numbered folders of a study's calls."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

FOLDER = "call folder"  # the output that records a call's folder

_FOLDER_HINT = re.compile(r" See (.+\.calls[/\\]\d+)$")


def new_folder(parent: Path) -> Path:
    """Create the next numbered folder, even while other threads or machines do the same."""
    parent.mkdir(parents=True, exist_ok=True)
    number = max(numbers_in(parent), default=0)
    while True:
        number += 1
        with suppress(FileExistsError):
            (folder := numbered(parent, number)).mkdir()
            return folder


def numbered(parent: Path, number: int) -> Path:
    return parent / f"{number:04d}"


def numbers_in(parent: Path) -> list[int]:
    names = os.listdir(parent) if parent.is_dir() else []  # noqa: PTH208  (far quicker)
    return [int(name) for name in names if name.isascii() and name.isdigit()]


def short_name(folder: Path) -> str:
    """Return the folder's path relative to the study file, in a form that every system reads."""
    return f"{folder.parent.name}/{folder.name}"


def recorded_path(name: str) -> Path:
    """Read a folder's name. On Windows, earlier releases wrote it with a backslash."""
    return Path(*re.split(r"[/\\](?=\d+$)", name))


def number_of(name: str) -> int:
    return int(recorded_path(name).name)


def with_folder_hint(folder: Path, message: str) -> str:
    return f"{message} See {short_name(folder)}"


def split_folder_hint(message: str) -> tuple[str, str | None]:
    """Undo `with_folder_hint`."""
    found = _FOLDER_HINT.search(message)
    return (message[: found.start()], found[1]) if found else (message, None)


def folder_of(outputs: Mapping[str, Any], error: str) -> str | None:
    """A call that has failed names its folder only in its error."""
    return outputs.get(FOLDER) or split_folder_hint(error)[1]
