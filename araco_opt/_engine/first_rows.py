"""What to ask first when a run has inherited calls."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._space.search_space import is_among, keys_of
from araco_opt._space.space import Space
from araco_opt._trials.ranking import best_row
from araco_opt._trials.table import Trials


def nearest_to_outside_best(trials: Trials, space: Space, new_encoder: Encoder) -> np.ndarray:
    """If the best of all calls is not allowed, return the nearest row within the bounds."""
    trials = trials[~trials.is_withdrawn & ~space.is_coarse(trials.rows)]
    if trials.failed.all():
        return trials.rows[:0]
    new_encoder.learn(trials)
    best = best_row(new_encoder.observations(trials))
    if trials.is_valid[best]:
        return trials.rows[:0]
    row = space.rounded(trials.rows[[best]].clip(space.far_low, space.far_high))
    return space.to_rows(space.search_space.snap(space.to_coordinates(row)))


def fresh_rows(rows: np.ndarray, known: np.ndarray, space: Space) -> np.ndarray:
    """Return those that are allowed and not `known`, each once."""
    rows = rows[~is_among(rows, known)]
    positions = {key: position for position, key in enumerate(keys_of(rows))}
    rows = rows[list(positions.values())]
    return np.asarray(rows[space.allows(rows)])
