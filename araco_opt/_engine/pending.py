"""Points that are handed out and not yet told."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._space.region import keys_of

_SINGLE_PRECISION = 2e-7
_SHARE_OF_RANGE = 0.01
_SHARE_OF_VALUE = 0.005  # three significant digits


@dataclass
class Pending:
    rows: np.ndarray
    coordinates: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, rows: np.ndarray, coordinates: np.ndarray) -> None:
        self.rows = np.concatenate([self.rows, rows])
        self.coordinates = np.concatenate([self.coordinates, coordinates])

    def take_all(self) -> tuple[np.ndarray, np.ndarray]:
        rows, coordinates = self.rows, self.coordinates
        self.rows, self.coordinates = rows[:0], coordinates[:0]
        return rows, coordinates

    def remove(self, positions: np.ndarray) -> None:
        kept = np.ones(len(self), dtype=bool)
        kept[positions] = False
        self.rows, self.coordinates = self.rows[kept], self.coordinates[kept]

    def match(
        self, rows: np.ndarray, widths: np.ndarray, whole: np.ndarray, earlier: np.ndarray
    ) -> np.ndarray:
        """Return the position of the pending point that each row plainly is, or -1.

        `widths` are those of the starting ranges, and `earlier` holds rows that were told before.
        """
        by_key: dict[bytes, list[int]] = {}
        for position, key in reversed(list(enumerate(keys_of(self.rows)))):
            by_key.setdefault(key, []).append(position)
        found = np.array([(by_key.get(key) or [-1]).pop() for key in keys_of(rows)], dtype=int)
        unclaimed = np.setdiff1d(np.arange(len(self)), found) if (found < 0).any() else found[:0]
        for told in np.flatnonzero(found < 0):
            if not len(unclaimed):
                break
            row = rows[told]
            is_replicate = (earlier == row).all(axis=1).any()
            slack = np.where(whole, 0, _rounding_error(row, widths, is_replicate))
            gaps = np.abs(self.rows[unclaimed] - row)
            close = np.flatnonzero((gaps <= slack).all(axis=1))
            if len(close):
                nearest = close[(gaps[close] / np.where(slack > 0, slack, 1)).sum(axis=1).argmin()]
                found[told], unclaimed = unclaimed[nearest], np.delete(unclaimed, nearest)
        return found


def _rounding_error(row: np.ndarray, widths: np.ndarray, is_replicate: bool) -> np.ndarray:
    """Return how far each value may have moved by being printed, or held as float32.

    Short numbers such as 1.0 are also what people type for points of their own, so rounding
    counts only while it is slight.
    """
    printed = np.array([0.51 * 10.0 ** _last_digit(value) for value in row])
    slight = np.maximum(_SHARE_OF_RANGE * widths, _SHARE_OF_VALUE * np.abs(row))
    single = 0 if is_replicate else _SINGLE_PRECISION * np.abs(row)
    return np.maximum(np.minimum(printed, slight), single)


def _last_digit(value: float) -> int:
    """Return the power of ten of the last digit of the shortest decimal form."""
    digits, exponent = np.format_float_scientific(value, trim="-").split("e")
    return int(exponent) - len(digits.partition(".")[2])
