"""Sites: the points at which calls were made. A model has one row for all replicates of each."""

from __future__ import annotations

import heapq

import numpy as np

from araco_opt._space.search_space import keys_of


class Sites:
    """`of_call` has the number of each call's site."""

    def __init__(self, of_call: np.ndarray) -> None:
        self.of_call, self.counts = of_call, np.bincount(of_call)
        self._order = of_call.argsort(kind="stable")
        self._starts = self.counts.cumsum() - self.counts

    @classmethod
    def of(cls, rows: np.ndarray) -> Sites:
        """Return a site for each distinct row."""
        numbers: dict[bytes, int] = {}
        return cls(np.array([numbers.setdefault(key, len(numbers)) for key in keys_of(rows)]))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def first_calls(self) -> np.ndarray:
        return self._order[self._starts]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Take an entry or a row for each call, and return one for each site."""
        return (np.add.reduceat(values[self._order], self._starts).T / self.counts).T

    def merged(
        self, features: np.ndarray, most: int, importance: np.ndarray | float = 1.0
    ) -> Sites:
        """Join sites that lie near each other, so that at most so many are left.

        From one cell that holds them all, the cell with the greatest scatter is cut in two again
        and again. So cells are small where calls are many, or have a high `importance`.
        """
        if len(self) <= most:
            return self
        places = features[self.first_calls]
        weights = np.bincount(self.of_call, np.broadcast_to(importance, len(features)))

        def entry(members: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray]:
            own = weights[members]
            offsets = places[members] - own @ places[members] / own.sum()
            scatter = own @ offsets**2
            return -scatter.sum(), members[0], members, offsets[:, scatter.argmax()] > 0

        cells = [entry(np.arange(len(self)))]
        while len(cells) < most and 0 < cells[0][3].sum() < len(cells[0][3]):
            *_, members, is_upper = heapq.heappop(cells)
            heapq.heappush(cells, entry(members[is_upper]))
            heapq.heappush(cells, entry(members[~is_upper]))
        cell_of_site = np.empty(len(self), dtype=int)
        for number, (*_, members, _) in enumerate(cells):
            cell_of_site[members] = number
        return Sites(cell_of_site[self.of_call])
