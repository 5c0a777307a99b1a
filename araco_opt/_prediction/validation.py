"""How well a model predicts calls that it has not seen, by cross-validation."""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import TINY
from araco_opt._posterior.exact_model import ExactModel
from araco_opt._posterior.sites import Sites
from araco_opt._prediction.predictor import FEWEST_CALLS, Predictor

_FOLDS = 5
_CELLS = 30  # across the range of each variable, within which exact calls count as one


class Validation:
    """Each fold has a model of its own, tuned anew.

    A search ends with many calls at nearly one point, which would predict each other. So those
    share a fold, and the weight of one call. Under noise, each call is news.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._calls = predictor, predictor.calls
        calls, evidence = predictor.calls, predictor.calls.evidence
        points, sites = evidence.calls.points, Sites(np.arange(len(calls.trials)))
        if not calls.is_noisy:
            shares = (points - np.median(points, axis=0)) / (np.ptp(points, axis=0) + TINY)
            sites = Sites.of((_CELLS * shares).round() + 0.0)
        self._weights = 1 / sites.counts[sites.of_call]
        # A call with an offset stands for no point that can be asked, so it is never held out.
        self._folds = np.where(evidence.offsets.any(axis=1), -1, sites.of_call % _FOLDS)
        self._held_out: dict[str, np.ndarray] = {}

    def r2(self, name: str) -> float:
        return self._score(self._calls.columns(name).values, self._predicted(name))

    def r2_of_objective(self) -> float:
        """With several objectives, it is the lowest of theirs."""
        calls = self._calls
        if not (calls.goal and calls.goal.squares):
            return float(np.min([self.r2(name) for name in calls.objectives]))
        squares = self._predictor.as_objective
        values = squares([calls.columns(name).values for name in calls.objectives])
        return self._score(values, squares(list(map(self._predicted, calls.objectives))))

    def _predicted(self, name: str) -> np.ndarray:
        if name not in self._held_out:
            calls, columns = self._calls, self._calls.columns(name)
            predicted = self._held_out[name] = np.full(columns.values.shape, np.nan)
            if (counts := columns.is_known).sum() < FEWEST_CALLS:
                return predicted
            if isinstance(whole := self._predictor.model(name), ExactModel):
                counts[whole.left_out] = False
            for fold in range(_FOLDS):
                held = counts & (self._folds == fold)
                rest = calls.only(self._folds != fold)
                if held.any() and (rest.columns(name).is_known & rest.worked).sum() > 1:
                    points = calls.evidence.calls.points[held]
                    predicted[held] = Predictor(rest).model(name).value(points)
        return self._held_out[name]

    def _score(self, values: np.ndarray, predicted: np.ndarray) -> float:
        """The elements of an array count by their variances. A constant has no score."""
        rows = ~np.isnan(predicted).any(axis=1)
        values, predicted, weights = values[rows], predicted[rows], self._weights[rows]
        if not rows.any() or not (unit := np.ptp(values, axis=0).max()):
            return np.nan
        scatter = (values - np.average(values, 0, weights)) / unit
        missed = weights @ ((values - predicted) / unit) ** 2
        return max(float(1 - missed.sum() / (weights @ scatter**2).sum()), 0.0)
