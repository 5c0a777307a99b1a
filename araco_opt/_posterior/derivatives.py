"""The outputs' derivatives at the answer, and their errors, from the calls already made.

A search that has converged leaves calls at every distance from its answer. Far ones are spoilt by
curvature, and near ones by rounding or noise. So a `TaylorGP` is fitted at several scales, and the
fit that knows its gradient best is taken.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import TINY, distances, squared_norms
from araco_opt._models.taylor_gp import TaylorGP

_NEAREST = 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1  # for each fit, the least distance of its calls
# Under noise, a fit to far calls alone claims the least error, though curvature spoils it.
_NEAREST_IF_NOISY = 1e-7, 1e-2, 3e-2
_MOST_CALLS, _SPARE_CALLS = 120, 2  # in a fit; and beyond those that a gradient needs
_SEPARATION = 0.05  # between two calls, as a share of their distance from the answer
_SHAPE_STEPS, _MOST_ASPECT = 20, 1e6


class Derivatives(NamedTuple):
    """Of m outputs in p variables.

    Attributes
    ----------
    jacobian : (m, p).
    error : (p, p), the expected ΔJᵀΔJ for the Jacobian's error ΔJ, with its rows weighted.
    """

    jacobian: np.ndarray
    error: np.ndarray


def derivatives(
    offsets: np.ndarray, outputs: np.ndarray, weights: np.ndarray, noisy: bool, plain: int
) -> Derivatives | None:
    """Return None if the calls are too few. `offsets` (n, p) are theirs from the answer.

    They are in units over which the outputs are about smooth. `weights` (m,) make the outputs
    comparable. The first `plain` of them are never modelled by their logarithms.
    """
    found = []
    for rows, axes in _training_sets(offsets, noisy):
        gp = TaylorGP(noisy, plain).fit(offsets[rows] @ axes, outputs[rows])
        jacobian = gp.jacobian(np.zeros(len(axes))) @ axes.T
        error = axes @ gp.jacobian_error(weights) @ axes.T
        if np.isfinite(jacobian).all() and np.isfinite(error).all():
            found.append(Derivatives(jacobian, error))
    return min(found, key=_log_volume, default=None)


def _log_volume(fit: Derivatives) -> float:
    variances = np.linalg.eigvalsh(fit.error)
    return float(np.log(variances.clip(np.finfo(float).eps * variances[-1]) + TINY).sum())


def _training_sets(offsets: np.ndarray, noisy: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows, and the axes in which they surround the answer evenly."""
    count, lengths = offsets.shape[1], np.sqrt(squared_norms(offsets))
    size = _MOST_CALLS if noisy else min((count + 1) * (count + 2), _MOST_CALLS)
    size, order, tried = max(size, 2 * count + 2), lengths.argsort(kind="stable"), set()
    for least in _NEAREST_IF_NOISY if noisy else _NEAREST:
        beyond = order[1:][lengths[order[1:]] >= least][: 8 * size]
        if len(beyond) < count + _SPARE_CALLS or beyond[0] in tried:
            continue
        tried.add(beyond[0])
        for axes in (np.eye(count), _whitening(offsets[beyond[: 2 * size]])):
            nearest = beyond[squared_norms(offsets[beyond] @ axes).argsort(kind="stable")]
            rows = nearest if noisy else nearest[_are_apart(offsets[nearest] @ axes)]
            if len(rows) >= count + _SPARE_CALLS:
                yield np.append(order[0], rows[:size]), axes


def _are_apart(points: np.ndarray) -> np.ndarray:
    """Mark the points that are not next to an earlier one, as those of another search's end are."""
    gaps = np.where(np.tri(len(points), k=-1), distances(points, points), np.inf).min(axis=1)
    return np.asarray(gaps > _SEPARATION * np.sqrt(squared_norms(points)))


def _whitening(offsets: np.ndarray) -> np.ndarray:
    """Return axes in which the offsets' directions are spread evenly, whatever their lengths.

    This is the M-estimator of scatter of Tyler (1987). It finds the shape of a narrow valley.
    """
    axes = np.eye(offsets.shape[1])
    for _ in range(_SHAPE_STEPS):
        turned = offsets @ axes
        directions = turned / np.sqrt(squared_norms(turned) + TINY)[:, None]
        variances, vectors = np.linalg.eigh(directions.T @ directions)
        axes = axes @ vectors / np.sqrt(variances.clip(variances[-1] / _MOST_ASPECT) + TINY)
        left, lengths, _ = np.linalg.svd(axes)
        axes = left * (lengths / lengths[-1]).clip(max=_MOST_ASPECT)
    return axes
