"""Turn bytes into text."""

from __future__ import annotations

import codecs
import unicodedata
from collections.abc import Container
from pathlib import Path
from typing import Any, TypeVar, cast

import chardet

from araco_opt._input.errors import InputError

Content = TypeVar("Content")

DEFAULT_PAGE = "cp1252"
UNDECODED = "\ufffd"  # stands for bytes that do not fit the encoding

_UNICODE = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"


def read_bytes(path: Path, megabytes: int, kind: str) -> bytes:
    """Return a file's content, or raise if it is too large to be a file of that kind."""
    with path.open("rb") as file:
        content = file.read(megabytes * 10**6 + 1)
    if len(content) > megabytes * 10**6:
        raise InputError(f"it is larger than {megabytes} MB, which is the limit for {kind}.")
    return content


def encoding_of(content: bytes, page: str = "utf-8") -> str:
    """Tell UTF-8, UTF-16 and one code page apart."""
    found = chardet.detect(
        content,
        include_encodings=[*_UNICODE, page],
        no_match_encoding=page,
        max_bytes=len(content) + 1,
    )
    return codecs.lookup(found["encoding"] or "utf-8").name


def decoded(content: bytes, encoding: str) -> str:
    """Return text with plain line ends."""
    text = content.decode(encoding, "replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def composed(content: Content, but: Container[str] = ()) -> Content:
    """Write each letter with its accent as one character, so that names that look alike match.

    In tables, the keys in `but` keep their values, since a file's name must stay as it is.
    """
    found: Any = content
    if isinstance(content, str):
        found = unicodedata.normalize("NFC", content)
    elif isinstance(content, list):
        found = [composed(each, but) for each in content]
    elif isinstance(content, dict):
        found = {composed(k): v if k in but else composed(v, but) for k, v in content.items()}
        if len(found) < len(content):
            names = ", ".join(content)
            raise InputError(f"two of the names {names} are the same, but for their Unicode form.")
    return cast(Content, found)


def encoding_hint(encoding: str) -> str:
    return (
        f" It was read as {encoding}. For another code page, give the study a key such as "
        'encoding = "cp1250".'
    )
