"""What all surrogates share: their calls, the ants that pick points, and pending points."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.goals.acquisition import Acquisition
from araco_opt._strategies.guided.inner.optimizer import AcquisitionOptimizer
from araco_opt._strategies.guided.regions.training_set import TrainingSet
from araco_opt._strategies.guided.surrogates.merit_model import MeritModel


class Surrogate(ABC):
    """It lasts for one batch, whose points it picks one at a time (see `pick_batch`)."""

    acquisition: Acquisition | MeritModel  # which scores points, and is told of pending ones

    def __init__(self, context: Context, training: TrainingSet) -> None:
        self.context, self.training = context, training
        self.seen, self.transform = training.seen, training.transform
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
