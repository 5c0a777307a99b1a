"""Results that inform the search and are never the answer, as the strategy takes them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._models.scaling import FeatureScaling
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._strategies.guided.context import goal_of
from araco_opt._strategies.guided.regions.training_set import Selection
from araco_opt._trials.observations import Observations
from araco_opt._trials.table import Trials

if TYPE_CHECKING:
    from araco_opt._engine.engine import Engine

_MOST_BEST, _MOST_SPREAD = 100, 200  # of a source's results that are kept
_MOST_COMPARED = 1000  # of its results, in looking for those that lie far apart


@dataclass
class Source:
    """The results of one related problem.

    `calls` are those `trials`, best first by this run's goal, with rows in place of coordinates.
    They have other columns than this run's calls if the problem lacks an output, or has another
    number of residuals.
    """

    trials: Trials
    calls: Observations

    @classmethod
    def of(cls, trials: Trials, space: Space, goal: Goal | None, sign: int) -> Source | None:
        """Return None if no result has a value for the goal's objective."""
        trials = trials[~trials.failed]
        if goal is not None:
            names = set.intersection(*map(set, trials.outputs)) if len(trials) else set()
            if not names.issuperset(goal.objective_names):
                return None
            goal = Goal(goal.objective, {n: goal.limits[n] for n in goal.limits if n in names})
        encoder = Encoder(goal, sign)
        encoder.note(trials)
        trials = encoder.judged(trials)
        encoder.learn(trials)
        calls = encoder.observations(trials)
        if calls.failed.all():
            return None
        order = goal_of(encoder.layout).sorted(calls, np.flatnonzero(~calls.failed))
        if len(order) > _MOST_BEST + _MOST_SPREAD:
            kept = np.sort(order[_worth_keeping(space, trials.rows[order])])
            return cls.of(trials[kept], space, goal, sign)
        return cls(trials, calls[order])


def _worth_keeping(space: Space, rows: np.ndarray) -> np.ndarray:
    """Return the positions of the first rows, and of others that lie far apart."""
    search_space = space.search_space
    scaling = FeatureScaling.of_box(search_space, search_space.start_low, search_space.start_high)
    compared = np.arange(0, len(rows), math.ceil(len(rows) / _MOST_COMPARED))
    features = scaling.features_of(space.to_coordinates(rows[compared]))
    spread = Selection(_MOST_SPREAD, radius=np.inf, separation=0).order(features)
    return np.union1d(np.arange(_MOST_BEST), compared[spread])


def informing_calls(engine: Engine, space: Space) -> list[Observations]:
    """Return the sources for a search of the engine's space, or of a part of it.

    Once a coarser level has been searched, that is its one source.
    """
    sources, settings = engine.related, engine.settings
    if space.fidelity is not None:
        trials = engine.history.trials
        levels = space.levels_of(trials.rows)
        is_below = trials.is_allowed & ~trials.failed & (levels < space.resting[space.fidelity])
        if is_below.any():
            below = trials[is_below & (levels == levels[is_below].max())]
            source = Source.of(below, engine.space, settings.goal, settings.sign)
            sources = [source] if source else sources
    return [replace(each.calls, points=space.to_coordinates(each.calls.points)) for each in sources]
