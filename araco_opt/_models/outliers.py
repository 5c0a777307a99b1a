"""Values that no model should be fitted to, since they stand for a failure."""

from __future__ import annotations

import numpy as np

from araco_opt._models.settings import OUTLIERS

_NEAR_FLOAT_MAX, _OUT_OF_SCALE = 1e307, 1e100


def is_overflow(values: np.ndarray) -> np.ndarray:
    """Mark the rows of `values` (n, m) with a number that stands for inf, as C's DBL_MAX does."""
    sizes = np.abs(values)
    if sizes.max(initial=0) < _OUT_OF_SCALE:
        return np.zeros(len(values), dtype=bool)
    usual = np.sort(sizes, axis=0)[len(sizes) // 2].clip(1, _NEAR_FLOAT_MAX / _OUT_OF_SCALE)
    return (sizes >= _OUT_OF_SCALE * usual).any(axis=1)


def is_penalty(values: np.ndarray) -> np.ndarray:
    """Mark the highest of these finite values, if it repeats and dwarfs all the others."""
    highest = values == values.max(initial=-np.inf)
    if 1 < np.count_nonzero(highest) < len(values):
        others = values[~highest] / 2
        gap, spread = values.max() / 2 - others.max(), np.ptp(others)
        if spread and max(np.abs(others).max(), spread) < gap / OUTLIERS.penalty_ratio:
            return highest
    return np.zeros(len(values), dtype=bool)
