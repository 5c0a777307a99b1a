"""Read and check the tables of a TOML file, with errors that name the faulty key."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli

from araco_opt._checks import is_number
from araco_opt._cli.encodings import (
    DEFAULT_PAGE,
    UNDECODED,
    composed,
    decoded,
    encoding_hint,
    encoding_of,
    read_bytes,
)
from araco_opt._cli.errors import InputError, prefix_errors
from araco_opt._words import nearest, quoted


class Kind(NamedTuple):
    description: str
    fits: Callable[[Any], bool]

    def require(self, value: Any, name: str, hint: str = "") -> None:
        if not self.fits(value):
            raise InputError(f"{name} must be {self.description}, but is {shown(value)}. {hint}")


def list_of(description: str, kind: Kind, length: int | None = None) -> Kind:
    def fits(value: Any) -> bool:
        is_list = isinstance(value, list) and length in (None, len(value))
        return is_list and all(map(kind.fits, value))

    return Kind(description, fits)


def one_of(*options: str) -> Kind:
    return Kind(" or ".join(map(json.dumps, options)), lambda value: value in options)


def whole_number(least: int) -> Kind:
    return Kind(
        f"a whole number of at least {least}",
        lambda value: is_number(value) and value >= least and value % 1 == 0,
    )


FLAG = Kind("true or false", lambda value: isinstance(value, bool))
TEXT = Kind("text in quotes", lambda value: isinstance(value, str) and bool(value))
NUMBER = Kind("a number", lambda value: is_number(value) and value == value)
POSITIVE = Kind("a number above 0", lambda value: is_number(value) and value > 0)
SECONDS = Kind("a number of seconds above 0", POSITIVE.fits)
SCALAR = Kind("a number, text, true or false", lambda value: isinstance(value, str | int | float))
TABLE = Kind("a table", lambda value: isinstance(value, dict))

_MOST_MEGABYTES = 4
_TYPING_RULES = (
    "Text needs straight quotes, and so does a name with an accent or a space. A path or a pattern "
    "with backslashes needs single quotes. Numbers look like -0.5 or 1e-3, with a plain minus and "
    "plain spaces. true and false are lower case. A key or a table may stand only once."
)
# [0,5, 1,25] is valid TOML, but was hardly meant as four numbers.
_DECIMAL_COMMAS = re.compile(r"\[(?=[^]]*\d,\d)\s*-?\d+(,\d+)?(\s*,\s+-?\d+(,\d+)?)+[\s,]*\]")


def read_toml(path: Path, page: str = DEFAULT_PAGE) -> dict[str, Any]:
    content = read_bytes(path, _MOST_MEGABYTES, "a study file")
    text = decoded(content, encoding := encoding_of(content, page))
    try:
        tables = tomli.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply.") from None
    except tomli.TOMLDecodeError as error:
        line = quoted(text.split("\n")[error.lineno - 1], 200)
        hint = "" if encoding.startswith("utf") or text.isascii() else encoding_hint(encoding)
        raise InputError(f"this is not TOML: {error}.\n    {line}\n{_TYPING_RULES}{hint}") from None
    if (own := tables.get("encoding", page)) != page:
        with prefix_errors("encoding", LookupError, ValueError, TypeError):
            encoding_of(content, codecs.lookup(own).name)  # which refuses a name that it lacks
        return read_toml(path, own)
    if found := _DECIMAL_COMMAS.search(re.sub("#.*", "", text)):
        raise InputError(
            f"{quoted(found[0])} seems to have decimal commas. Write decimals with a point, or put "
            "a space after every comma."
        )
    if UNDECODED in repr(tables):  # in a comment it does no harm
        raise InputError(f"it has characters that cannot be read.{encoding_hint(encoding)}")
    return composed(tables, but={"simulator", "scheduler"})


def read_section(
    content: dict[str, Any], where: str, kinds: Mapping[str, Kind], hints: Mapping[str, str]
) -> dict[str, Any]:
    """Check a table's keys and values. `hints` say what to do about keys that do not belong."""
    for key, value in content.items():
        name = f"{where}.{key}".lstrip(".")
        if key not in kinds:
            guess, known = nearest(key, kinds), ", ".join(kinds)
            hint = hints.get(key) or (guess and f"Did you mean {guess!r}?")
            raise InputError(f"{name} is not a key. {hint or f'The keys are {known}.'}")
        kinds[key].require(value, name)
    return content


def synonyms(**others: str) -> dict[str, str]:
    """Return "Did you mean" hints. Each argument is a key, with words often written for it."""
    return {word: f"Did you mean {key!r}?" for key in others for word in others[key].split()}


def shown(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)
