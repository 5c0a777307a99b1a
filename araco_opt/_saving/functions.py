"""A function's name and arguments, as a checkpoint records them.

They decide only where a check call cannot: under noise, and for the methods of a comparison.
"""

from __future__ import annotations

from datetime import timedelta
from functools import partial
from numbers import Number
from pathlib import PurePath
from typing import Any

from araco_opt._saving.fingerprint import fingerprint, had_code_in_digest
from araco_opt._saving.lines import Record

_MOST_PARTS = 10**6  # of arguments to digest, which takes about a second
_LITERALS = Number, PurePath, timedelta


class FunctionId:
    def __init__(self, function: Any, args: Any = ()) -> None:
        while isinstance(function, partial):
            function, args = function.func, (function.args, function.keywords, args)
        # The module is left out, since a script may later be imported.
        name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
        self._name = name if isinstance(name, str) else type(function).__qualname__
        self._args = args

    def record(self) -> Record:
        return {"name": self._name, "args": self._digest(_LITERALS)}

    def difference_from(self, saved: Record | None) -> str:
        """The earliest files have no record, and so fit any function."""
        if saved is None:
            return ""
        if saved["name"] != self._name:
            return f"it was written for the function {saved['name']}, not {self._name}"
        is_old = "code" in saved  # and its digest left out the values of the literals
        if saved["args"] == self._digest(() if is_old else _LITERALS):
            return ""
        if is_old and had_code_in_digest(self._args, _MOST_PARTS):
            return ""
        return "it was written with other args"

    def _digest(self, literals: tuple[type, ...]) -> str:
        try:
            return fingerprint(self._args, _MOST_PARTS, literals)
        except Exception:  # the user's objects may raise anything
            return ""
