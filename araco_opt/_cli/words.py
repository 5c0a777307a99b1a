"""Small helpers for reading text and for writing messages."""

from __future__ import annotations

import codecs
import difflib
import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

_BYTE_ORDER_MARKS = {  # UTF-32 first, since its mark can begin with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_MOST_LISTED = 12


def read_bytes(path: Path, megabytes: int, kind: str) -> bytes:
    """Return a file's content, or raise if it is too large to be a file of that kind."""
    with path.open("rb") as file:
        content = file.read(megabytes * 10**6 + 1)
    if len(content) > megabytes * 10**6:
        raise ValueError(f"it is larger than {megabytes} MB, which is the limit for {kind}.")
    return content


def wide_encoding(content: bytes) -> str | None:
    """Return the encoding of UTF-16 or UTF-32 text, by its mark or by its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if abs(even - odd) > len(content[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decoded(content: bytes, encoding: str | None = None) -> str:
    """Return text with plain line ends. A byte that does not fit becomes U+FFFD."""
    text = content.decode(encoding or wide_encoding(content) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def nearest(word: str, known: Iterable[str], min_similarity: float = 0.6) -> str | None:
    folded = {each.casefold(): each for each in known}
    found = difflib.get_close_matches(word[:200].casefold(), folded, n=1, cutoff=min_similarity)
    return folded[found[0]] if found else None


def suggestion(word: str, known: Iterable[str]) -> str:
    return "" if (guess := nearest(word, known)) is None else f" Did you mean {guess!r}?"


def listed(items: Iterable[Any]) -> str:
    texts = list(map(str, items))
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def quoted(text: str, most: int = 60) -> str:
    text = text.strip()
    return repr(text if len(text) <= most else f"{text[:most]}…")


def warn(message: object) -> None:
    with suppress(OSError):  # a closed terminal or pipe is no reason to lose calls
        print(f"araco-opt: warning: {message}", file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def to_text(value: Any) -> str:
    """Return a value as it is written in a study file, without quotes around text."""
    return json.dumps(value) if isinstance(value, bool) else str(value)
