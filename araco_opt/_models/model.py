"""What a search needs of a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from araco_opt._models.gp import GaussianProcess


class Model(Protocol):
    """A regression of m columns on d features. It is fitted once, and then asked many times.

    It may warp a column: map its values by a rising function, to fit them better.
    """

    def fit(self, features: np.ndarray, values: np.ndarray) -> Model:
        """Learn from `features` (n, d) and `values` (n, m), NaN if unknown. Return the model."""

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, each (k, m), in warped units."""

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        """Return the first columns, as many as are given, in the units of the values."""

    def condition_on(self, pending: np.ndarray) -> None:
        """Remove the variance at pending points, as if they had given the mean."""


class IndependentGPs:
    """A `Model` with a Gaussian process for each column. A constant column is predicted as 0."""

    def __init__(self, gps: Sequence[GaussianProcess]) -> None:
        self.gps = gps
        self.fitted: dict[int, GaussianProcess] = {}  # by column

    def fit(self, features: np.ndarray, values: np.ndarray) -> IndependentGPs:
        known = ~np.isnan(values)
        self._first = np.nan_to_num(values[known.argmax(axis=0), np.arange(values.shape[1])])
        varying = (known & (values / 2 != self._first / 2)).any(axis=0).nonzero()[0].tolist()
        self.fitted = {
            j: self.gps[j].fit(features[known[:, j]], values[known[:, j], j]) for j in varying
        }
        return self

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, deviation = np.zeros((2, len(features), len(self.gps)))
        for column, gp in self.fitted.items():
            mean[:, column], deviation[:, column] = gp.predict(features)
        return mean, deviation

    def unwarp(self, warped: np.ndarray) -> np.ndarray:
        values = warped + self._first[: warped.shape[-1]]
        for column, gp in self.fitted.items():
            if column < warped.shape[-1]:
                values[..., column] = gp.warp.inverse(warped[..., column])
        return values

    def condition_on(self, pending: np.ndarray) -> None:
        for gp in self.fitted.values():
            gp.condition_on(pending)
