"""Read a call's outputs from its folder."""

from __future__ import annotations

import json
import threading
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from araco_opt._cli.numbers import Misread, is_one_number, number_at
from araco_opt._cli.program import search, tables
from araco_opt._cli.program.source import Ambiguous, Found, Source
from araco_opt._cli.program.text import files_to_read, opened
from araco_opt._cli.words import decoded, listed, nearest, quoted, read_bytes

_MOST_EXTRA_OUTPUTS = 50  # outputs that the study does not name; a log may have thousands
_MISSPELLING_SIMILARITY = 0.75  # difflib's ratio
_MOST_JSON_MEGABYTES = 16

_one_at_a_time = threading.Lock()  # so that memory does not grow with the number of workers


class OutputNotFound(Exception):
    pass


class OutputMisspelt(OutputNotFound):
    pass


class OutputUnreadable(Exception):
    pass


class OutputAmbiguous(OutputUnreadable):
    pass


class Reader:
    """Reads one call's folder. A missing output may be a misspelling of a `known` name."""

    def __init__(self, folder: Path, sources: Mapping[str, Source], known: Iterable[str]) -> None:
        self._folder, self._sources, self._known = folder, sources, list(known)
        self._json: dict[str | None, dict[str, Any] | None] = {}

    def find(self, name: str) -> Found | None:
        """Return None if the output is missing and is not required."""
        source = self._sources[name]
        try:
            with _one_at_a_time:
                found = self._search(name, source)
        except Misread as error:
            kind = OutputAmbiguous if isinstance(error, Ambiguous) else OutputUnreadable
            raise kind(f"{name!r} is {error}") from None
        if found is None and source.is_required:
            raise self._not_found(name, source)
        return found

    def extras(self, file: str | None) -> dict[str, Any]:
        """Return other numbers with one-word names. Arrays and text would bloat the state file."""
        try:
            entries = self._entries(file)
        except OutputUnreadable:
            return {}
        extras = (
            (name, value)
            for name, value in entries.items()
            if value is not None and name not in self._sources and " " not in name
        )
        return dict(islice(extras, _MOST_EXTRA_OUTPUTS))

    def _search(self, name: str, source: Source) -> Found | None:
        if source.column:
            return tables.by_column(self._folder, source)
        if source.pattern:
            return search.by_pattern(self._folder, source, source.pattern)
        if (content := self._json_in(source.file)) is None:
            return search.by_name(self._folder, source, name)
        if name not in content:
            return None
        return Found(_from_json(content[name], source.array), str(source.file))

    def _entries(self, file: str | None) -> dict[str, Any]:
        """Return every name in the file, with its value if that is one number."""
        with _one_at_a_time:
            if (content := self._json_in(file)) is None:
                return search.all_pairs(self._folder, file)
        return {name: _scalar(value) for name, value in content.items()}

    def _json_in(self, file: str | None) -> dict[str, Any] | None:
        if file not in self._json:
            self._json[file] = _read_json(self._folder, file) if file else None
        return self._json[file]

    def _not_found(self, name: str, source: Source) -> OutputNotFound:
        place = source.file or "what the program printed"
        if not files_to_read(self._folder, source.file):
            return OutputNotFound(f"the program wrote no {place}, which is to hold {name!r}.")
        which = f" for match = {source.match}" if abs(source.match or 1) > 1 else ""
        if source.column:
            column = f"a column {source.column!r}"
            return OutputNotFound(f"no table in {place} has {column} with a row{which}.")
        if source.pattern:
            return OutputNotFound(f"the pattern of {name!r} finds no number{which} in {place}.")
        others = [each for each in self._entries(source.file) if each not in self._sources]
        if guess := nearest(name, {*others, *self._known} - {name}, _MISSPELLING_SIMILARITY):
            return OutputMisspelt(f"there is no {name!r} in {place}. Did you mean {guess!r}?")
        has = listed(others) or 'no other line like "name = number"'
        return OutputNotFound(f"there is no {name!r}{which} in {place}, which has {has}.")


def _read_json(folder: Path, file: str) -> dict[str, Any] | None:
    """Return the file's values by their dotted names, or None if it is not meant to be JSON."""
    if not (path := folder / file).is_file():
        return None
    with opened(path) as stream:
        if not (
            file.lower().endswith(".json") or stream.read(1000).lstrip("\ufeff \t\n")[:1] == "{"
        ):
            return None
    try:
        content = read_bytes(path, _MOST_JSON_MEGABYTES, "a JSON result")
    except ValueError as error:
        raise OutputUnreadable(f"{file}: {error}") from None
    try:
        return dict(_flattened(json.loads(decoded(content) or "{}", parse_int=_integer), ""))
    except (ValueError, RecursionError) as error:
        raise OutputUnreadable(f"{file} is not JSON: {error}.") from None


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 19 else float(digits)


def _flattened(content: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items() if isinstance(content, dict) else ():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _from_json(value: Any, is_array: bool) -> Any:
    if isinstance(value, str):
        return search.value_at(value.strip(), 0, is_array)[0]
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
