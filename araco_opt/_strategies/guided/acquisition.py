"""Models in, a score for routes out. Lower is better."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from araco_opt._models.protocol import Model


class Acquisition(Protocol):
    def score(self, features: np.ndarray, optimism: float) -> np.ndarray:
        """Return what each call might give, if it came out `optimism` deviations too good."""

    def expect(self, features: np.ndarray) -> None:
        """Take note of pending points."""


@dataclass
class ConfidenceBound:
    model: Model

    def score(self, features: np.ndarray, optimism: float) -> np.ndarray:
        mean, deviation = self.model.predict(features)
        return mean - optimism * deviation

    def expect(self, features: np.ndarray) -> None:
        self.model.expect(features)


class Indifference:
    """Without a model, the first route that may be asked wins."""

    def score(self, features: np.ndarray, optimism: float) -> np.ndarray:
        return np.zeros(len(features))

    def expect(self, features: np.ndarray) -> None:
        pass
