"""Named columns that grow by rows."""

from __future__ import annotations

from collections.abc import KeysView
from typing import Any

import numpy as np


class Table:
    """Columns of equal length, with amortised constant-time appends. Reads give read-only views."""

    def __init__(self, **columns: np.ndarray) -> None:
        self._buffers = columns
        (self._length,) = set(map(len, columns.values()))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> np.ndarray:
        return read_only(self._buffers[name][: self._length])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_buffers": {k: v.copy() for k, v in self.columns().items()}}

    @property
    def names(self) -> KeysView[str]:
        return self._buffers.keys()

    def copy(self) -> Table:
        """The arrays are shared. They are full, so the copy gets its own if it grows."""
        return Table(**{name: each[: self._length] for name, each in self._buffers.items()})

    def columns(self) -> dict[str, np.ndarray]:
        return {name: self[name] for name in self._buffers}

    def only(self, rows: np.ndarray | slice) -> Table:
        return Table(**{name: column[rows].copy() for name, column in self.columns().items()})

    def overwrite(self, name: str, column: np.ndarray) -> None:
        """Add or replace a column. Views that were read before keep the old one."""
        self._buffers[name] = np.array(column)

    def append(self, count: int, **columns: Any) -> None:
        """Add `count` rows. A column may be given as one value for all of them."""
        start, end = self._length, self._length + count
        for name, buffer in self._buffers.items() if count else ():
            if end > len(buffer):
                kept = buffer[:start]
                buffer = np.empty((end + end // 2, *kept.shape[1:]), kept.dtype)
                buffer[:start] = kept
                self._buffers[name] = buffer
            buffer[start:end] = columns[name]
        self._length = end


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
