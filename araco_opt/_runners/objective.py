"""Call the user's objective so that an exception comes back as a value, from any process."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from araco_opt._space.goal import Goal
from araco_opt._space.outputs import Results, read_results, split_columns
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
    """A task's results, and the exceptions among them by position."""

    results: Results
    raised: dict[int, Raised]


@dataclass
class Objective:
    """Evaluates a task: one point, or several in one call if `vectorized`."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    goal: Goal | None

    def __call__(self, points: Any) -> Returned | WrongReturn:
        try:
            returned = self.fun(points if self.vectorized else points[0], *self.args)
        except Exception as error:
            return failing(self.goal, error, len(points))
        try:
            if self.vectorized and self.goal is not None:
                returned = split_columns(returned, len(points))
            results = read_results(
                self.goal, returned if self.vectorized else [returned], len(points)
            )
        except (TypeError, ValueError) as error:
            return WrongReturn.of(error)
        # An exception that was returned counts as one that was raised. A NaN output does not.
        raised = {
            row: Raised.of(Failure(text))
            for row, text in results.errors.items()
            if results.outputs is None or not results.outputs[row]
        }
        return Returned(results, raised)


def failing(goal: Goal | None, error: BaseException, count: int) -> Returned:
    """Return a task of which every call failed with this exception."""
    return Returned(
        read_results(goal, [error] * count, count), dict.fromkeys(range(count), Raised.of(error))
    )


@dataclass
class WrongReturn:
    """A return value that cannot be read: a bug in the objective, and never a failed region."""

    error: Exception

    @classmethod
    def of(cls, error: Exception) -> WrongReturn:
        return cls(type(error)(f"The objective returned something unusable. {error}"))
