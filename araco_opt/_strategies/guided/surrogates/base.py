"""What all surrogates share: the fit, outliers, pending points and the estimate under noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.model import Model
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.goals.acquisition import Acquisition
from araco_opt._strategies.guided.goals.feasibility import two_valued
from araco_opt._strategies.guided.inner.optimizer import AcquisitionOptimizer
from araco_opt._strategies.guided.regions.training_set import TrainingSet
from araco_opt._strategies.guided.settings import LOCAL
from araco_opt._strategies.guided.surrogates.merit_model import MeritModel
from araco_opt._trials.observations import Observations


class Surrogate(ABC):
    """It lasts for one batch, whose points it picks one at a time (see `pick_batch`)."""

    explores: ClassVar[bool] = False  # then a surprisingly good value may be another basin
    acquisition: Acquisition | MeritModel  # which scores points, and is told of pending ones

    def __init__(self, context: Context, training: TrainingSet) -> None:
        self.context, self.training = context, training
        self.seen, self.transform = training.seen, training.transform
        model = self._fit()
        while model is not None:
            outliers = context.noise.outliers(model, len(training.rows), self.explores)
            if not outliers.any() or not context.goal.has_signal(training.calls[~outliers]):
                break
            training.drop(outliers)
            model = self._fit()
        self.optimizer = AcquisitionOptimizer(context, training)

    @abstractmethod
    def pick(self, taken: Taken) -> np.ndarray | None:
        """Return the next point to ask, if there is one."""

    def condition_on(self, points: np.ndarray) -> None:
        features = self.transform.features_of(points)
        self.optimizer.pending = np.vstack([self.optimizer.pending, features])
        self.acquisition.condition_on(features)

    def predicted_losses(self, points: np.ndarray) -> np.ndarray | None:
        """Return the losses that the model expects, or None if the allocation is to ignore them."""
        return None

    def metric_update(self) -> np.ndarray | None:
        """Return how the trust region's shape should change for each call: see metric.py."""
        return None

    def signal_to_noise(self, best: np.ndarray) -> float | None:
        """Return the change across the region over the noise, if the region is sized by that."""
        return None

    @cached_property
    def best(self) -> Observations | None:
        """The `best_estimate`, which a search under noise moves to."""
        return self.best_estimate()

    def best_estimate(self, is_answer: bool = False) -> Observations | None:
        """Return the point that is best if every prediction is one standard deviation too good.

        It comes with the model's estimates of its outputs. No model can vouch for a pass/fail
        output, so with one, an answer is a point that was called.
        """
        context, seen, training = self.context, self.seen, self.training
        layout, first = context.layout, context.layout.first_limited
        passing = training.rows[~np.isin(training.rows, training.failing)]
        own = training.own
        calls = own[context.goal.candidates(own, passing[passing < len(own)])]
        if is_answer:
            calls = calls[~np.isnan(calls.known).any(axis=1)]
        steps = self._best_routes()
        if steps is None or not len(calls):
            return None
        is_exact = np.append(np.zeros(first, bool), two_valued(layout, seen.outputs[~seen.failed]))
        points, _, allowed = training.screen(steps[:0] if is_answer and is_exact.any() else steps)
        like = np.tile(calls.outputs[0], (allowed.sum(), 1))
        inside = self.transform.extents(self.transform.to_routes(calls.points)) <= LOCAL.max_extent
        calls = calls[inside | (not inside.any() and not allowed.any())]
        points, like = np.vstack([points[allowed], calls.points]), np.vstack([like, calls.outputs])
        expected, cautious = (
            layout.observations(points, np.where(is_exact, like, outputs))
            for outputs in self._estimates(self.transform.features_of(points), like)
        )
        if cautious.failed.all():
            return None
        row = context.goal.recommend(cautious)
        if (penalty := context.cost_penalty) is not None:  # it is None once points are picked
            row = penalty.cheapest_alike(expected, cautious, row)
        return expected[[row]]

    @abstractmethod
    def _fit(self) -> Model | None:
        """Fit a model to the training set, keep it, and return it. None if there is no use."""

    @abstractmethod
    def _best_routes(self) -> np.ndarray | None:
        """Return the model's own candidates for `best_estimate`, or None if it cannot estimate."""

    @abstractmethod
    def _estimates(self, features: np.ndarray, like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected outputs, and those one standard deviation worse.

        Columns that are not modelled are taken from `like`.
        """
