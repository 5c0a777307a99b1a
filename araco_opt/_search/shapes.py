"""The estimators within a pipeline or a meta-estimator, and the data as each of them gets it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import resample

from araco_opt._search.sklearn_private import is_search

_SAMPLE = 1000  # rows, from which the number of columns and the scales are taken
_USUAL_ROWS, _USUAL_COLUMNS = 5000, 20  # where there is no data, or it cannot be measured


@dataclass
class Shape:
    """That of `X` and `y` after the `steps`, which are fitted to a sample only if it is needed."""

    X: Any
    y: Any
    steps: tuple[Any, ...] = ()

    @property
    def rows(self) -> int:
        if self.X is None:
            return _USUAL_ROWS
        return max(int(self.X.shape[0]) if hasattr(self.X, "shape") else len(self.X), 1)

    @property
    def columns(self) -> int:
        features = self._features
        shape = getattr(features, "shape", None) or np.asarray(features, dtype=object).shape
        return int(shape[1]) if len(shape) > 1 and shape[1] else _USUAL_COLUMNS

    @cached_property
    def variance(self) -> float:
        """The median of the columns' variances. It is 1 for sparse data, which is mostly counts."""
        if sparse.issparse(self._features):
            return 1.0
        with suppress(TypeError, ValueError):
            columns = np.asarray(self._features, dtype=float).T
            return float(np.median([_variance(column) for column in columns] or [1.0]))
        return 1.0

    @property
    def pooled_variance(self) -> float:
        """That of all the features' entries together."""
        if not sparse.issparse(self._features):
            return _variance(self._features)
        features = self._features.astype(float)
        return float(features.multiply(features).mean() - features.mean() ** 2) or 1.0

    @property
    def target_scale(self) -> float:
        return _variance(self.y) ** 0.5

    @cached_property
    def _features(self) -> Any:
        # If a step fails here, the search's own fits either work or report the cause.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = [self.X] if self.y is None else [self.X, self.y]
            count = min(self.rows, _SAMPLE)
            features, *y = (
                resample(each, replace=False, n_samples=count, random_state=0) for each in data
            )
            for step in self.steps:
                features = clone(step).fit(features, *y).transform(features)
            return features
        return None


class Part(NamedTuple):
    """`prefix` starts the names of its parameters. It `predicts`, unless it only prepares data."""

    prefix: str
    estimator: Any
    shape: Shape
    predicts: bool


def parts_of(
    estimator: Any, shape: Shape, prefix: str = "", predicts: bool = True
) -> Iterator[Part]:
    """Yield the estimator, and those within it that get all of its columns."""
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        return
    if clone(estimator) is estimator:  # it is frozen
        return
    if is_search(estimator):  # it would overwrite the parameters that we set within it
        return
    yield Part(prefix, estimator, shape, predicts)
    if isinstance(estimator, Pipeline):
        for number, (name, step) in enumerate(estimator.steps, 1):
            is_last = number == len(estimator.steps)
            yield from parts_of(step, shape, f"{prefix}{name}__", predicts and is_last)
            if hasattr(step, "transform"):
                shape = replace(shape, steps=(*shape.steps, step))
        return
    if isinstance(estimator, TransformedTargetRegressor):
        shape = replace(shape, y=_standard(shape.y))  # The transformer most likely scales it.
    for name, inner in estimator.get_params().items():
        if "__" not in name and hasattr(inner, "predict"):
            yield from parts_of(inner, shape, f"{prefix}{name}__", predicts)


def _standard(values: Any) -> Any:
    return None if values is None else np.asarray(values) / _variance(values) ** 0.5


def _variance(values: Any) -> float:
    with suppress(TypeError, ValueError):
        numbers = np.asarray(values, dtype=float)
        if (numbers := numbers[np.isfinite(numbers)]).size:
            return float(numbers.var()) or 1.0
    return 1.0
