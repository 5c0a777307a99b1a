"""What a search needs of a model."""

from __future__ import annotations

from typing import Protocol

import numpy as np


class Model(Protocol):
    """A regression on rows of features. It is fitted once, and then asked many times."""

    def fit(self, points: np.ndarray, values: np.ndarray) -> Model:
        """Learn from the points' values, and return the model."""

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, in the model's own units."""

    def expect(self, points: np.ndarray) -> None:
        """Remove the uncertainty at pending points. The mean stays."""
