"""The outputs' derivatives at a point, and their errors, from the calls already made.

A search that has converged leaves calls at every distance from its answer. Far ones are spoilt by
curvature, and near ones by rounding. So for exact calls a `TaylorGP` is fitted at several scales,
and the fit that knows its gradient best is taken. Under noise, the `Posterior` is differenced.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import TINY, distances_to_earlier, squared_norms
from araco_opt._models.taylor_gp import TaylorGP
from araco_opt._posterior.posterior import Posterior

_NEAREST = 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1  # for each fit, the least distance of its calls
_MOST_CALLS, _SPARE_CALLS = 120, 2  # in a fit; and beyond those that a gradient needs
_SEPARATION = 0.05  # between two calls, as a share of their distance from the answer
_SHAPE_STEPS, _MOST_ASPECT = 20, 1e6
_LEAST_LEVELS = 4  # If the objective takes fewer values in a fit's calls, rounding hides its slope.
_LARGEST = 1e150  # The variance of a larger output would overflow.
_LUCK = 2  # Of rough outputs, the best call is off by about as much again as any other.
_ROUNDING = 1e-9  # A fit is exact to this share of its outputs' changes, at best.
_STEP = 0.02  # of a finite difference, as a share of the calls' spread


class Derivatives(NamedTuple):
    """Of m outputs in p variables.

    Attributes
    ----------
    jacobian : (m, p).
    errors : (m, p, p), the covariance of each of its rows.
    hessians : (m, p, p).
    offsets : (n, p), those of the calls that they rest on.
    """

    jacobian: np.ndarray
    errors: np.ndarray
    hessians: np.ndarray
    offsets: np.ndarray


def exact_derivatives(
    offsets: np.ndarray, outputs: np.ndarray, weights: np.ndarray, own: int, plain: int
) -> Derivatives | None:
    """Return None if the calls are too few. `offsets` (n, p) are theirs from the point.

    They are in units over which the outputs are about smooth. `weights` (m,) make the outputs
    comparable. The first `own` of them are the objective's, and the first `plain` are never
    modelled by their logarithms.
    """
    if np.abs(outputs[0]).max() > _LARGEST:
        return None
    fits, levels = [], np.unique(outputs[:, :own], axis=0, return_inverse=True)[1].ravel()
    for rows, axes in _training_sets(offsets):
        if len(np.unique(levels[rows])) < min(levels.max() + 1, _LEAST_LEVELS):
            continue
        gp = TaylorGP(plain).fit(offsets[rows] @ axes, outputs[rows])
        error = axes @ np.tensordot(weights**2, gp.jacobian_errors(), 1) @ axes.T
        if np.isfinite(error).all():
            fits.append((_log_volume(error), gp, rows, axes))
    if not fits:
        return None
    _, gp, rows, axes = min(fits, key=lambda fit: fit[0])
    points, origin = offsets @ axes, np.zeros(len(axes))
    jacobian, lengths = gp.jacobian(origin), np.sqrt(squared_norms(points))
    nearest = lengths[rows[1:]].min()
    hessians = axes @ hessians_of(gp.jacobian, origin + _STEP * nearest) @ axes.T

    # The best of many fits is too sure of itself. So its errors also take in what it misses of
    # nearer calls, and how much it depends on the best call, which may be a lucky one.
    misses = _LUCK * np.abs(gp.mean(points) - outputs)[lengths <= nearest].max(axis=0)
    misses += _step_heights(outputs, lengths > 0)
    misses += _ROUNDING * np.abs(outputs[rows] - outputs[0]).mean(axis=0)
    per_miss = np.linalg.pinv(points[rows].T @ points[rows] / len(rows))
    change = TaylorGP(plain).fit(points[rows[1:]], outputs[rows[1:]]).jacobian(origin) - jacobian
    errors = gp.jacobian_errors() + misses[:, None, None] ** 2 * per_miss
    errors += change[:, :, None] * change[:, None]
    return Derivatives(jacobian @ axes.T, axes @ errors @ axes.T, hessians, offsets[rows])


def noisy_derivatives(
    posterior: Posterior, point: np.ndarray, axes: np.ndarray, offsets: np.ndarray
) -> Derivatives:
    """Return those of the evidence's columns. `axes` (p, d) has a unit of each variable.

    The differences are central, since the kernel lets the mean jump at a point that was called.
    """
    steps = _STEP * np.sqrt(np.mean(offsets**2, axis=0) + TINY)
    moves = np.vstack([np.diag(steps), -np.diag(steps)])
    differences = np.hstack([np.diag(0.5 / steps), -np.diag(0.5 / steps)])

    def jacobian(offset: np.ndarray) -> np.ndarray:
        # The shift keeps every move off the point itself.
        means = posterior.at(point + (offset + moves + steps / 100) @ axes).mean
        return np.asarray(differences @ means).T

    around, here = posterior.at(point + moves @ axes), posterior.at(point[None])
    errors = np.empty((here.mean.size, len(steps), len(steps)))
    stretches = np.empty((here.mean.size, 1, 1))
    for columns, model, part in zip(posterior.groups, posterior.models, around.parts, strict=True):
        # Points with equal keys share their jump, which then drops out of their difference.
        part = part._replace(points=part.points._replace(keys=0 * part.points.keys))
        covariance = differences @ model.gp.covariance(part, part) @ differences.T
        scales = model.deviations(part.variance[:1])[0] ** 2 / part.variance[0]
        errors[columns] = scales[:, None, None] * covariance
        means = model.compression.inverse(here.mean[0, columns])
        stretches[columns, 0, 0] = np.exp(model.compression.log_stretch(means))
    slopes, hessians = stretches[:, 0] * jacobian(0 * steps), hessians_of(jacobian, steps)
    return Derivatives(slopes, stretches**2 * errors, stretches * hessians, offsets)


def hessians_of(jacobian: Callable[[np.ndarray], np.ndarray], steps: np.ndarray) -> np.ndarray:
    """Return (m, p, p), from a Jacobian as a function of the offset."""
    changes = np.array([jacobian(move) for move in np.diag(steps)]) - jacobian(0 * steps)
    hessians = changes.transpose(1, 2, 0) / steps
    return np.asarray(hessians + hessians.transpose(0, 2, 1)) / 2


def _step_heights(outputs: np.ndarray, is_elsewhere: np.ndarray) -> np.ndarray:
    """Return each column's least change if a call elsewhere ties with the first, as on a stair."""
    changes = np.diff(np.sort(outputs, axis=0), axis=0)
    least = np.where(changes > 0, changes, changes.max(axis=0)).min(axis=0)
    return np.where((outputs[is_elsewhere] == outputs[0]).any(axis=0), least, 0)


def _log_volume(error: np.ndarray) -> float:
    variances = np.linalg.eigvalsh(error)
    return float(np.log(variances.clip(np.finfo(float).eps * variances[-1]) + TINY).sum())


def _training_sets(offsets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows, and the axes in which they surround the answer evenly."""
    count, lengths = offsets.shape[1], np.sqrt(squared_norms(offsets))
    size = max(min((count + 1) * (count + 2), _MOST_CALLS), 2 * count + 2)
    order, tried = lengths.argsort(kind="stable"), set()
    for least in _NEAREST:
        beyond = order[1:][lengths[order[1:]] >= least][: 8 * size]
        if len(beyond) < count + _SPARE_CALLS or beyond[0] in tried:
            continue
        tried.add(beyond[0])
        for axes in (np.eye(count), _whitening(offsets[beyond[: 2 * size]])):
            nearest = beyond[squared_norms(offsets[beyond] @ axes).argsort(kind="stable")]
            rows = nearest[_are_apart(offsets[nearest] @ axes)]
            if len(rows) >= count + _SPARE_CALLS:
                yield np.append(order[0], rows[:size]), axes


def _are_apart(points: np.ndarray) -> np.ndarray:
    """Mark the points that are not next to an earlier one, as those of another search's end are."""
    return np.asarray(distances_to_earlier(points) > _SEPARATION * np.sqrt(squared_norms(points)))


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
