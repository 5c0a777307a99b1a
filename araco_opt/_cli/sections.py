"""Read and check the tables of a TOML file, with errors that name the faulty key."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli

from araco_opt._checks import is_number
from araco_opt._input.encodings import (
    DEFAULT_PAGE,
    UNDECODED,
    composed,
    decoded,
    encoding_hint,
    encoding_of,
    read_bytes,
)
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._words import quoted, suggestion

Hints = Mapping[str, str]  # by a key that does not belong in a table, what to do about it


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
_BACKSLASH_RULE = "A path or a pattern with backslashes needs single quotes."
_TYPING_RULES = (
    "Text needs straight quotes, and so does a name with an accent or a space. "
    f"{_BACKSLASH_RULE} Numbers look like -0.5 or 1e-3, with a plain minus and plain spaces. true "
    "and false are lower case. A key or a table may stand only once."
)
# In double quotes, TOML reads \b, \f, \n, \r and \t as control characters. These were not meant.
_UNMEANT_ESCAPE = re.compile(
    r"""[\b] | \f[a-z]
    | \A[A-Za-z]:[\n\r\t]                            # after a drive's letter
    | \A[\w./-]* [\n\r\t] [\w./\n\r\t-]* \.[A-Za-z]\w*\Z  # in the name of a file
    """,
    re.VERBOSE,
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
    for each in filter(_UNMEANT_ESCAPE.search, _texts_in(tables)):
        raise InputError(f"{shown(each)} cannot be meant as it is read.{escape_hint(each)}")
    if UNDECODED in repr(tables):  # in a comment it does no harm
        raise InputError(f"it has characters that cannot be read.{encoding_hint(encoding)}")
    return composed(tables, but={"simulator", "scheduler"})


def escape_hint(text: str) -> str:
    """Explain a control character in a name, if it has one."""
    if not re.search(r"[\b\f\n\r\t]", text):
        return ""
    return f" In double quotes, a backslash begins a control character. {_BACKSLASH_RULE}"


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(each)


def read_section(
    content: dict[str, Any], where: str, kinds: Mapping[str, Kind], hints: Hints | None = None
) -> dict[str, Any]:
    """Check a table's keys and values."""
    for key, value in content.items():
        name = f"{where}.{key}".lstrip(".")
        if key not in kinds:
            if hints and key in hints:
                raise InputError(f"{name} is not a key. {hints[key]}")
            known = ", ".join(kinds)
            raise InputError(f"{name} is not a key.{suggestion(key, kinds)} The keys are {known}.")
        kinds[key].require(value, name)
    return content


def shown(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)
