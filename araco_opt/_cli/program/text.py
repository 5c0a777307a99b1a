"""Read a program's text files piece by piece, so that a log of any size fits in memory."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from araco_opt._input.encodings import composed, encoding_of

STDOUT, STDERR = "stdout.txt", "stderr.txt"
OVERLAP = 1_000_000  # characters that a window shares with the next one

_STEP = 500_000  # characters from one window to the next
_CONTEXT = 1000  # characters kept before a window's start, to see what precedes a match
_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


@dataclass
class Window:
    """A part of a file. Matches that begin in `text[start:stop]` belong to it.

    The rest of `text` overlaps its neighbours. It begins at `offset` in the file, within `line`.
    """

    file: str
    text: str
    start: int
    stop: int
    offset: int
    line: int

    @property
    def is_last(self) -> bool:
        return self.stop == len(self.text)

    def line_at(self, position: int) -> int:
        return self.line + self.text.count("\n", 0, position)


@dataclass(frozen=True)
class Text:
    """A file in a call's folder. Without an `encoding`, it is UTF-8 or UTF-16."""

    folder: Path
    file: str
    encoding: str | None

    def exists(self) -> bool:
        return (self.folder / self.file).is_file()

    def windows(self, overlap: int) -> Iterator[Window]:
        """A match is whole in its window if it is no longer than `overlap`."""
        step = max(_STEP, overlap // 2)
        with self.open() as stream:
            text, start, offset, line = _read(stream, step + overlap).lstrip("\ufeff"), 0, 0, 1
            while more := _read(stream, step):
                stop = max(len(text) - overlap, start)
                yield Window(self.file, text, start, stop, offset, line)
                cut = max(stop - _CONTEXT, 0)
                line, offset = line + text.count("\n", 0, cut), offset + cut
                text, start = text[cut:] + more, stop - cut
            yield Window(self.file, text, start, len(text), offset, line)

    def lines(self) -> Iterator[str]:
        with self.open() as stream:
            while line := stream.readline(OVERLAP):
                yield _plain(line).lstrip("\ufeff")

    def end(self) -> str:
        """Return the last million characters or so."""
        return deque(self.windows(OVERLAP), maxlen=1)[0].text if self.exists() else ""

    def open(self) -> TextIO:
        with (path := self.folder / self.file).open("rb") as file:
            encoding = self.encoding or encoding_of(file.read(_CONTEXT))
        return path.open(encoding=encoding, errors="replace")


def _read(stream: TextIO, size: int) -> str:
    # Going on to the end of the line keeps a colour code in one piece.
    while text := stream.read(size) + stream.readline(_CONTEXT):
        if text := _plain(text):
            break
    return text


def _plain(text: str) -> str:
    return composed(_COLOURS.sub("", text) if "\x1b" in text else text)
