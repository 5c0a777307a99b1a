"""The Pareto front of a run's calls, and its balanced member."""

from __future__ import annotations

import numpy as np

from araco_opt._fronts import balanced_member, is_nondominated, signs_of
from araco_opt._space.goal import Goal
from araco_opt._trials.history import Answer, History


def front_of(
    history: History, goal: Goal, suspects: tuple[int, ...] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the losses of the feasible calls that no other dominates.

    They are in the order of the first objective, best first. Trials with the ids of `suspects`
    do not count.
    """
    positions = np.flatnonzero(history.trials.is_feasible & ~np.isin(history.trials.ids, suspects))
    losses = goal.values(history.trials.outputs[positions].tolist()) * signs_of(goal.directions)
    kept = np.flatnonzero(is_nondominated(losses))
    kept = kept[np.lexsort(losses[kept].T[::-1])]
    return positions[kept], losses[kept]


def calls_at_last_growth(history: History, goal: Goal) -> int:
    """Return how many calls there were when the front last grew. A member's equal adds nothing."""
    positions, losses = front_of(history, goal)
    first_of_equals = np.unique(losses, axis=0, return_index=True)[1]
    return int(positions[first_of_equals].max(initial=-1)) + 1


def best_seen(history: History, goal: Goal | None) -> Answer | None:
    """Return the best call. With several objectives, that is the front's balanced member."""
    if goal is None or not goal.directions:
        return history.best
    positions, losses = front_of(history, goal)
    if not len(positions):  # then the call that is nearest to feasible
        return history.best
    return Answer.of(history.trials, positions[balanced_member(losses)])
