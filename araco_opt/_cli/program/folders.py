"""The numbered folders of a study's calls."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

FOLDER = "call folder"  # the output that records a call's folder

_FOLDER_HINT = re.compile(r" See (.+\.calls[/\\]\d+)$")


def new_folder(parent: Path) -> Path:
    """Create the next numbered folder, even while other threads or machines do the same."""
    parent.mkdir(parents=True, exist_ok=True)
    number = max(numbers_in(parent), default=0)
    while True:
        number += 1
        with suppress(FileExistsError):
            (folder := parent / _name(number)).mkdir()
            return folder


def numbers_in(parent: Path) -> list[int]:
    names = os.listdir(parent) if parent.is_dir() else []  # noqa: PTH208  (far quicker)
    return [int(name) for name in names if name.isascii() and name.isdigit()]


def short_name(folder: Path) -> str:
    """Return the folder's path relative to the study file, in a form that every system reads."""
    return f"{folder.parent.name}/{folder.name}"


def recorded_path(name: str) -> Path:
    """Read a folder's name. On Windows, earlier releases wrote it with a backslash."""
    return Path(*re.split(r"[/\\](?=\d+$)", name))


def with_folder_hint(folder: Path, message: str) -> str:
    return f"{message} See {short_name(folder)}"


def split_folder_hint(message: str) -> tuple[str, str | None]:
    """Undo `with_folder_hint`."""
    found = _FOLDER_HINT.search(message)
    return (message[: found.start()], found[1]) if found else (message, None)


class FolderPruner:
    """Removes finished calls' folders, except the latest `keep`.

    Folders left by earlier runs count as finished.
    """

    def __init__(self, parent: Path, keep: int | None) -> None:
        self._parent, self._keep, self._finished = parent, keep, set(numbers_in(parent))

    def note(self, folder: str) -> None:
        self._finished.add(int(recorded_path(folder).name))

    def prune(self, spared: Iterable[str]) -> None:
        if self._keep is not None:
            old = set(sorted(self._finished)[: -self._keep])
            for number in old - {int(recorded_path(folder).name) for folder in spared}:
                shutil.rmtree(self._parent / _name(number), ignore_errors=True)
                self._finished.remove(number)


def _name(number: int) -> str:
    return f"{number:04d}"
