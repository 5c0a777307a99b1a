"""Call the user's objective so that an exception comes back as a value, from any process."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from araco_opt._space.reading import Failure, describe, read_values


@dataclass
class Raised:
    """An exception that a call raised."""

    error: BaseException
    message: str
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> Raised:
        return cls(error, describe(error), "".join(traceback.format_exception(error)))

    def __reduce__(self) -> tuple[type[Raised], tuple[BaseException, str, str]]:
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:  # many exception classes do not survive pickling
            error = RuntimeError(self.message)
        return Raised, (error, self.message, self.traceback)

    def to_raise(self, note: str = "") -> BaseException:
        """Return the exception, with the worker's traceback if it lost its own."""
        if self.error.__traceback__ is None:
            self.error.__cause__ = Failure(f"in the worker:\n{self.traceback}")
        if note:
            self.error.__notes__ = [*getattr(self.error, "__notes__", ()), note]  # type: ignore[attr-defined]
        return self.error


class Returned(NamedTuple):
    """A task's values, with NaN for a failure, and the exceptions by position."""

    values: np.ndarray
    raised: dict[int, Raised]

    @classmethod
    def failing(cls, error: BaseException, count: int) -> Returned:
        return cls(np.full(count, np.nan), dict.fromkeys(range(count), Raised.of(error)))


@dataclass
class Objective:
    """Evaluates a task: one point, or several in one call if `vectorized`."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool

    def __call__(self, points: Any) -> Returned | WrongReturn:
        try:
            returned = self.fun(points if self.vectorized else points[0], *self.args)
        except Exception as error:
            return Returned.failing(error, len(points))
        try:
            values, messages = read_values(returned if self.vectorized else [returned], len(points))
        except (TypeError, ValueError) as error:
            return WrongReturn(type(error)(f"The objective returned something unusable. {error}"))
        return Returned(values, {row: Raised.of(Failure(text)) for row, text in messages.items()})


@dataclass
class WrongReturn:
    """A return value that is no number: a bug in the objective, and never a failed region."""

    error: Exception
