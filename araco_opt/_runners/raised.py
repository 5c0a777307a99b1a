"""An exception as a value, which can cross processes."""

from __future__ import annotations

import pickle
import traceback
from dataclasses import dataclass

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
