"""The time that counts toward a call's time-out."""

from __future__ import annotations

import time

_LONGEST_GAP = 1.0  # seconds between readings. In a longer one, this process was not running.


class Stopwatch:
    """Leaves out the time for which a job was suspended. It must be read several times a second."""

    def __init__(self) -> None:
        self._seconds, self._last_read = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._last_read, _LONGEST_GAP)
        self._last_read = now
        return self._seconds
