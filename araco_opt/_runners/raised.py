"""An exception as a value, which can cross processes."""

from __future__ import annotations

import pickle
import re
import traceback
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from araco_opt._space.values import Failure, describe


@dataclass
class Raised:
    """An exception that a call raised."""

    error: BaseException
    message: str
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> Raised:
        return cls(error, describe(error), "".join(traceback.format_exception(error)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (_pickled(self.error), self.message, self.traceback)

    @property
    def is_bug(self) -> bool:
        """Whether it is a fault of the code, which says nothing about the point.

        A name may be unbound because a loop found no solution, and XML parsers derive their errors
        from `SyntaxError`.
        """
        is_in_code = type(self.error) in (NameError, SyntaxError, IndentationError, TabError)
        return is_in_code or isinstance(self.error, ImportError)

    def to_raise(self, note: str = "") -> BaseException:
        """Return the exception, with the worker's traceback if it lost its own."""
        if self.error.__traceback__ is None:
            self.error.__cause__ = Failure(f"in the worker:\n{self.traceback}")
        if note:
            add_note(self.error, note)
        return self.error


def add_note(error: BaseException, note: str) -> None:
    """Do what `BaseException.add_note` does from Python 3.11 on."""
    error.__notes__ = [*getattr(error, "__notes__", ()), note]  # type: ignore[attr-defined]


def _pickled(error: BaseException) -> bytes:
    """Return the most complete pickle that gives back the exception's class and text, if any.

    Plain pickling fails for a class that the user's script defines, for one whose `__init__` has
    arguments of its own, and for attributes such as an open file.
    """
    parts: Any = (error.args, vars(error)), (error.args, {}), ((str(error),), {})
    for candidate in (error, *(_Parts(type(error), *each) for each in parts)):
        for dumps in (pickle.dumps, cloudpickle.dumps):
            with suppress(Exception):
                copy = pickle.loads(pickled := dumps(candidate))
                if type(copy) is type(error) and _text(copy) == _text(error):
                    return pickled
    return b""


def _text(error: BaseException) -> str:
    """Return the message without the addresses of objects, which differ in a copy."""
    return re.sub(r"0x[0-9a-fA-F]+", "", str(error))


@dataclass
class _Parts:
    """Unpickles as an exception, without calling its `__init__`."""

    kind: type[BaseException]
    args: tuple[Any, ...]
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _assembled, (self.kind, self.args), self.attributes


def _assembled(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    return error


def _unpickled(pickled: bytes, message: str, trace: str) -> Raised:
    try:
        return Raised(pickle.loads(pickled), message, trace)
    except Exception:  # its class cannot be sent, or cannot be imported here
        return Raised(RuntimeError(message), message, trace)
