"""Turn bytes into text."""

from __future__ import annotations

import codecs
import unicodedata
from pathlib import Path

import chardet

from araco_opt._cli.errors import InputError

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
    return composed(text.replace("\r\n", "\n").replace("\r", "\n"))


def composed(text: str) -> str:
    """Write each letter with its accent as one character, so that names that look alike match."""
    return unicodedata.normalize("NFC", text)


def encoding_hint(encoding: str) -> str:
    return (
        f" It was read as {encoding}. For another code page, give the study a key such as "
        'encoding = "cp1250".'
    )
