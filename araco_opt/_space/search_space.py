"""The space as strategies see it: floats, limits and a lattice, with no names or types."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

LARGEST_LISTED = 20_000  # points of a finite space


def keys_of(points: np.ndarray) -> list[bytes]:
    """Return each row's bytes, by which points are recognised."""
    row_type: np.dtype = np.dtype((np.void, points.itemsize * points.shape[1]))
    return np.ascontiguousarray(points).view(row_type).ravel().tolist()


@dataclass
class SearchSpace:
    """Internal coordinates, one for each variable that is not constant.

    Attributes
    ----------
    start_low, start_high : the starting domain.
    low, high : finite limits. An open side ends far away, where the search has diverged.
    categories : the number of cells of an unordered coordinate, and 0 for an ordered one.
    whole, log : which coordinates stand for whole numbers, and which for logarithms.
    margins : maps points to one column per constraint, feasible at >= 0. None without any.
    applies : marks the coordinates of points that matter, given the others. None if all always do.
    """

    start_low: np.ndarray
    start_high: np.ndarray
    low: np.ndarray
    high: np.ndarray
    categories: np.ndarray
    whole: np.ndarray
    log: np.ndarray
    margins: Callable[[np.ndarray], np.ndarray] | None
    applies: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def dimension(self) -> int:
        return len(self.low)

    @cached_property
    def ordered(self) -> np.ndarray:
        return self.categories == 0

    @cached_property
    def middle(self) -> np.ndarray:
        return (self.start_low + self.start_high) / 2

    @cached_property
    def units(self) -> np.ndarray:
        """Half the starting widths."""
        return np.maximum((self.start_high - self.start_low) / 2, np.finfo(float).tiny)

    @cached_property
    def can_grow(self) -> bool:
        return bool(((self.low < self.start_low) | (self.start_high < self.high)).any())

    @cached_property
    def has_lattice(self) -> bool:
        return bool(self.whole.any())

    @cached_property
    def size(self) -> float:
        """The number of distinct points, or for a large space with conditions, no fewer."""
        if not self.whole.all():
            return math.inf
        size = math.prod(float(last - first + 1) for first, last in self._whole_ranges())
        return len(self.lattice()) if self.applies and size <= LARGEST_LISTED else size

    @cached_property
    def resting(self) -> np.ndarray:
        """The value of each coordinate where it does not apply, so that such points are equal."""
        return self.nearest(self.middle)

    def widest(self, widths: np.ndarray) -> float:
        """Return the largest width of a continuous coordinate, or inf if there is none."""
        return max((widths[~self.whole] if self.has_lattice else widths).tolist(), default=math.inf)

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest points that may be asked."""
        return self.rest(self.nearest(points))

    def rest(self, points: np.ndarray) -> np.ndarray:
        """Return the points with the coordinates that do not apply at their resting values."""
        return np.where(self.active(points), points, self.resting) if self.applies else points

    def active(self, points: np.ndarray) -> np.ndarray:
        """Mark the coordinates that apply, of one point or of several."""
        if self.applies is None:
            return np.ones(points.shape, dtype=bool)
        return self.applies(np.atleast_2d(points)).reshape(points.shape)

    def offsets(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return ``points - centre``, with 0 for the coordinates that do not apply to a point."""
        return (points - centre) * self.active(points) if self.applies else points - centre

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return each coordinate's nearest value that is within the limits and on the lattice."""
        points = np.minimum(np.maximum(points, self.low), self.high)
        if self.has_lattice:
            points[..., self.whole] = self._from_whole(self._to_whole(points))
        return points + 0.0  # so that -0.0 and 0.0 have the same bytes

    def steps(self, point: np.ndarray) -> np.ndarray:
        """Return the distance from `point` to the next value of each coordinate."""
        steps = 2 * np.spacing(np.maximum(np.abs(point), self.log))
        if self.has_lattice:
            numbers = self._to_whole(point)
            steps[self.whole] = self._from_whole(numbers + 1) - self._from_whole(numbers)
        return steps

    def feasible(self, points: np.ndarray) -> np.ndarray:
        if self.margins is None or not len(points):
            return np.ones(len(points), dtype=bool)
        return self.margins(points).min(axis=1, initial=0) >= 0

    def fresh(self, points: np.ndarray, count: int, taken: Container[bytes]) -> np.ndarray:
        """Return the first `count` distinct, feasible points that are not taken."""
        kept: dict[bytes, np.ndarray] = {}
        first, size = 0, max(count, 1)
        while len(kept) < count and first < len(points):  # in growing parts: margins cost time
            part = points[first : first + size]
            part = part[np.array([key not in taken for key in keys_of(part)])]
            part = part[self.feasible(part)]
            kept |= zip(keys_of(part), part, strict=True)
            first, size = first + size, 2 * size
        return np.reshape(list(kept.values())[:count], (-1, self.dimension))

    def lattice(self) -> np.ndarray:
        """Return every point of a finite space."""
        values = (range(first, last + 1) for first, last in self._whole_ranges())
        points = self._from_whole(np.array(list(itertools.product(*values)), dtype=float))
        return np.unique(self.rest(points), axis=0) if self.applies else points

    def _whole_ranges(self) -> list[tuple[int, int]]:
        ends = zip(self._to_whole(self.low), self._to_whole(self.high), strict=True)
        return [(int(first), int(last)) for first, last in ends]

    def _to_whole(self, points: np.ndarray) -> np.ndarray:
        values = points[..., self.whole]
        return np.rint(np.exp(values, out=values, where=self.log[self.whole]))

    def _from_whole(self, numbers: np.ndarray) -> np.ndarray:
        return np.log(numbers, out=numbers.copy(), where=self.log[self.whole])


def is_among(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    known = set(keys_of(others))
    return np.array([key in known for key in keys_of(points)], dtype=bool)
