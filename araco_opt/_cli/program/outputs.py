"""Read a call's outputs from its folder."""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from araco_opt._cli.program import search, tables
from araco_opt._cli.program.failures import (
    OutputAmbiguous,
    OutputMisspelt,
    OutputNotFound,
    OutputUnreadable,
)
from araco_opt._cli.program.source import Ambiguous, Found, Source
from araco_opt._cli.program.text import STDERR, STDOUT, Text
from araco_opt._cli.study import Study
from araco_opt._input.encodings import UNDECODED, composed, decoded, encoding_hint, read_bytes
from araco_opt._input.numbers import Misread, is_one_number, number_at
from araco_opt._words import listed, nearest, quoted

_MOST_EXTRA_OUTPUTS = 50  # outputs that the study does not name; a log may have thousands
_MISSPELLING_SIMILARITY = 0.75  # difflib's ratio
_MOST_JSON_MEGABYTES = 16
_LONGEST_QUOTE = 200
_COMPLAINT = re.compile("warn|traceback|error:", re.IGNORECASE)

_one_at_a_time = threading.Lock()  # so that memory does not grow with the number of workers


class Reader:
    """Reads one call's folder."""

    def __init__(self, study: Study, folder: Path) -> None:
        assert study.simulator is not None
        self._sources, self._results = study.simulator.sources, study.simulator.results
        self._text = partial(Text, folder, encoding=study.encoding)
        self._json_in = cache(_read_json)
        # Further names that a missing output may be a misspelling of, if it is in an expression.
        self._known = [*study.variables, *study.derived.texts] if study.derived.texts else []

    def outputs(self) -> dict[str, Any]:
        """Return those that the study names, with None for a missing one, and the `extras`."""
        found = {name: self.find(name) for name in self._sources}
        return {name: each and each.value for name, each in found.items()} | self.extras()

    def find(self, name: str) -> Found | None:
        """Return None if the output is missing and is not required."""
        source = self._sources[name]
        try:
            with _one_at_a_time:
                searches = (self._search(text, name, source) for text in self._texts(source.file))
                found = next(filter(None, searches), None)
        except Misread as error:
            kind = OutputAmbiguous if isinstance(error, Ambiguous) else OutputUnreadable
            raise kind(f"{name!r} is {error}{self._encoding_hint(source.file)}") from None
        if found is None and source.is_required:
            raise self._not_found(name, source)
        return found

    def extras(self) -> dict[str, Any]:
        """Return other numbers with one-word names. Arrays and text would bloat the state file."""
        try:
            entries = self._entries(self._results)
        except OutputUnreadable:
            return {}
        extras = (
            (name, value)
            for name, value in entries.items()
            if value is not None and name not in self._sources and " " not in name
        )
        return dict(islice(extras, _MOST_EXTRA_OUTPUTS))

    def last_words(self, censor: Callable[[str], str]) -> str:
        """Quote the ends of both streams. Cutting them first could leave part of a secret."""
        ends = {file: " ".join(censor(self._text(file).end()).split()) for file in (STDERR, STDOUT)}
        quotes = (f"{end[-_LONGEST_QUOTE:]!r} in {file}" for file, end in ends.items() if end)
        return " and ".join(quotes)

    def _texts(self, file: str | None) -> Iterator[Text]:
        """Standard error comes last, and not at all if its numbers may be those of warnings."""
        if (text := self._text(file or STDOUT)).exists():
            yield text
        if not file and (end := self._text(STDERR).end()) and not _COMPLAINT.search(end):
            yield self._text(STDERR)

    def _search(self, text: Text, name: str, source: Source) -> Found | None:
        if source.column:
            return tables.by_column(text, source)
        if source.pattern:
            return search.by_pattern(text, source, source.pattern)
        if not source.file or (content := self._json_in(text)) is None:
            return search.by_name(text, source, name)
        return Found(_from_json(content[name], source), text.file) if name in content else None

    def _entries(self, file: str | None) -> dict[str, Any]:
        """Return every name in the file, with its value if that is one number."""
        entries: dict[str, Any] = {}
        with _one_at_a_time:
            for text in self._texts(file):
                if file and (content := self._json_in(text)) is not None:
                    return {name: _scalar(value) for name, value in content.items()}
                entries = search.all_pairs(text) | entries
        return entries

    def _encoding_hint(self, file: str | None) -> str:
        text = self._text(file or STDOUT)
        return encoding_hint(text.encoding or "utf-8") if UNDECODED in text.end() else ""

    def _not_found(self, name: str, source: Source) -> OutputNotFound:
        place, hint = source.file or "what the program printed", self._encoding_hint(source.file)
        if source.file and not self._text(source.file).exists():
            return OutputNotFound(f"the program wrote no {place}, which is to hold {name!r}.")
        if not source.file and _COMPLAINT.search(self._text(STDERR).end()):
            hint += f' Standard error has warnings, and is read only with file = "{STDERR}".'
        which = f" for match = {source.match}" if abs(source.match or 1) > 1 else ""
        if source.column:
            hint += " Letter case counts." if isinstance(source.column, str) else ""
            column = f"a column {source.column!r}"
            return OutputNotFound(f"no table in {place} has {column} with a row{which}.{hint}")
        if source.pattern:
            return OutputNotFound(f"{name!r}: its pattern finds no number{which} in {place}.{hint}")
        others = [each for each in self._entries(source.file) if each not in self._sources]
        if guess := nearest(name, {*others, *self._known} - {name}, _MISSPELLING_SIMILARITY):
            return OutputMisspelt(f"there is no {name!r} in {place}. Did you mean {guess!r}?{hint}")
        has = listed(others) or 'no other line like "name = number"'
        return OutputNotFound(f"there is no {name!r}{which} in {place}, which has {has}.{hint}")


def _read_json(text: Text) -> dict[str, Any] | None:
    """Return the file's values by their dotted names, or None if it is not meant to be JSON."""
    with text.open() as stream:
        start = stream.read(1000).lstrip("\ufeff \t\n")
    if not (text.file.lower().endswith(".json") or start.startswith("{")):
        return None
    try:
        content = read_bytes(text.folder / text.file, _MOST_JSON_MEGABYTES, "a JSON result")
        parsed = json.loads(decoded(content, stream.encoding) or "{}", parse_int=_integer)
        return {composed(name): value for name, value in _flattened(parsed, "")}
    except (ValueError, RecursionError) as error:
        raise OutputUnreadable(f"{text.file} cannot be read as JSON: {error}") from None


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 19 else float(digits)


def _flattened(content: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items() if isinstance(content, dict) else ():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _from_json(value: Any, source: Source) -> Any:
    if isinstance(value, str):
        return search.value_at(value.strip(), 0, source.array, source.unit)[0]
    if value is not None and not _is_numeric(value):
        raise Misread(f"{quoted(json.dumps(value))}, which is not numbers in rows of one length.")
    return value


def _is_numeric(value: Any) -> bool:
    items = [value]
    while items and all(isinstance(item, list) and len(item) == len(items[0]) for item in items):
        items = [each for item in items for each in item]
    return all(item is None or isinstance(item, int | float) for item in items)


def _scalar(value: Any) -> Any:
    if isinstance(value, str) and is_one_number(value):
        return number_at(value, 0)[0]
    return value if isinstance(value, int | float) else None
