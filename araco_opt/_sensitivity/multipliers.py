"""Lagrange multipliers: how much the objective would gain if a limit were relaxed.

At an optimum, the loss's gradient is a sum of the inward normals of the limits that bind, each
times its multiplier λ ≥ 0 (Nocedal and Wright, 2006, section 12.8). Bounds and cheap constraints
take part in that sum. The multipliers are found by nonnegative least squares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from araco_opt._models.algebra import TINY
from araco_opt._sensitivity.neighbourhood import Neighbourhood

_NEAR = 0.02, 0.2  # the distance within which a limit may bind: without noise, and with it
_UNBALANCED = 0.1, 0.3  # the share of the gradient that the limits may leave unexplained, likewise
_NEGLIGIBLE = 1e-3  # a slope of the loss, as a share of its typical one
_RIDGE = 1e-6  # which shares a multiplier evenly among limits that coincide
_MOST_COLUMNS = 200  # of those that are nearest their limits


class Multipliers(NamedTuple):
    """`by_name` is None if the calls cannot tell. `normals` (k, p) has those of binding limits."""

    by_name: dict[str, float] | None
    normals: np.ndarray


def multipliers_of(near: Neighbourhood, names: list[str], sign: int) -> Multipliers:
    """An array's multiplier is the sum of its elements', since one limit holds for them all."""
    unknown = Multipliers(None, near.offsets[:0])
    if len(near.outputs) < 2:
        return unknown
    at_answer, own = near.compressed_objective()
    losses = (own**2).sum(axis=1) if near.squares else sign * own[:, 0]
    limited, here = near.outputs[:, near.own :], near.columns[near.own :]
    margins = np.array([here - near.low, near.high - here]).clip(0)
    # Without a balance of gradients, no limit binds only if none has kept out a better call.
    is_kept_out = ((limited < near.low) | (limited > near.high)).any(axis=1) & (losses < losses[0])
    is_free = margins.all() and not is_kept_out.any()
    fallback = Multipliers(dict.fromkeys(names, 0.0), unknown.normals) if is_free else unknown

    kept = _nearest_smooth(near, limited, margins.min(axis=0))
    outputs, first = np.hstack([own, limited[:, kept]]), own.shape[1]
    slopes = near.typical_slopes(outputs)
    slopes[:first] = np.linalg.norm(slopes[:first])
    weights = 1 / np.where(slopes > 0, slopes, np.inf)
    if (found := near.derivatives(outputs, weights, first * near.squares)) is None:
        return fallback
    gradient = 2 * at_answer @ found.jacobian[:first] if near.squares else sign * found.jacobian[0]
    least = _NEGLIGIBLE * float(near.typical_slopes(losses[:, None])[0])

    # Each column has a lower and an upper side.
    normals = np.vstack([found.jacobian[first:], -found.jacobian[first:]])
    lengths, margins = np.linalg.norm(normals, axis=1), margins[:, kept].ravel()
    sides = np.flatnonzero((margins <= _NEAR[near.noisy] * lengths) & (lengths > 0))
    normals, gaps = normals[sides] / lengths[sides, None], margins[sides] / lengths[sides]
    shares, left_over = _balance(gradient, np.vstack([normals, near.edges]), gaps)
    if not left_over <= max(_UNBALANCED[near.noisy] * float(np.linalg.norm(gradient)), least):
        return unknown if len(sides) else fallback
    shares = shares[: len(sides)]
    shares *= shares > np.maximum(least * (gaps > _RIDGE), _RIDGE * shares.sum())
    owners = np.tile(near.names[near.own :][kept], 2)[sides]
    by_name = {name: float((shares / lengths[sides])[owners == name].sum()) for name in names}
    return Multipliers(by_name, normals[shares > 0])


def _nearest_smooth(near: Neighbourhood, limited: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Return the columns that are nearest their limits. One that passes or fails has no slope."""
    is_extreme = (limited == limited.min(axis=0)) | (limited == limited.max(axis=0))
    order = (margins / (near.typical_slopes(limited) + TINY)).argsort(kind="stable")
    return order[~is_extreme.all(axis=0)[order]][:_MOST_COLUMNS]


def _balance(
    gradient: np.ndarray, normals: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each normal's share of the gradient, and the length of the rest.

    The first normals are at these `gaps` from the answer, and nearer ones are preferred.
    """
    if not len(normals):
        return np.empty(0), float(np.linalg.norm(gradient))
    costs = np.zeros(len(normals))
    costs[: len(gaps)] = gaps
    system = np.vstack([normals.T, costs, _RIDGE * np.eye(len(normals))])
    size = float(np.linalg.norm(gradient)) or 1
    try:
        shares = size * nnls(system, np.pad(gradient / size, (0, 1 + len(normals))))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return costs, np.inf
    return shares, float(np.linalg.norm(gradient - shares @ normals))
