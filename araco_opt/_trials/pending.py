"""Points that are handed out and not yet told."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._space.rounding import SINGLE_PRECISION, THREE_DIGITS, printing_error
from araco_opt._space.search_space import keys_of
from araco_opt._space.space import Space
from araco_opt._trials.table import Trials

_SHARE_OF_RANGE = 0.01


@dataclass
class Pending:
    """Its arrays are replaced and never changed, so a shallow copy keeps its state.

    Attributes
    ----------
    coordinates : as the strategy proposed them, or NaN for a point that a new domain rules out.
    next_id : that of the next trial, whether it is asked or only told.
    unsent : the ids of points that were pending when the run was resumed, and are to be handed out
        again.
    """

    ids: np.ndarray
    rows: np.ndarray
    coordinates: np.ndarray
    next_id: int = 0
    unsent: frozenset[int] = frozenset()

    @classmethod
    def none(cls, space: Space) -> Pending:
        widths = len(space.keys), space.search_space.dimension
        return cls(np.empty(0, dtype=np.int64), np.empty((0, widths[0])), np.empty((0, widths[1])))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def disallowed(self) -> np.ndarray:
        return np.isnan(self.coordinates[:, 0])

    @property
    def is_unsent(self) -> np.ndarray:
        return np.isin(self.ids, list(self.unsent))

    def latest(self, count: int) -> Trials:
        return self.at(slice(len(self) - count, None))

    def at(self, positions: np.ndarray | slice) -> Trials:
        return Trials(ids=self.ids[positions], rows=self.rows[positions])

    def add(self, rows: np.ndarray, coordinates: np.ndarray, ids: np.ndarray | None = None) -> None:
        ids = self.new_ids(len(rows)) if ids is None else ids
        self.use_up(ids)
        self.ids = np.concatenate([self.ids, ids])
        self.rows = np.concatenate([self.rows, rows])
        self.coordinates = np.concatenate([self.coordinates, coordinates])

    def new_ids(self, count: int) -> np.ndarray:
        return np.arange(self.next_id, self.next_id + count, dtype=np.int64)

    def use_up(self, ids: np.ndarray) -> None:
        self.next_id = max(self.next_id, max(ids.tolist(), default=-1) + 1)

    def is_exactly(self, rows: np.ndarray) -> bool:
        """Tell whether the rows are all the pending points, unchanged and in their order."""
        return rows.tobytes() == self.rows.tobytes()

    def positions_of(self, ids: np.ndarray) -> np.ndarray:
        """Return the position of each id, or -1 if it is not pending."""
        position = {each: number for number, each in enumerate(self.ids.tolist())}
        return np.array([position.get(each, -1) for each in ids.tolist()], dtype=int)

    def remove(self, positions: np.ndarray | slice) -> None:
        kept = np.ones(len(self), dtype=bool)
        kept[positions] = False
        self.ids, self.rows = self.ids[kept], self.rows[kept]
        self.coordinates = self.coordinates[kept]
        if self.unsent:
            self.unsent = self.unsent.intersection(self.ids.tolist())

    def match(self, rows: np.ndarray, space: Space, earlier: np.ndarray) -> np.ndarray:
        """Return the position of the pending point that each row equals, up to rounding, or -1.

        `earlier` holds rows that were told before.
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
            slack = _rounding_error(row, space, is_replicate)
            gaps = np.abs(self.rows[unclaimed] - row)
            close = np.flatnonzero((gaps <= slack).all(axis=1))
            if len(close):
                nearest = close[(gaps[close] / np.where(slack > 0, slack, 1)).sum(axis=1).argmin()]
                found[told], unclaimed = unclaimed[nearest], np.delete(unclaimed, nearest)
        return found

    def seems_mismatched(self, rows: np.ndarray, positions: np.ndarray, space: Space) -> bool:
        """Tell whether rows that `match` left unmatched were probably meant for pending points."""
        unmatched = rows[positions < 0]
        if not len(unmatched) or len(rows) - len(unmatched) == len(self):
            return False
        left = np.delete(self.rows, positions[positions >= 0], axis=0)
        slacks = (np.where(space.whole, 0, _printing_errors(row)) for row in unmatched)
        return len(unmatched) == len(left) or any(
            (np.abs(left - row) <= slack).all(axis=1).any()
            for row, slack in zip(unmatched, slacks, strict=True)
        )


def _printing_errors(row: np.ndarray) -> np.ndarray:
    return np.array(list(map(printing_error, row)))


def _rounding_error(row: np.ndarray, space: Space, is_replicate: bool) -> np.ndarray:
    """Return how far each value may have moved by being printed, or held as float32.

    A short number such as 1.0 may be a user's own point rather than a rounded one, so the allowance
    for printing is capped.
    """
    low, high = (np.log(np.where(space.log, end, 1)) for end in (space.start_low, space.start_high))
    widths = np.where(space.log, (high - low) * np.abs(row), space.start_widths)
    largest = np.maximum(_SHARE_OF_RANGE * widths, THREE_DIGITS * np.abs(row))
    single = 0 if is_replicate else SINGLE_PRECISION * np.abs(row)
    return np.where(space.whole, 0, np.maximum(np.minimum(_printing_errors(row), largest), single))
