"""Read and check the tables of a TOML file, with errors that name the faulty key."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import tomli

from araco_opt._checks import is_number
from araco_opt._cli.words import decoded, nearest, read_bytes


class Kind(NamedTuple):
    description: str
    fits: Callable[[Any], bool]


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
SECONDS = Kind("a number of seconds above 0", lambda value: is_number(value) and value > 0)
SCALAR = Kind("a number, text, true or false", lambda value: isinstance(value, str | int | float))
TABLE = Kind("a table", lambda value: isinstance(value, dict))

_MOST_MEGABYTES = 4
_TYPING_HINTS = {
    "\ufffd": "It is not UTF-8 text. Save the file as UTF-8.",
    "\\": "Write a path or a pattern with backslashes in single quotes.",
    "\xa0": "It has a no-break space. Type a plain one.",
    **dict.fromkeys("“”‘’„", "It has curly quotes. Type straight ones."),
    **dict.fromkeys("−–", "It has a dash. Type a plain minus."),
}
_TYPING_RULES = "Text needs quotes; numbers look like 0.5 or 1e-3; true and false are lower case."


def read_toml(path: Path) -> dict[str, Any]:
    text = decoded(read_bytes(path, _MOST_MEGABYTES, "a study file"))
    try:
        content = tomli.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except tomli.TOMLDecodeError as error:
        number = str(error).rpartition("at line ")[2].partition(",")[0]
        line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
        hint = next((hint for mark, hint in _TYPING_HINTS.items() if mark in line), _TYPING_RULES)
        line = "".join(filter(str.isprintable, line.strip()))[:200]
        is_twice = str(error).startswith("Cannot")
        hint = "A key or a table may stand only once." if is_twice else hint
        raise ValueError(f"this is not TOML: {error}.\n    {line}\n{hint}") from None
    if "\ufffd" in repr(content):  # in a comment it does no harm
        garbled = (i for i, line in enumerate(text.split("\n"), 1) if _is_garbled(line))
        raise ValueError(f"line {next(garbled, 1)} is not UTF-8 text. Save the file as UTF-8.")
    return content


def _is_garbled(line: str) -> bool:
    return "\ufffd" in re.sub(r"""#[^"']*$|^\s*#.*""", "", line)


def read_section(
    content: Any, where: str, kinds: Mapping[str, Kind], hints: Mapping[str, str]
) -> dict[str, Any]:
    """Check a table's keys and values. `hints` say what to do about keys that do not belong."""
    if not isinstance(content, dict):
        raise ValueError(f"{where} must be a table, in braces, but is {shown(content)}.")
    for key, value in content.items():
        name = f"{where}.{key}".lstrip(".")
        if key not in kinds:
            guess, known = nearest(key, kinds), ", ".join(kinds)
            hint = hints.get(key) or (guess and f"Did you mean {guess!r}?")
            raise ValueError(f"{name} is not a key. {hint or f'The keys are {known}.'}")
        if not kinds[key].fits(value):
            raise ValueError(f"{name} must be {kinds[key].description}, but is {shown(value)}.")
    return content


def synonyms(**others: str) -> dict[str, str]:
    """Return "Did you mean" hints. Each argument is a key, with words often written for it."""
    return {word: f"Did you mean {key!r}?" for key in others for word in others[key].split()}


def shown(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False)


@contextmanager
def prefix_errors(where: object) -> Iterator[None]:
    """Raise errors about input as ValueError, with `where` in front of the message."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None
