"""The distances and factorisations that the models share."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

# Guards against underflow and overflow. Nothing is tuned by them.
TINY = 1e-300  # stands in for a divisor of 0
HUGE = 1e30  # a cap on scaled quantities, whose powers up to the tenth then stay finite
ROUNDING = 1e-14  # a change below this share of a value may be only rounding
_JITTERS = 1e-8, 1e-4, 1  # shares of the diagonal, tried in turn if K is singular


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squared = squared_norms(first)[:, None] + squared_norms(second) - 2 * first @ second.T
    return np.sqrt(np.maximum(squared, 0))


def distances_to_earlier(points: np.ndarray) -> np.ndarray:
    """Return each point's distance from the nearest one before it, which is inf for the first."""
    return np.where(np.tri(len(points), k=-1), distances(points, points), np.inf).min(axis=1)


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `np.linalg.eigh`, without the overhead that doubles its time on a small matrix."""
    return lapack.dsyevd(matrix, lower=True)[:2]


def inverse_cholesky(
    kernel: np.ndarray, nugget: np.ndarray | float, first_jitter: float = 1e-12
) -> np.ndarray:
    """Return W for `kernel`, whose diagonal gains the nugget in place."""
    diagonal = kernel.diagonal().copy()
    for jitter in (first_jitter, *_JITTERS):
        np.fill_diagonal(kernel, diagonal * (1 + jitter) + nugget)
        factor, failed = lapack.dpotrf(kernel, lower=True, clean=True)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=True)[0]
