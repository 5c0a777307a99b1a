"""Values that no model should be fitted to: stand-ins for a failure, and outliers under noise."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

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


def is_outlier(residuals: np.ndarray, only_high: bool = False) -> np.ndarray:
    """Mark the calls that have a leave-one-out residual (n, m) far beyond its column's usual."""
    count, columns = residuals.shape
    residuals = np.where(np.isnan(residuals).all(axis=0), 0, residuals)
    median = np.nanmedian if np.isnan(residuals).any() else np.median  # which is much faster
    sizes = np.abs(residuals - median(residuals, axis=0))
    deviations = median(sizes, axis=0) / ndtri(0.75)
    # The largest of m normal errors is about √(2 log m), and must not be taken for an outlier.
    threshold = np.sqrt(OUTLIERS.threshold**2 + 2 * np.log(columns))
    is_far = (sizes > threshold * deviations) & (deviations > 0)
    is_far &= (residuals > 0) | (not only_high)
    return is_far.any(axis=1) & (count >= OUTLIERS.min_calls)
