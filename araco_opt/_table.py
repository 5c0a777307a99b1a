"""An array that grows by rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass
class Table:
    """Floats that grow by rows in constant amortised time. `rows` is a read-only view."""

    rows: np.ndarray

    def __post_init__(self) -> None:
        self._buffer, self.rows = self.rows, read_only(self.rows)

    def __reduce__(self) -> tuple[type[Table], tuple[np.ndarray]]:
        return Table, (self.rows.copy(),)

    def __len__(self) -> int:
        return len(self.rows)

    def extend(self, count: int) -> np.ndarray:
        """Add `count` rows and return them, to be filled."""
        start, end = len(self), len(self) + count
        if end > len(self._buffer):
            self._buffer = np.empty((end + end // 2, self.rows.shape[1]))
            self._buffer[:start] = self.rows
        self.rows = read_only(self._buffer[:end])
        return self._buffer[start:end]


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
