"""The [simulator] table of a study file."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from araco_opt._cli.derived import Derived
from araco_opt._cli.program.source import Source
from araco_opt._cli.sections import (
    FLAG,
    NUMBER,
    SCALAR,
    SECONDS,
    TABLE,
    TEXT,
    Kind,
    list_of,
    read_section,
    whole_number,
)
from araco_opt._input.encodings import composed
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._words import to_text

_PATHS = list_of('a list of file names, as in ["plate.inp"]', TEXT)
KEYS = {
    "command": list_of(
        'a list of words, as in ["solver", "plate.inp"] (there is no shell)', SCALAR
    ),
    "templates": _PATHS,
    "files": _PATHS,
    "stdin": TEXT,
    "timeout": SECONDS,
    "exit_codes": list_of("a list of numbers, as in [0, 1]", NUMBER),
    "results": TEXT,
    "outputs": TABLE,
    "keep_folders": whole_number(1),
}
_MATCHES = {"first": 1, "last": -1}
_OUTPUT_KEYS = {
    "pattern": TEXT,
    "column": Kind(
        "a heading in quotes, or a column's number from 1",
        lambda value: TEXT.fits(value) or (type(value) is int and value > 0),
    ),
    "match": Kind(
        '"first", "last", a number from 1, or one from -1 to count from the end',
        lambda value: value in tuple(_MATCHES) or (type(value) is int and 0 < abs(value) < 10**9),
    ),
    "until": TEXT,
    "skip_empty": FLAG,
    "file": TEXT,
    "array": FLAG,
    "may_be_missing": FLAG,
    "unit": TEXT,
}
_OUTPUT_HINTS = {"expression": "An output that is worked out from others belongs under [derived]."}


@dataclass
class SimulatorSettings:
    """`results` is the file that outputs are read from by default, in place of what is printed."""

    command: list[str]
    sources: dict[str, Source]
    templates: Sequence[str] = ()
    files: Sequence[str] = ()
    stdin: str | None = None
    timeout: float | None = None
    exit_codes: Sequence[int] = (0,)
    results: str | None = None
    keep_folders: int | None = None


def described_outputs(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the checked entries of [simulator.outputs]."""
    described = {}
    for name, content in composed(given.get("outputs", {}), but={"file"}).items():
        where = f"simulator.outputs.{name}"
        content = {"pattern": content} if isinstance(content, str) else content
        Kind("a pattern in quotes, or a table in braces", TABLE.fits).require(content, where)
        described[name] = read_section(content, where, _OUTPUT_KEYS, _OUTPUT_HINTS)
    return described


def read_settings(
    given: dict[str, Any],
    needed: list[str],
    residuals: Collection[str],
    errors: Collection[str],
    derived: Derived,
    units: Mapping[str, str],
) -> SimulatorSettings:
    """`given` has checked keys and types. `needed` are the outputs that the optimizer needs.

    A call may lack those that hold the `errors` of others.
    """
    described = described_outputs(given)
    for name in described.keys() & derived.texts.keys():
        if described[name].keys() - {"may_be_missing", "unit"}:
            raise InputError(f"{name!r} is both read and derived. Rename one of them.")
    if not given.get("command"):
        raise InputError('simulator.command is missing. It is like ["solver", "plate.inp"].')
    optional = [name for name, each in described.items() if each.get("may_be_missing")]
    required = set(derived.inputs_of(needed)) - set(derived.inputs_of(optional))
    operands = [*derived.operands(needed), *(name for name in errors if name not in needed)]
    sources = {}
    for name in derived.inputs_of([*needed, *errors, *described, *derived.texts]):
        own = {"file": given.get("results"), **described.get(name, {})}
        with prefix_errors(f"simulator.outputs.{name}"):
            sources[name] = source = _source(own, name in residuals, name in required)
        source.may_be_array = name in operands and not own.keys() & {"array", "pattern", "column"}
        source.unit = units.get(name, "")
    others = {key: given[key] for key in given.keys() - {"command", "outputs"}}
    if "keep_folders" in others:
        others["keep_folders"] = int(others["keep_folders"])
    return SimulatorSettings(list(map(to_text, given["command"])), sources, **others)


def _source(given: dict[str, Any], is_array: bool, is_required: bool) -> Source:
    with prefix_errors("the pattern is no regular expression", re.error, RecursionError):
        pattern, until = (
            re.compile(given[key], re.MULTILINE) if key in given else None
            for key in ("pattern", "until")
        )
    if pattern and pattern.groups > 1:
        raise InputError("only the number may be in a (group). Others are (?:...).")
    if pattern and isinstance(given.get("column"), str):
        raise InputError("with a pattern, give the column by its number.")
    if given.keys() & {"until", "skip_empty"} and "column" not in given:
        raise InputError("until and skip_empty go with a column.")
    return Source(
        given["file"],
        pattern,
        given.get("column"),
        _MATCHES.get(given["match"], given["match"]) if "match" in given else None,
        given.get("array", is_array),
        is_required,
        until=until,
        skip_empty=given.get("skip_empty", False),
    )
