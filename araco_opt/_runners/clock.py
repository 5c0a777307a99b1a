"""What ends a run from outside: its time limit, and Ctrl-C."""

from __future__ import annotations

import time
from dataclasses import dataclass, field


@dataclass
class Clock:
    """The time since it was made, against a `limit` in seconds, which may be inf."""

    limit: float
    began: float = field(default_factory=lambda: time.monotonic())

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.limit - self.elapsed


@dataclass
class Interruption:
    """Passes Ctrl-C on to the runs in other threads. A run in another process is killed."""

    has_come: bool = False

    def check(self) -> None:
        if self.has_come:
            raise KeyboardInterrupt
