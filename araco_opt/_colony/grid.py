"""The grid that ants walk: k + 1 cells for each ordered variable, one for each category."""

from __future__ import annotations

import numpy as np


def spacing(low: np.ndarray, high: np.ndarray, k: int) -> np.ndarray:
    return (high - low) / k  # eq. 1


def cell_counts(categories: np.ndarray, k: int) -> np.ndarray:
    return np.where(categories > 0, categories, k + 1)


def grid(low: np.ndarray, high: np.ndarray, categories: np.ndarray, k: int) -> np.ndarray:
    """Return the value of each cell, one row for each variable. Short rows are padded."""
    cells = np.arange(cell_counts(categories, k).max())
    values = low[:, None] + spacing(low, high, k)[:, None] * cells
    values = np.where(cells >= k, high[:, None], values)  # so that a bound is reached exactly
    return np.where(categories[:, None] > 0, cells, values)


def nearest_cells(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, categories: np.ndarray, k: int
) -> np.ndarray:
    """Undo `grid`. A value beyond the ends gets the number of a cell that the grid lacks."""
    steps = np.where(categories > 0, 1, spacing(low, high, k))
    first = np.where(categories > 0, 0, low)
    return np.asarray(np.rint((values - first[:, None]) / steps[:, None]))
