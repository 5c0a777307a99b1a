"""The [simulator] table of a study file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from araco_opt._cli.program.outputs import Source
from araco_opt._cli.sections import (
    FLAG,
    NUMBER,
    SCALAR,
    SECONDS,
    TABLE,
    TEXT,
    list_of,
    read_section,
    synonyms,
    whole_number,
)
from araco_opt._cli.words import to_text

_PATHS = list_of('a list of file names, as in ["plate.inp"]', TEXT)
KEYS = {
    "command": list_of(
        'a list of words, as in ["solver", "plate.inp"] (there is no shell)', SCALAR
    ),
    "templates": _PATHS,
    "files": _PATHS,
    "timeout": SECONDS,
    "exit_codes": list_of("a list of numbers, as in [0, 1]", NUMBER),
    "results": TEXT,
    "outputs": TABLE,
    "keep_folders": whole_number(1),
}
HINTS = synonyms(
    command="cmd program executable args run",
    files="copy inputs",
    results="json result_file output_file",
    outputs="patterns pattern regex",
    keep_folders="keep prune",
)
_OUTPUT_KEYS = {"pattern": TEXT, "file": TEXT, "array": FLAG, "may_be_missing": FLAG}
_OUTPUT_HINTS = synonyms(pattern="regex", may_be_missing="optional")


@dataclass
class Settings:
    """`results` is the file that outputs are read from by default, in place of what is printed."""

    command: list[str]
    templates: list[str]
    files: list[str]
    timeout: float | None
    exit_codes: list[int]
    results: str | None
    sources: dict[str, Source]
    keep_folders: int | None


def read_settings(given: dict[str, Any], needed: list[str], residuals: tuple[str, ...]) -> Settings:
    """Build the settings from a table whose keys and value types are already checked."""
    if not given.get("command"):
        raise ValueError('simulator.command is missing. It is like ["solver", "plate.inp"].')
    described, results = given.get("outputs", {}), given.get("results")
    return Settings(
        list(map(to_text, given["command"])),
        given.get("templates", []),
        given.get("files", []),
        given.get("timeout"),
        given.get("exit_codes", [0]),
        results,
        {
            name: _source(name, described.get(name, {}), results, name in residuals, name in needed)
            for name in [*needed, *described]
        },
        int(given["keep_folders"]) if "keep_folders" in given else None,
    )


def _source(name: str, content: Any, file: str | None, array: bool, is_needed: bool) -> Source:
    where, pattern = f"simulator.outputs.{name}", None
    content = {"pattern": content} if isinstance(content, str) else content
    given = read_section(content, where, _OUTPUT_KEYS, _OUTPUT_HINTS)
    if "pattern" in given:
        try:
            pattern = re.compile(given["pattern"], re.MULTILINE)
        except re.error as error:
            raise ValueError(f"{where}: the pattern is no regular expression: {error}.") from None
        if pattern.groups > 1:
            raise ValueError(f"{where}: only the number may be in a (group). Others are (?:...).")
    is_required = is_needed and not given.get("may_be_missing")
    return Source(given.get("file", file), pattern, given.get("array", array), is_required)
