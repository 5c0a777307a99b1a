"""The one way to minimise a score within a region: the colony walks on it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import HUGE, TINY, distances
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.regions.training_set import TrainingSet

# Takes points, their routes and their features. Lower is better, and inf rules a point out.
Score = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_NO_GAIN = 2e3  # more than minus the log of any float


class AcquisitionOptimizer:
    """It rules out points that are taken, break a cheap constraint, or are likely to fail.

    Attributes
    ----------
    pheromone : what the ants start from. The training set's best calls lay it.
    pending : the features of the pending points.
    """

    def __init__(self, context: Context, training: TrainingSet) -> None:
        self._context, self._training = context, training
        self.pheromone = context.colony.first_pheromone(training.routes)
        self.pending = training.transform.features(training.routes[:0])

    def minimise(
        self,
        score: Score,
        seeds: np.ndarray,
        taken: Taken,
        gap: float = 0,
        project: Callable[[np.ndarray], np.ndarray] | None = None,
        level: Callable[[], float] | None = None,
    ) -> np.ndarray | None:
        """Return the best point that is at least `gap` from the pending ones, if there is any.

        The `seeds` are routes that join the ants' first round. `project` moves routes into a
        smaller region.

        If calls have costs, gain per cost counts. A point's gain is how far its score is below
        `level()`. Without a level, the score is taken to be minus the log of the gain.
        """
        context, training, penalty = self._context, self._training, self._context.cost_penalty
        no_gain = level() if penalty is not None and level is not None else None

        def scorer(routes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points, routes, allowed = training.screen(project(routes) if project else routes, taken)
            features = training.transform.features(routes)
            if gap and len(self.pending):
                allowed &= distances(features, self.pending).min(axis=1) >= gap
            scores = score(points, routes, features)
            allowed &= np.isfinite(scores)
            if penalty is not None:
                log_gains = -scores if no_gain is None else _log_gains(no_gain - scores)
                scores = penalty(points) - log_gains
            return points, routes, np.where(allowed, scores, np.inf)

        return context.colony.walk(scorer, self.pheromone, seeds, context.rng)


def _log_gains(gains: np.ndarray) -> np.ndarray:
    """Points that gain nothing come after all others, from the least loss on."""
    logs = np.log(np.abs(gains).clip(TINY, HUGE))
    return np.where(gains > 0, logs, -_NO_GAIN - logs)
