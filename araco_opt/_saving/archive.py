"""The observations in a strategy's state. They are views of trials, so a file holds their ids."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._space.search_space import keys_of
from araco_opt._space.space import Space
from araco_opt._strategies.state import State
from araco_opt._trials.observations import Observations
from araco_opt._trials.table import Trials, TrialStatus


def with_ids(state: State, engine: Engine, space: Space) -> State:
    """Coordinates are kept only where they do not follow from the trial, as after rounding."""

    def packed(seen: Observations) -> State:
        trials = engine.history.trials
        usual = _coordinates(trials[trials.positions_of(seen.ids)], space)
        differs = np.flatnonzero((seen.points != usual).any(axis=1))
        return {"ids": seen.ids, "differs": differs, "points": seen.points[differs]}

    return _mapped(state, packed)


def with_observations(state: State, engine: Engine, space: Space) -> State:
    trials = engine.history.trials
    is_free = np.ones(len(trials), dtype=bool)

    def unpacked(saved: State) -> Observations:
        if "ids" not in saved:  # earlier releases saved a copy of each trial
            positions = _find(saved, engine, space, is_free)
            return engine.encoder.observations(trials[positions], saved["points"])
        seen = trials[trials.positions_of(saved["ids"])]
        points = _coordinates(seen, space)
        points[saved["differs"]] = saved["points"]
        return engine.encoder.observations(seen, points)

    return _mapped(state, unpacked)


def _mapped(state: State, convert: Callable[[Any], Any]) -> State:
    if "archive" not in state:
        return state
    return state | {"archive": convert(state["archive"]), "inbox": [*map(convert, state["inbox"])]}


def _coordinates(trials: Trials, space: Space) -> np.ndarray:
    points = np.full((len(trials), space.search_space.dimension), np.nan)
    is_inside = trials.status != TrialStatus.OUTSIDE
    points[is_inside] = space.to_coordinates(trials.rows[is_inside])
    return points


def _find(copies: State, engine: Engine, space: Space, is_free: np.ndarray) -> list[int]:
    """Return the position of each copy's trial: the nearest free one with the same outputs."""
    trials, by_outputs, found = engine.history.trials, defaultdict(list), []
    for position, key in enumerate(keys_of(engine.encoder.observations(trials).outputs)):
        by_outputs[key].append(position)
    for row, key in zip(space.to_rows(copies["points"]), keys_of(copies["outputs"]), strict=True):
        candidates = [each for each in by_outputs[key] if is_free[each]] or np.flatnonzero(is_free)
        found.append(candidates[np.abs(trials.rows[candidates] - row).sum(axis=1).argmin()])
        is_free[found[-1]] = False
    return found
