"""Notice a loop that asks for ever, because it never tells."""

from __future__ import annotations

import time

# So many empty asks within so many seconds are an error. A loop that polls for its first results
# stays below that, if it sleeps for a millisecond between asks.
_ASKS, _SECONDS = 5000, 5


class IdleLoopGuard:
    def __init__(self) -> None:
        self._count, self._began = 0, 0.0

    def note_empty_ask(self, pending: int) -> None:
        """Call it for an `ask` that gave no point, while no result has ever been told."""
        if not self._count:
            self._began = time.monotonic()
        self._count = (self._count + 1) % _ASKS
        if not self._count and time.monotonic() - self._began < _SECONDS:
            raise RuntimeError(
                f"ask has given no point {_ASKS:,} times, since {pending} points are pending and "
                "no result has been told. Pass their results to tell(points, values). If they are "
                "still being computed, wait for one before you ask again."
            )
