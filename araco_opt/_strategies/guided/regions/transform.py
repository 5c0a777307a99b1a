"""Convert between points, the routes that ants walk, and the features that models see."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgesv

from araco_opt._models.algebra import HUGE, one_hot
from araco_opt._space.search_space import SearchSpace


class InputTransform:
    """The coordinates of a box or a trust region: point = centre + (route @ axes) * scales.

    A route has -1 to 1 across the region for each ordered variable, and a choice's index for any
    other. `scales` and `axes` are for the ordered variables, and a box has no `axes`. Variables
    that are `frozen` keep the centre's value. Features end with `padding` zeros, in the place of
    the offsets of calls from outside the search space.
    """

    padding = 0

    def __init__(
        self,
        space: SearchSpace,
        centre: np.ndarray,
        scales: np.ndarray,
        axes: np.ndarray | None = None,
        frozen: np.ndarray | None = None,
    ) -> None:
        self.space, self.centre, self.scales, self.axes = space, centre, scales, axes
        self.frozen = np.zeros(space.dimension, dtype=bool) if frozen is None else frozen
        self.moving = space.ordered & ~self.frozen
        self._inverse = None if axes is None or not len(axes) else dgesv(axes, np.eye(len(axes)))[2]
        self._ordered = slice(None) if space.ordered.all() else space.ordered  # slices are faster
        self.origin = np.where(space.ordered, 0, centre)  # the centre's route

    @classmethod
    def of_box(cls, space: SearchSpace, low: np.ndarray, high: np.ndarray) -> InputTransform:
        centre = np.where(space.ordered, (low + high) / 2, -1)  # no choice is the central one
        return cls(space, centre, np.where(high > low, (high - low) / 2, 1)[space.ordered])

    def to_routes(self, points: np.ndarray) -> np.ndarray:
        """A variable that does not apply to a point counts as being at the centre."""
        routes = points.copy()
        with np.errstate(over="ignore"):
            local = self.space.offsets(points, self.centre)[:, self._ordered] / self.scales
        if self._inverse is not None:
            local = local @ self._inverse
        routes[:, self._ordered] = np.maximum(np.minimum(local, HUGE), -HUGE)
        return routes

    def to_points(self, routes: np.ndarray) -> np.ndarray:
        """Return points that are not yet snapped."""
        points, ordered = routes.copy(), self._ordered
        points[:, ordered] = self.centre[ordered] + self._moves(routes[:, ordered])
        points[:, self.frozen] = self.centre[self.frozen]
        return points

    def displacements(self, changes: np.ndarray) -> np.ndarray:
        """Return how far a point moves for each change of its route."""
        moves = np.zeros_like(changes)
        moves[:, self._ordered] = self._moves(changes[:, self._ordered])
        return moves * self.moving

    def half_widths(self) -> np.ndarray:
        """Return how far a route of length 1 can change each ordered variable."""
        return self.scales if self.axes is None else np.linalg.norm(self.axes, axis=1) * self.scales

    def extents(self, routes: np.ndarray) -> np.ndarray:
        """Return how far out each route lies, which is 1 on the region's faces."""
        return np.abs(routes[:, self._ordered]).max(axis=1, initial=0)

    def features(self, routes: np.ndarray) -> np.ndarray:
        """Return what a model sees, with the centre at the origin."""
        features = routes
        if not isinstance(self._ordered, slice):
            features = one_hot(np.vstack([routes, self.origin]), self.space.categories)
            features = features[:-1] - features[-1]
        return np.pad(features, ((0, 0), (0, self.padding))) if self.padding else features

    def _moves(self, local: np.ndarray) -> np.ndarray:
        return (local if self.axes is None else local @ self.axes) * self.scales
