"""Expansion of the domain around the best point when the search stagnates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.box import Box

_SPACING_LIMITS = 0.1, 1.0
# Far beyond this, best ± width would round to ± width, and the domain would centre on the origin.
_LARGEST_FACTOR = 2.0**40


@dataclass
class Stagnation:
    """Counts iterations since the last marked improvement, and then widens the domain."""

    best_spacing: np.ndarray  # H
    factors: np.ndarray  # e
    had_turn: np.ndarray
    count: int = 0
    best_value: float = math.inf
    reference: float = math.inf  # the best value when a marked improvement last reset the count

    @classmethod
    def start(cls, dimension: int) -> Stagnation:
        return cls(np.ones(dimension), np.ones(dimension), np.zeros(dimension, dtype=bool))

    def record(self, new_best: float | None, spacing: np.ndarray, min_improvement: float) -> None:
        """Close an iteration, which may have found a new best value (steps 14, 15)."""
        self.count += 1
        if new_best is None:
            return
        self.best_spacing = np.clip(spacing, *_SPACING_LIMITS)
        if _is_marked(new_best, self.best_value, min_improvement):
            self.factors[:] = 1
        if _is_marked(new_best, self.reference, min_improvement):
            self.reference, self.count, self.had_turn[:] = new_best, 0, False
        self.best_value = new_best

    def expand(self, box: Box, best: np.ndarray, k: int, ordered: np.ndarray) -> None:
        """Widen one variable and centre the box on `best` (step 18).

        The count starts again once every ordered variable has had its turn.
        """
        widths = self._widths(box, k)
        waiting = np.flatnonzero(ordered & ~self.had_turn)
        chosen = waiting[np.argmin((self.best_spacing * self.factors)[waiting])]
        box.place(best, np.where(np.arange(len(best)) == chosen, widths, box.width))
        if not self.had_turn.any():
            self.factors[chosen] = min(2 * self.factors[chosen], _LARGEST_FACTOR)
        self.had_turn[chosen] = True
        if len(waiting) == 1:
            self.count, self.had_turn[:] = 0, False

    def expand_all(self, box: Box, best: np.ndarray, k: int, ordered: np.ndarray) -> None:
        """Widen every ordered variable at once, as the paper's text on its table 4 suggests."""
        box.place(best, np.where(ordered, self._widths(box, k), box.width))
        self.factors[ordered] = np.minimum(2 * self.factors[ordered], _LARGEST_FACTOR)
        self.count = 0

    def _widths(self, box: Box, k: int) -> np.ndarray:
        return k * box.delta1 * self.best_spacing * self.factors  # eqs. 13, 14


def _is_marked(new: float, old: float, min_improvement: float) -> bool:
    return math.isinf(old) or old - new >= min_improvement * abs(old)
