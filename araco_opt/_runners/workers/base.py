"""The interface between a driver and its workers, and what all kinds of workers share."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

POLL_SECONDS = 0.1
_LONGEST_GAP = 1.0  # seconds between readings. In a longer one, this process was not running.


class Stopwatch:
    """A call's time, without that of a job's suspension. It must be read several times a second."""

    def __init__(self) -> None:
        self._seconds, self._last_read = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._last_read, _LONGEST_GAP)
        self._last_read = now
        return self._seconds


@dataclass
class Lost:
    """Stands for the result of a task that had started, and then hung or lost its worker."""

    error: BaseException
    seconds: float
    timed_out: bool = False

    @classmethod
    def by_timeout(cls, timeout: float, seconds: float, action: str) -> Lost:
        text = f"The call took longer than timeout={timeout:g} seconds, and was {action}."
        return cls(TimeoutError(text), seconds, timed_out=True)


class Workers:
    """Any method may raise `BrokenExecutor`, if no further task can be done."""

    def room(self) -> int:
        """Return how many more tasks may be submitted now."""
        raise NotImplementedError

    def is_busy(self) -> bool:
        """Tell whether any result is still to be collected."""
        raise NotImplementedError

    def submit(self, ticket: Any, argument: Any) -> None:
        raise NotImplementedError

    def collect(self) -> Iterator[tuple[Any, Any]]:
        """Wait a moment, and yield the ticket and the result of each task that has ended."""
        raise NotImplementedError

    def map(self, arguments: Sequence[Any]) -> list[Any]:
        """Do these tasks while no other is under way, and return their results in order."""
        results: dict[int, Any] = {}
        submitted = 0
        while len(results) < len(arguments):
            while submitted < len(arguments) and self.room():
                self.submit(submitted, arguments[submitted])
                submitted += 1
            results.update(self.collect())
        return [results[position] for position in range(len(arguments))]

    def call(self, argument: Any) -> Any:
        return self.map([argument])[0]

    def salvage(self) -> Iterator[tuple[Any, Any]]:
        """Yield the results that are already available, without waiting or raising."""
        return iter(())

    def halt(self) -> None:
        """Drop the tasks that have not started."""

    def close(self) -> None:
        """End or abandon the tasks that are left."""


class Batches(Workers):
    """Gathers up to `size` tasks, and does them in `collect`: by default, in this process."""

    def __init__(self, function: Callable[[Any], Any], size: int = 1) -> None:
        self._function, self._size = function, size
        self._tasks: list[tuple[Any, Any]] = []

    def room(self) -> int:
        return self._size - len(self._tasks)

    def is_busy(self) -> bool:
        return bool(self._tasks)

    def submit(self, ticket: Any, argument: Any) -> None:
        self._tasks.append((ticket, argument))

    def collect(self) -> Iterator[tuple[Any, Any]]:
        tasks, self._tasks = self._tasks, []
        return self._do(tasks)

    def _do(self, tasks: list[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
        """Turn each pair of a ticket and an argument into one of that ticket and the result."""
        return ((ticket, self._function(argument)) for ticket, argument in tasks)
