"""Small helpers for writing messages."""

from __future__ import annotations

import difflib
import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_MOST_LISTED = 12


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
