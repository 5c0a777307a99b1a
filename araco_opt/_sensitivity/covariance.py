"""The covariance of a least-squares fit's parameters, as `scipy.optimize.curve_fit` gives it.

With the Jacobian J (m, p) of the residuals r at the answer,

    covariance = s²·(JᵀJ)⁻¹,      s² = rᵀr / (m - p), or 1 with `absolute_sigma`

J is only estimated, so a direction counts only where J is well above its own error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from araco_opt._sensitivity.multipliers import Prices
from araco_opt._sensitivity.neighbourhood import Neighbourhood

# A slope is known if it is so many times its standard error. The posterior under noise knows its
# errors better than a Taylor series does, so it needs a smaller margin.
_RESOLVED, _RESOLVED_IF_NOISY = 4, 2
_ROUNDING = 1e-7  # the least error of a slope, as a share of its column's length
_CANCELS = 1e-2  # effects that add up to no more than this share of their sizes cancel
_NO_EFFECT = 1e-5  # a slope as a share of the largest, over a range of each variable
_INVOLVED = 0.02  # a parameter's share of a direction in which effects cancel
_UNCONVERGED, _TINY_STEP = 0.1, 1e-6  # of the sum of squares that a step would remove; its length


class Covariance(NamedTuple):
    """`matrix` has a row and a column for each variable, or is None. `note` is for the user."""

    matrix: np.ndarray | None
    note: str = ""


def covariance_of(near: Neighbourhood, prices: Prices, absolute_sigma: bool) -> Covariance:
    """A parameter that is discrete or rests on a bound has NaN, and the others hold for that value.

    One that the data do not determine has inf.
    """
    if not len(near.units):
        return _unknown("no variable is a real number")
    if (found := near.derivatives) is None:
        return _unknown("too few calls lie around the answer")
    is_resting = np.isin(near.space.keys, prices.resting)
    free = ~near.rates[is_resting & near.space.free].any(axis=0)
    residuals = near.here[: near.own]
    jacobian = found.jacobian[: near.own, free]
    error = found.errors[: near.own].sum(axis=0)[np.ix_(free, free)]
    sizes, magnitudes = np.linalg.norm(jacobian, axis=0), near.magnitudes[free]
    largest = (sizes * magnitudes).max(initial=0) or 1
    sizes = np.maximum(sizes, _NO_EFFECT * largest / _CANCELS)
    jacobian, error = jacobian / sizes, error / sizes / sizes[:, None]
    directions, slopes = _by_certainty(jacobian, error + _ROUNDING**2 * np.eye(len(sizes)))
    is_known = slopes >= (_RESOLVED_IF_NOISY if near.is_noisy else _RESOLVED)
    known, open_ = directions[:, is_known], directions[:, ~is_known]
    # Along an open direction, the slope is at most a few times its error, which is 1.
    cancels = _CANCELS if (slopes[~is_known] < 1).all() else _CANCELS**2  # if one may be real
    if open_.size and cancels * np.linalg.svd(open_, compute_uv=False).min() < 2 * _RESOLVED:
        return _unknown("the calls around the answer do not show every slope")
    freedom = near.residual_count - known.shape[1]
    if freedom < 1 and not absolute_sigma:
        return _unknown("there are no more residuals than parameters")
    open_ = np.linalg.qr(open_)[0] if open_.size else open_
    basis = _complement(open_.T)
    normals = prices.normals[:, free] / sizes
    moves = _complement(np.vstack([open_.T, normals]))
    step = moves @ np.linalg.lstsq(jacobian @ moves, residuals, rcond=None)[0]
    squares, removed = residuals @ residuals, np.sum((jacobian @ step) ** 2)
    if removed > _UNCONVERGED * squares and (np.abs(step / sizes) > _TINY_STEP * magnitudes).any():
        return _unknown("the fit has not converged")
    variance = 1 if absolute_sigma else squares / freedom
    root = basis @ np.linalg.pinv(jacobian @ basis, rcond=0) * np.sqrt(variance)
    return _in_users_units(near, near.rates[:, free] / sizes, is_resting, root, open_)


def _unknown(reason: str) -> Covariance:
    return Covariance(None, f"There are no standard errors, since {reason}.")


def _complement(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the directions at right angles to all the rows."""
    rows = rows[rows.any(axis=1)]
    if not rows.size:
        return np.eye(rows.shape[1])
    return np.asarray(null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True)))


def _by_certainty(jacobian: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return directions (p, p) along which the slope's error is 1, and the slope along each."""
    if not error.size:
        return error, np.empty(0)
    variances, vectors = np.linalg.eigh(error)
    axes = vectors / np.sqrt(variances.clip(_ROUNDING**2))
    _, slopes, turn = np.linalg.svd(np.vstack([jacobian @ axes, 0 * axes]), full_matrices=False)
    return axes @ turn.T, slopes


def _in_users_units(
    near: Neighbourhood, rates: np.ndarray, resting: np.ndarray, root: np.ndarray, open_: np.ndarray
) -> Covariance:
    """The variables change at these `rates` with coordinates of covariance ``root @ root.T``."""
    space = near.space
    lengths = np.linalg.norm(rates, axis=1)
    is_open = np.linalg.norm(rates @ open_, axis=1) > _INVOLVED * lengths
    is_held = (space.start_widths > 0) & (lengths == 0) | resting
    matrix = rates @ root @ (rates @ root).T
    for marks, variance in ((is_open, np.inf), (is_held, np.nan)):
        matrix[marks], matrix[:, marks] = np.nan, np.nan
        matrix[marks, marks] = variance
    applies = space.conditions.active(near.row[None])[0]
    undetermined, on_bound = (
        [key for key, is_marked in zip(space.keys, marks, strict=True) if is_marked]
        for marks in (is_open & ~is_held, is_held & ~space.whole & applies)
    )
    notes = []
    if undetermined:
        notes.append(
            f"The data do not determine {undetermined}: a change in one has no effect, or is made "
            "up for by the others."
        )
    if on_bound:
        notes.append(f"There is no standard error for {on_bound}, on a bound.")
    return Covariance(matrix[np.ix_(applies, applies)], " ".join(notes))
