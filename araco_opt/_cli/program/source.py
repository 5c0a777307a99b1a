"""Where an output is to be read, and what was found there."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from araco_opt._input.numbers import Misread, looks_like_a_prefix
from araco_opt._space.capacity import MOST_ELEMENTS


class Ambiguous(Misread):
    """The text can be read in two ways. The message names the key that settles it."""


@dataclass
class Source:
    """Without a `file`, the output is in what the program prints.

    `match` says which match or row counts: from 1 for the first, or from -1 for the last.
    An output that `may_be_array` is one if several numbers follow its name.
    """

    file: str | None
    pattern: re.Pattern[str] | None
    column: str | int | None
    match: int | None
    array: bool
    is_required: bool
    may_be_array: bool = False
    until: re.Pattern[str] | None = None
    skip_empty: bool = False
    unit: str = ""

    @property
    def takes_all(self) -> bool:
        """Whether every match or row adds to one array."""
        return self.array and self.match is None and bool(self.pattern or self.column)

    @property
    def needs_agreement(self) -> bool:
        """Whether all matches must give the same value, since none is chosen."""
        return self.pattern is not None and self.match is None and not self.array

    def description(self) -> dict[str, Any]:
        """Return the settings on which the value depends, as a state file keeps them."""
        pattern = self.pattern and self.pattern.pattern
        settings = vars(self) | {"pattern": pattern, "is_required": None}
        settings["until"] = self.until and self.until.pattern
        settings["unit"] = self.unit if looks_like_a_prefix(self.unit) else None
        return {key: value for key, value in settings.items() if value}


@dataclass
class Found:
    """An output's `value`, from `text` in `line` of `file`.

    `count` is the number of matches, or of rows.
    """

    value: Any
    file: str
    line: int | None = None
    text: str = ""
    count: int = 1


def require_few_elements(count: int) -> None:
    if count > MOST_ELEMENTS:
        raise Misread(f"an array of more than {MOST_ELEMENTS:,} numbers, which is too large.")
