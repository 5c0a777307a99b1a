"""The coordinates of a region, which also lead back from the ants' routes to points."""

from __future__ import annotations

import numpy as np

from araco_opt._models.scaling import FeatureScaling
from araco_opt._space.search_space import SearchSpace


class InputTransform(FeatureScaling):
    """Variables that are `frozen` keep the centre's value."""

    space: SearchSpace

    def __init__(
        self,
        space: SearchSpace,
        centre: np.ndarray,
        scales: np.ndarray,
        axes: np.ndarray | None = None,
        frozen: np.ndarray | None = None,
    ) -> None:
        super().__init__(space, centre, scales, axes)
        self.frozen = np.zeros(space.dimension, dtype=bool) if frozen is None else frozen
        self.moving = space.ordered & ~self.frozen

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

    def _moves(self, local: np.ndarray) -> np.ndarray:
        return (local if self.axes is None else local @ self.axes) * self.scales
