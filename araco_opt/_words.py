"""Small helpers for writing messages."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable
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
    shown = ", ".join(texts[:_MOST_LISTED])
    return f"{shown} and {more} more" if more > 0 else shown


def quoted(text: str, most: int = 60) -> str:
    text = text.strip()
    return repr(text if len(text) <= most else f"{text[:most]}…")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def to_text(value: Any) -> str:
    """Return a value as it is written in a study file, without quotes around text."""
    return json.dumps(value) if isinstance(value, bool) else str(value)
