"""The bounds and cheap constraints around an answer. They are known without any call."""

from __future__ import annotations

import numpy as np

from araco_opt._posterior.derivatives import hessians_of
from araco_opt._sensitivity.neighbourhood import Neighbourhood
from araco_opt._space.parsing import Key
from araco_opt._space.space import Space

_NEAR = 1e-7  # A value may rest on a bound within this share of its starting range.
_STEP, _LONG_STEP = 1e-6, 1e-4  # These are for slopes and curvatures, in a variable's own scale.


def bound_gaps(space: Space, row: np.ndarray) -> np.ndarray:
    """Return (2, variables): from the lower bounds and the upper. Only real variables have any."""
    is_real = ~space.whole & (space.start_widths > 0) & space.conditions.active(row[None])[0]
    return np.where(is_real, [row - space.lower, space.upper - row], np.inf)


def may_rest(space: Space, row: np.ndarray) -> np.ndarray:
    """Mark the variables that are on a bound, or next to it by the measure of their range."""
    widths = np.where(space.log, row, space.start_widths)
    return np.asarray(bound_gaps(space, row).min(axis=0) <= _NEAR * widths)


def resting_keys(space: Space, row: np.ndarray, is_pressed: np.ndarray | bool = False) -> list[Key]:
    """A range may be far too wide, so a value next to a bound rests there only if pressed to it."""
    rests = (bound_gaps(space, row).min(axis=0) <= 0) | (may_rest(space, row) & is_pressed)
    return [space.keys[column] for column in np.flatnonzero(rests)]


def constraint_terms(near: Neighbourhood) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cheap constraints' margins (k,), gradients (k, p) and Hessians (k, p, p)."""
    space, row = near.space, near.row
    moving = np.flatnonzero(near.rates.any(axis=1))
    rates, axes = near.rates[moving], np.eye(len(row))[moving]
    # A constraint may be undefined beyond a bound, so each step goes toward the farther one.
    inward = np.where(np.less(*bound_gaps(space, row)), 1, -1)
    scales = inward[moving] * (np.abs(rates) @ near.magnitudes)

    def margins(offsets: np.ndarray) -> np.ndarray:
        rows = (row + offsets @ axes).clip(space.far_low, space.far_high)
        return space.constraints.margins(rows, space.to_points)

    def jacobian(offset: np.ndarray, share: float = _LONG_STEP) -> np.ndarray:
        here, *moved = margins(offset + np.vstack([0 * scales, np.diag(share * scales)]))
        return np.asarray((moved - here).T / (share * scales))

    here, slopes = margins(0 * scales[None])[0], jacobian(0 * scales, _STEP) @ rates
    hessians = rates.T @ np.nan_to_num(hessians_of(jacobian, _LONG_STEP * scales)) @ rates
    return here, np.where(np.isfinite(slopes), slopes, 0), hessians
