"""Keep BLAS to one thread. More would slow small matrices, and make results vary by machine."""

from __future__ import annotations

import os
import threading
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """The count is the process's: the first thread in lowers it, and the last out restores it.

    threadpoolctl's own `limit` describes every library each time, which is 3% of our time.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._lowered: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._lowered = [(library, n) for library, n in counts if n not in (1, None)]
                for library, _ in self._lowered:
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for library, count in self._lowered:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
if hasattr(os, "register_at_fork"):  # another thread may hold the lock, and is not copied
    os.register_at_fork(after_in_child=one_blas_thread.reset)
