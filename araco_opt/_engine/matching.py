"""Match results to the pending points that they are for."""

from __future__ import annotations

import numpy as np

from araco_opt._space.rounding import SINGLE_PRECISION
from araco_opt._space.space import Space
from araco_opt._trials.pending import Pending
from araco_opt._trials.table import Trials, TrialStatus


def assign_ids(trials: Trials, positions: np.ndarray, pending: Pending, space: Space) -> Trials:
    """Give each trial the id of the pending point at its position, or a new id if that is -1."""
    is_new, rows = positions < 0, trials.rows
    if not is_new.any() and np.array_equal(rows, pending.rows[positions]):
        return trials.replace(ids=pending.ids[positions])
    ids = np.empty(len(trials), dtype=np.int64)
    ids[~is_new], ids[is_new] = pending.ids[positions[~is_new]], pending.new_ids(is_new.sum())
    # A bound that comes back as float32 may lie just outside itself.
    asked = _at(pending.rows, positions)
    is_bound = (asked == space.lower) | (asked == space.upper)
    is_bound &= np.abs(rows - asked) <= SINGLE_PRECISION * np.abs(asked)
    rows = np.where(is_bound, rows.clip(space.lower, space.upper), rows)
    return trials.replace(ids=ids, rows=rows)


def claim(
    trials: Trials, pending: Pending, space: Space, were_replaced: bool, in_rounds: bool
) -> tuple[Trials, np.ndarray]:
    """Take the trials off the pending list.

    Return them with their status, and the coordinates at which the strategy is to see each, or NaN
    if it is not to. `were_replaced` means that a row which differs from its pending point is
    another point, and not that one rounded.
    """
    is_all = trials.ids.tobytes() == pending.ids.tobytes() and pending.is_exactly(trials.rows)
    # A shortcut for the usual case.
    if is_all and not pending.disallowed.any() and space.fidelity is None:
        coordinates = pending.coordinates
        pending.remove(slice(None))
        return trials, coordinates
    positions = pending.positions_of(trials.ids)
    is_exact = (trials.rows == _at(pending.rows, positions)).all(axis=1)
    coordinates = _at(pending.coordinates, positions)
    was_proposed = ~np.isnan(coordinates[:, 0])
    pending.remove(positions[positions >= 0])
    pending.use_up(trials.ids)
    is_allowed = is_exact & was_proposed
    if is_allowed.all() and space.fidelity is None:
        return trials, coordinates
    is_allowed[~is_exact] = space.allows(trials.rows[~is_exact], were_made=True)
    # The strategy sees a rounded point where it was asked, or it would ask that point for ever.
    # One that works in rounds waits for a value at each of its points.
    is_as_asked = was_proposed & (is_exact | (not were_replaced) | (in_rounds & is_allowed))
    is_elsewhere = is_allowed & ~is_as_asked
    coordinates[~is_as_asked] = np.nan
    coordinates[is_elsewhere] = space.to_coordinates(trials.rows[is_elsewhere])
    coordinates[space.is_coarse(trials.rows)] = np.nan
    return trials.replace(status=status_of(trials, space, is_allowed)), coordinates


def status_of(trials: Trials, space: Space, is_allowed: np.ndarray | None = None) -> np.ndarray:
    """Judge trials by a space, which by default also says which are allowed."""
    is_allowed = space.allows(trials.rows, were_made=True) if is_allowed is None else is_allowed
    status = np.where(space.is_coarse(trials.rows), TrialStatus.COARSE, TrialStatus.VALID)
    status[~is_allowed] = TrialStatus.OUTSIDE
    status[trials.status == TrialStatus.DISCARDED] = TrialStatus.DISCARDED
    return status.astype(np.int8)


def _at(points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the points at the positions, with NaN for -1."""
    return np.concatenate([points, np.full((1, points.shape[1]), np.nan)])[positions]
