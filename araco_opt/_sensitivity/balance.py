"""The balance of gradients at the optimum of a quadratic model with linear inequalities.

    minimise gᵀd + ½·dᵀBd   where   gaps + A·d ≥ 0,      and then   g + Bd = Aᵀλ   with λ ≥ 0

Relaxing some inequalities gains the least sum of their λ that this balance allows (Gauvin, 1977).
That is less than any one solution has if inequalities coincide, since the others then take over.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

_ROUNDING = 1e-14  # Gaps are known to this share of the step that no inequality holds back.
_LEAST_CURVATURE = 1e-3  # This share of each slope is added to B, so that a plane has an optimum.
_CONDITION = 1e10  # B's greatest eigenvalue is at most about so many times its least.
_MOST_ITERATIONS = 10_000


class Balance(NamedTuple):
    step: np.ndarray  # d
    multipliers: np.ndarray  # λ
    slack: np.ndarray  # gaps + A·d, and 0 where that is only rounding


def convex(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return a positive definite B that curves about as much as the Hessian."""
    values, vectors = np.linalg.eigh(hessian)
    least = max(np.abs(values).max(), np.abs(gradient).max()) / _CONDITION or 1
    floor = np.diag(least + _LEAST_CURVATURE * np.abs(gradient))
    return np.asarray(vectors * np.abs(values) @ vectors.T + floor)


def balance(
    gradient: np.ndarray, curvature: np.ndarray, normals: np.ndarray, gaps: np.ndarray
) -> Balance:
    """It is solved as a problem of least distance (Lawson and Hanson, 1974, chapter 23)."""
    whitener = np.linalg.inv(np.linalg.cholesky(curvature))
    pull, turned = whitener @ gradient, normals @ whitener.T
    size, lengths = np.linalg.norm(pull), np.linalg.norm(turned, axis=1)
    multipliers, reach = np.zeros(len(gaps)), size * lengths
    if (is_near := gaps < reach).any():
        units = turned[is_near] / lengths[is_near, None]
        heights = units @ pull / size - gaps[is_near] / reach[is_near] - _ROUNDING
        weights = _nnls(np.vstack([units.T, heights]), np.append(0 * pull, 1))
        multipliers[is_near] = weights / (1 - heights @ weights) * size / lengths[is_near]
    step = (multipliers @ turned - pull) @ whitener
    slack = gaps + normals @ step
    return Balance(step, multipliers, slack * (multipliers == 0) * (slack > _ROUNDING * reach))


def least_sums(found: Balance, normals: np.ndarray, owners: np.ndarray, angle: float) -> np.ndarray:
    """Return the least sum of λ for each row of `owners` (names, inequalities), which marks some.

    Inequalities coincide if their normals differ by well under this `angle`.
    """
    lengths, sums = np.linalg.norm(normals, axis=1), owners @ found.multipliers
    is_active = (found.slack <= angle * lengths * np.linalg.norm(found.step)) & (lengths > 0)
    units, force = normals[is_active] / lengths[is_active, None], found.multipliers @ normals
    for number in np.flatnonzero(sums):
        costs = owners[number, is_active] / lengths[is_active]
        system = np.vstack([units.T, angle * costs / costs.max()])
        sums[number] = costs @ _nnls(system, np.append(force, 0))
    return np.asarray(sums)


def _nnls(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    size = np.linalg.norm(target) or 1  # Some versions of scipy have absolute tolerances.
    try:
        return np.asarray(size * nnls(matrix, target / size, maxiter=_MOST_ITERATIONS)[0])
    except (RuntimeError, ValueError):
        return np.full(matrix.shape[1], np.nan)
