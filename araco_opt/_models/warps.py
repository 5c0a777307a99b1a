"""Monotone maps of values, which keep a few huge ones from flattening the rest."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

_LOG_OFFSETS = np.array([[1.0], [0.05]])  # the c of log(1 + y / c), with the median y at 1
_PLAIN_BONUS = 0.15  # log-likelihood per point, in favour of no warp


def log_warps(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values plain and under each warp, and what each adds to the log-likelihood."""
    logs, at_median = np.log1p(excess / _LOG_OFFSETS), np.log1p(1 / _LOG_OFFSETS)
    log_slopes = -(logs + np.log(_LOG_OFFSETS * at_median)).sum(axis=1)
    return np.vstack([excess, logs / at_median]), np.append(_PLAIN_BONUS * len(excess), log_slopes)


def half_rank_warp(values: np.ndarray) -> np.ndarray:
    """Keep the better half to scale, and the worse half by rank, so that no cliff hides a slope.

    The idea is from Song et al. (2024), arXiv:2408.11527.
    """
    ordered = np.sort(values)
    ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    warped = ndtri(ranks / (2 * len(values)))
    median = min(ordered[len(values) // 2], ordered[np.isfinite(ordered)][-1])
    gains = np.maximum(median / 2 - values / 2, 0)
    if gains.any():
        gains /= gains.max()
        warped = np.maximum(warped, 0) - gains / np.sqrt(np.mean(gains[gains > 0] ** 2))
    return (warped - warped.mean()) / warped.std()
