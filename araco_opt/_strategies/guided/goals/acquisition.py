"""The acquisition function: a goal's utility, less the log of the probability of feasibility."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from araco_opt._models.algebra import HUGE
from araco_opt._models.gp import IndependentGPs
from araco_opt._strategies.guided.goals.base import Utility
from araco_opt._strategies.guided.settings import HYPERVOLUME


class Acquisition:
    """The model's first columns are the goal's targets, and the others are limited outputs.

    `bounds` (2, limited columns) has their limits, in warped units. While no call is feasible there
    is no `utility`, and only feasibility counts.
    """

    def __init__(self, model: IndependentGPs, utility: Utility | None, bounds: np.ndarray) -> None:
        self._model, self._utility, self._bounds = model, utility, bounds
        self.is_log = utility is None or utility.is_log

    def score(self, features: np.ndarray, beta: float) -> np.ndarray:
        """Lower is better."""
        mean, deviation, log_feasibility = self._predict(features)
        utility = self._utility.score(mean, deviation, beta) if self._utility else 0
        return utility - log_feasibility

    def condition_on(self, pending: np.ndarray) -> None:
        """Take pending calls to come out as predicted (the kriging believer)."""
        if self._utility is not None:
            mean, _, log_feasibility = self._predict(pending)
            self._utility.assume(mean[log_feasibility > np.log(HYPERVOLUME.min_feasibility)])
        self._model.condition_on(pending)

    def _predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the targets' mean and deviation, and the log probability of feasibility."""
        mean, deviation = self._model.predict(features)
        if not self._bounds.size:
            return mean, deviation, np.zeros(len(mean))
        first, (low, high) = mean.shape[1] - self._bounds.shape[1], self._bounds
        margins = np.array([mean[:, first:] - low, high - mean[:, first:]])
        logs = log_ndtr(margins / np.maximum(deviation[:, first:], 1 / HUGE))
        return mean[:, :first], deviation[:, :first], logs.sum(axis=(0, 2))
