"""What to ask first when a run has inherited calls."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._space.search_space import keys_of
from araco_opt._space.space import Space
from araco_opt._strategies.ranking import best_row
from araco_opt._trials.history import History


def nearest_to_disallowed_best(history: History, space: Space, new_encoder: Encoder) -> np.ndarray:
    """If the best of all calls is not allowed, return the nearest row within the bounds."""
    standing = ~history.superseded()
    told = history.logged().only(standing)
    if np.isnan(told.values).all():
        return told.rows[:0]
    new_encoder.learn(told)
    best = best_row(new_encoder.observations(told))
    if history.calls["allowed"][standing][best]:
        return told.rows[:0]
    row = space.rounded(told.rows[[best]].clip(space.far_low, space.far_high))
    return space.to_rows(space.search_space.snap(space.to_coordinates(row)))


def fresh_rows(rows: np.ndarray, known: np.ndarray, space: Space) -> np.ndarray:
    """Return those that are allowed and not `known`, each once."""
    taken = set(keys_of(known))
    positions = {key: position for position, key in enumerate(keys_of(rows)) if key not in taken}
    rows = rows[list(positions.values())]
    return np.asarray(rows[space.allows(rows)])
