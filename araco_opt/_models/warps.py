"""Monotone maps of values, which keep a few huge ones from flattening the rest."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

_LOG_OFFSETS = np.array([[1.0], [0.05]])  # the c of log(1 + y / c), with the median y at 1
_TAIL_OFFSETS = np.array([[1.0], [0.2], [0.02]])  # the same, for the part of y above the median
_PLAIN_BONUS = 0.15  # log-likelihood per point, in favour of no warp
_HUGE, _LARGEST_LOG = 1e30, 200
_OUTLYING, _LEAST_JUDGED = 3.5, 15  # robust standard deviations, and values


def excess_of(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return unequal, finite values with the least at 0 and the median at 1, and half that unit."""
    halves = values / 2 - values.min() / 2
    median = np.sort(halves)[len(values) // 2]
    unit = median if median > 0 else halves[halves > 0].min()
    with np.errstate(over="ignore"):
        return np.minimum(halves / unit, _HUGE), unit


def log_warps(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values plain and under each warp, and what each adds to the log-likelihood."""
    logs, at_median = np.log1p(excess / _LOG_OFFSETS), np.log1p(1 / _LOG_OFFSETS)
    log_slopes = -(logs + np.log(_LOG_OFFSETS * at_median)).sum(axis=1)
    return np.vstack([excess, logs / at_median]), np.append(_PLAIN_BONUS * len(excess), log_slopes)


def undo_log_warp(warped: np.ndarray, row: int) -> np.ndarray:
    if not row:
        return warped
    offset = _LOG_OFFSETS[row - 1, 0]
    return offset * np.expm1(np.minimum(warped * np.log1p(1 / offset), _LARGEST_LOG))


def tail_warps(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `log_warps`, but the better half stays to scale, so that its noise is not stretched."""
    logs = np.log1p(np.maximum(excess - 1, 0) / _TAIL_OFFSETS)
    warped = np.minimum(excess, 1) + _TAIL_OFFSETS * logs
    return np.vstack([excess, warped]), np.append(0, -logs.sum(axis=1))


def outliers(errors: np.ndarray) -> np.ndarray:
    """Mark the errors that are far beyond the usual ones."""
    sizes = np.abs(errors - np.median(errors))
    return (sizes > _OUTLYING * np.median(sizes) / ndtri(0.75)) & (len(errors) >= _LEAST_JUDGED)
