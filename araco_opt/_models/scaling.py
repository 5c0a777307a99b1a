"""Variables as features, in any frame: a box, a trust region, or the surroundings of an answer.

    route = ((point - centre) / scales) @ axes⁻¹     for the ordered variables

So a route goes from -1 to 1 across the frame. For any other variable, it has the choice's index.
"""

from __future__ import annotations

from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg.lapack import dgesv

from araco_opt._models.algebra import HUGE

Scaling = TypeVar("Scaling", bound="FeatureScaling")


class Coordinates(Protocol):
    """What a scaling needs of a `SearchSpace`."""

    categories: np.ndarray

    def offsets(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray: ...


class FeatureScaling:
    """`centre` has every variable, and `scales` and `axes` the ordered ones. A box has no `axes`.

    Features end with `padding` zeros, in the place of the offsets of calls from outside the space.
    """

    padding = 0

    def __init__(
        self,
        space: Coordinates,
        centre: np.ndarray,
        scales: np.ndarray,
        axes: np.ndarray | None = None,
    ) -> None:
        self.space, self.centre, self.scales, self.axes = space, centre, scales, axes
        ordered = space.categories == 0
        self._inverse = None if axes is None or not len(axes) else dgesv(axes, np.eye(len(axes)))[2]
        self._ordered = slice(None) if ordered.all() else ordered  # slices are faster
        self.origin = np.where(ordered, 0, centre)  # the centre's route

    @classmethod
    def of_box(
        cls: type[Scaling], space: Coordinates, low: np.ndarray, high: np.ndarray
    ) -> Scaling:
        ordered = space.categories == 0
        centre = np.where(ordered, (low + high) / 2, -1)  # no choice is the central one
        return cls(space, centre, np.where(high > low, (high - low) / 2, 1)[ordered])

    @property
    def categories(self) -> np.ndarray:
        """An offset gets a length scale of its own but no parabola, as a single category would."""
        return np.append(self.space.categories, np.ones(self.padding, dtype=int))

    def to_routes(self, points: np.ndarray) -> np.ndarray:
        """A variable that does not apply to a point counts as being at the centre."""
        routes = points.copy()
        with np.errstate(over="ignore"):
            local = self.space.offsets(points, self.centre)[:, self._ordered] / self.scales
        if self._inverse is not None:
            local = local @ self._inverse
        routes[:, self._ordered] = np.maximum(np.minimum(local, HUGE), -HUGE)
        return routes

    def features(self, routes: np.ndarray) -> np.ndarray:
        """Return what a model sees, with the centre at the origin."""
        features = routes
        if not isinstance(self._ordered, slice):
            features = one_hot(np.vstack([routes, self.origin]), self.space.categories)
            features = features[:-1] - features[-1]
        return np.pad(features, ((0, 0), (0, self.padding))) if self.padding else features

    def features_of(self, points: np.ndarray) -> np.ndarray:
        return self.features(self.to_routes(points))


def one_hot(points: np.ndarray, categories: np.ndarray) -> np.ndarray:
    """Return the ordered columns, and then indicators that put other categories at distance 1.

    `categories` has the number of each column's choices, or 0 for an ordered column.
    """
    indicators = [
        (points[:, column, None] == np.arange(categories[column])) * np.sqrt(0.5)
        for column in np.flatnonzero(categories)
    ]
    return np.hstack([points[:, categories == 0], *indicators])
