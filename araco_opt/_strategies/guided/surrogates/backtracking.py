"""Find the scale in a box that is far too wide, by backtracking toward the best call."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.regions.training_set import TrainingSet
from araco_opt._strategies.guided.settings import BACKTRACKING
from araco_opt._strategies.guided.surrogates.method import LocalState
from araco_opt._trials.observations import Observations


@dataclass
class Backtracking:
    """Until a local search first improves, it repeats an unsuccessful step at shorter lengths.

    While the loss rises about as the square of the length, its curvature hides its slope. The
    optimum is then much nearer than the step, so the trust region shrinks with the steps.

    Attributes
    ----------
    longer : the row of the call whose step is to be shortened next.
    pending : the key of the step that has been asked.
    """

    longer: int | None = None
    pending: bytes | None = None
    is_over: bool = False

    def pick(self, state: LocalState, training: TrainingSet, taken: Taken) -> np.ndarray | None:
        if self.is_over or self.pending is not None:
            return None
        has_improved = state.incumbent >= state.began
        if has_improved or state.is_local_restart:
            self.is_over = True
            return None
        seen, transform = training.seen, training.transform
        if self.longer is None:
            self.longer = _unsuccessful_step(state, seen)
        if self.longer is None:
            return None
        step = transform.to_routes(seen.points[[self.longer]]) - transform.origin
        shortened = transform.origin + BACKTRACKING.factor * step
        (point,), _, (is_allowed,) = training.screen(shortened, taken)
        if not is_allowed:
            self.is_over = True
            return None
        (self.pending,) = keys_of(point[None])
        return np.asarray(point)

    def log_growth(self, state: LocalState, seen: Observations, rows: np.ndarray) -> float | None:
        """Return the change of the log radius, or None if the step is not among the new rows."""
        keys = keys_of(seen.points[rows])
        if self.pending not in keys or self.longer is None:
            return None
        row = int(rows[keys.index(self.pending)])
        rise, longer_rise = seen.losses[[row, self.longer]] / 2 - seen.losses[state.incumbent] / 2
        is_too_wide = rise < longer_rise * BACKTRACKING.factor**BACKTRACKING.power
        self.longer, self.pending = row, None
        self.is_over = not (is_too_wide and rise > 0)
        if not is_too_wide:
            return 0.0
        length = state.trust.step_lengths(seen.points[[row]])[0]
        return math.log(min(length / BACKTRACKING.factor, 1))


def _unsuccessful_step(state: LocalState, seen: Observations) -> int | None:
    """Return the latest worse call with the centre's discrete values, if there are several."""
    later = np.arange(state.incumbent + 1, len(seen))
    is_alike = (seen.points[later] == state.trust.centre)[:, state.trust.discrete()].all(axis=1)
    is_worse = ~seen.failed[later] & (seen.losses[later] > seen.losses[state.incumbent])
    rows = later[is_alike & is_worse]
    return int(rows[-1]) if len(rows) >= BACKTRACKING.after else None
