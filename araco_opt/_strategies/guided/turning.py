"""How a model would turn the trust region. A turn is the log of a stretch of volume 1."""

from __future__ import annotations

import numpy as np

from araco_opt._models.local_gp import LocalGP

# Chosen on BBOB instances that the benchmark does not report.
_CURVATURE_RATE, _CURVATURE_RATE_POWER = 0.28, -0.9  # per call at five variables, and its fall
_LIKELIHOOD_RATE, _FAINT_GAIN = 0.1, 2
_MATERN_WEIGHT = 2  # in the likelihood's gradient, beside the quadratic part
_FLOOR_BY_CURVATURE, _FLOOR_BY_SLOPE = 5e-4, 0.2
_LARGEST_LOG_RATIO = 4
_TINY = 1e-300


def advised_turn(
    model: LocalGP,
    gradient: np.ndarray,
    hessian: np.ndarray,
    fine: np.ndarray,
    dimension: int,
) -> np.ndarray:
    """Return a turn, among the `fine` coordinates, that fits the model a little better."""
    block, turn = np.ix_(fine, fine), np.zeros_like(hessian)
    rate = min(_CURVATURE_RATE * (dimension / 5) ** _CURVATURE_RATE_POWER, 1)
    turn[block] = rate * curvature_turn(hessian[block], gradient[fine])
    turn[block] += _LIKELIHOOD_RATE * likelihood_turn(model.metric_gradient(_MATERN_WEIGHT)[block])
    return turn


def curvature_turn(hessian: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the turn that would even out the model's curvature."""
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures)
    # On a slope, slight curvature means little, and must not make a needle of the region.
    floor = _FLOOR_BY_CURVATURE * curvatures.max() + _FLOOR_BY_SLOPE * np.linalg.norm(slope) + _TINY
    logs = np.log(curvatures + floor)
    logs = np.clip(logs - logs.mean(), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
    return directions * (logs.mean() - logs) / 2 @ directions.T


def likelihood_turn(gradient: np.ndarray) -> np.ndarray:
    """Return a turn under which the model explains its data better."""
    gains, directions = np.linalg.eigh(gradient)
    gains = gains - gains.mean()
    return directions * -gains / max(np.abs(gains).max(), _FAINT_GAIN) @ directions.T
