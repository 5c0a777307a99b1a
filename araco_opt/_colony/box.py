"""The paper's domain: a box that moves, grows and shrinks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._colony.grid import spacing

_DELTA1_LIMIT, _DELTA1_AT_EDGE, _DELTA1_NEAR_EDGE = 1.75, 0.25, 0.025
_DELTA2_LIMIT, _DELTA2_AT_CENTRE, _DELTA2_OFF_CENTRE = 0.15, 0.05, 0.005


@dataclass
class Box:
    """The domain, with Δ1 and Δ2 for each variable.

    In the methods, `cells` is each variable's cell with the most pheromone, counted from 0. The
    paper counts from 1.
    """

    low: np.ndarray
    high: np.ndarray
    delta1: np.ndarray
    delta2: np.ndarray

    @property
    def delta3(self) -> np.ndarray:
        return 2 * self.delta2

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def adjust(self, cells: np.ndarray, k: int, theta: float) -> None:
        """Move toward pheromone that lies near an edge, and shrink around the rest (step 16)."""
        down, up = _near_edges(cells, k, theta)
        step = spacing(self.low, self.high, k)
        centre, half = self.low + cells * step, (k / 2 + self.delta1) * step  # eqs. 6, 7
        trailing = 2 * half * self.delta3  # eqs. 10, 11
        cut = self.width * self.delta2  # eqs. 8, 9
        self.low = np.where(down | up, centre - half + up * trailing, self.low + cut)
        self.high = np.where(down | up, centre + half - down * trailing, self.high - cut)

    def accelerate(
        self, cells: np.ndarray, k: int, theta: float, delta1: float, delta2: float
    ) -> None:
        """Raise the Δ that was just used, and put the other back to its first value (step 17)."""
        moved = np.logical_or(*_near_edges(cells, k, theta))
        at_edge = (cells == 0) | (cells == k)
        at_centre = np.abs(cells - k / 2) < 2  # the middle cell or two, and their neighbours
        faster1 = self.delta1 + np.where(at_edge, _DELTA1_AT_EDGE, _DELTA1_NEAR_EDGE)
        faster2 = self.delta2 + np.where(at_centre, _DELTA2_AT_CENTRE, _DELTA2_OFF_CENTRE)
        self.delta1 = np.where(moved, np.minimum(faster1, max(_DELTA1_LIMIT, delta1)), delta1)
        self.delta2 = np.where(moved, delta2, np.minimum(faster2, max(_DELTA2_LIMIT, delta2)))

    def place(self, centre: np.ndarray, width: np.ndarray) -> None:
        self.low, self.high = centre - width / 2, centre + width / 2

    def confine(self, low: np.ndarray, high: np.ndarray, least_width: np.ndarray) -> None:
        """Cut the box to the limits, and keep it from collapsing."""
        self.low, self.high = np.clip(self.low, low, high), np.clip(self.high, low, high)
        missing = np.maximum(least_width - self.width, 0)
        self.low = np.maximum(self.low - missing, low)
        self.high = np.minimum(self.high + missing, high)


def _near_edges(cells: np.ndarray, k: int, theta: float) -> tuple[np.ndarray, np.ndarray]:
    """Count the cells from each end alike, so that the domain has no drift."""
    near = max(theta * (k + 1), 1)  # with none, the domain could never move
    return cells + 1 <= near, k + 1 - cells <= near
