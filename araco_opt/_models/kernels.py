"""Kernels and factorisations that the models share."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

FARTHEST = 300  # in kernel lengths; exp is slow where it underflows
_JITTERS = 1e-12, 1e-8, 1e-4, 1  # shares of the diagonal, tried in turn


def matern(scaled_distance: np.ndarray) -> np.ndarray:
    """Return the Matérn 5/2 correlation. The distance is already multiplied by √5 / length."""
    r = np.minimum(scaled_distance, FARTHEST)
    shape = (r * (1 / 3) + 1) * r + 1
    shape *= np.exp(np.negative(r, out=r), out=r)
    return shape


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return (rows * rows).sum(axis=1)


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squared = squared_norms(first)[:, None] + squared_norms(second) - 2 * first @ second.T
    return np.sqrt(np.maximum(squared, 0))


def with_marks(points: np.ndarray, categories: np.ndarray) -> np.ndarray:
    """Return the ordered columns, and marks that put other categories at distance 1."""
    if not categories.any():
        return points
    marks = [
        (points[:, column, None] == np.arange(categories[column])) * np.sqrt(0.5)
        for column in np.flatnonzero(categories)
    ]
    return np.hstack([points[:, categories == 0], *marks])


def inverse_cholesky(
    kernel: np.ndarray, nugget: np.ndarray | float, jitters: tuple[float, ...] = _JITTERS
) -> np.ndarray:
    """Return the inverse of the Cholesky factor of `kernel`, whose diagonal gains the nugget."""
    diagonal = kernel.diagonal().copy()
    for jitter in jitters:
        np.fill_diagonal(kernel, diagonal * (1 + jitter) + nugget)
        factor, failed = lapack.dpotrf(kernel, lower=True, clean=True)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=True)[0]
