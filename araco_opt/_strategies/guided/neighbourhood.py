"""The results near a descent's centre, the model fitted to them, and the scoring of routes."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
from scipy.linalg import solve

from araco_opt._colony.frame import curvature_turn, likelihood_turn
from araco_opt._colony.scouts import constrained_steps, newton_steps
from araco_opt._colony.surrogate import Surrogate, distances, matern
from araco_opt._space.region import Region, keys_of
from araco_opt._strategies.guided.descent import Descent

_OUTSIDE = 1.5  # how far from the centre, in local coordinates, snapping may take a route
_FAILURE_CHANCE = 0.4
_LEAST_CAPACITY, _MOST_CAPACITY = 12, 150
_CURVATURE_TURN, _LIKELIHOOD_TURN = 0.28, 0.1


def capacity(region: Region, noisy: bool) -> int:
    """Return the number of results that a model holds: twice the terms of a quadratic."""
    d = region.dimension
    return max(
        min((d + 1) * (d + 2), _MOST_CAPACITY), 3 * d, _MOST_CAPACITY if noisy else _LEAST_CAPACITY
    )


class Neighbourhood:
    """Everything in the local coordinates of one state of a descent.

    Coordinates marked as `frozen` keep the centre's value, and the model then prefers results
    that share it. That lets real variables converge beside integers and categories.
    """

    def __init__(
        self, region: Region, descent: Descent, archive: np.ndarray, frozen: np.ndarray, noisy: bool
    ) -> None:
        self._region, self._frame, self._centre = region, descent.frame, descent.centre
        self._frozen, self._noisy = frozen, noisy
        self._ordered = slice(None) if region.ordered.all() else region.ordered  # slices are faster
        self._local_map = descent.frame.local_map()
        self._tuning = descent.tunings[int(frozen.any())]
        pool = np.array(descent.pool[::-1], dtype=int)
        points, values = archive[pool, :-1], archive[pool, -1]
        routes = self.to_routes(points)
        remoteness = (self.features(routes) ** 2).sum(axis=1)
        if noisy:  # a cluster at the centre cannot show a slope, so recent points count as near
            remoteness = np.maximum(remoteness, region.dimension)
        order = np.argsort(remoteness, kind="stable")
        size = capacity(region, noisy)
        self.pool = sorted(pool[order[: 3 * size]].tolist())
        if not noisy:  # early on, the farthest results mislead more than they inform
            size = min(size, max(int(0.6 * len(pool)), 3 * region.dimension, _LEAST_CAPACITY))
        alike = order[(points[order][:, frozen] == self._centre[frozen]).all(axis=1)]
        if np.isfinite(values[alike]).sum() > (~frozen).sum() + 1:
            order = alike
        usable = order[np.isfinite(values[order])][:size]
        usable = usable[np.argsort(values[usable], kind="stable")]
        self.routes, self.values = routes[usable], values[usable]
        self._failure_votes: tuple[np.ndarray, np.ndarray] | None = None
        if not np.isfinite(values[nearest := order[: 2 * size]]).all():
            self._failure_votes = _fit_votes(
                self.features(routes[nearest]), np.isinf(values[nearest])
            )

    @property
    def is_flat(self) -> bool:
        return not len(self.values) or self.values[0] / 2 == self.values[-1] / 2

    def fit(self) -> Surrogate:
        upright = self._frame.axes / np.linalg.norm(self._frame.axes, axis=0)
        return Surrogate(
            self.features(self.routes), self.values, upright, self._tuning, self._noisy
        )

    def to_routes(self, points: np.ndarray) -> np.ndarray:
        routes, ordered = points.copy(), self._ordered
        local = (points[:, ordered] - self._frame.centre) @ self._local_map
        routes[:, ordered] = local.clip(-1e30, 1e30)
        return routes

    def to_points(self, routes: np.ndarray) -> np.ndarray:
        return self._region.snap(self._unsnapped(routes))

    def features(self, routes: np.ndarray) -> np.ndarray:
        """Return what the model sees: another category lies at distance 1."""
        region = self._region
        if isinstance(self._ordered, slice):
            return routes
        columns = [routes[:, region.ordered]]
        for column in np.flatnonzero(~region.ordered):
            cells = np.arange(region.categories[column])
            marks = (routes[:, column, None] == cells) * 1.0 - (self._centre[column] == cells)
            columns.append(marks * np.sqrt(0.5))
        return np.hstack(columns)

    def screen(
        self, routes: np.ndarray, taken: Container[bytes]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the routes as points, as routes again, and whether each may be asked."""
        points = self.to_points(routes)
        routes = self.to_routes(points)
        allowed = np.abs(routes[:, self._ordered]).max(axis=1, initial=0) <= _OUTSIDE
        allowed &= [key not in taken for key in keys_of(points)]
        if self._failure_votes is not None:
            voters, votes = self._failure_votes
            allowed &= _vote_kernel(self.features(routes), voters) @ votes < _FAILURE_CHANCE
        if self._region.margins and allowed.any():
            allowed[allowed] = self._region.feasible(points[allowed])
        return points, routes, allowed

    def scouts(self, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Return routes along which the model falls, in the coordinates that are free to move."""
        region = self._region
        moving = region.ordered & ~self._frozen
        if not moving.any():
            return np.empty((0, region.dimension))
        within = moving[region.ordered]
        gradient, hessian = gradient[within], hessian[np.ix_(within, within)]

        def as_routes(steps: np.ndarray) -> np.ndarray:
            routes = np.tile(np.where(region.ordered, 0, self._centre), (len(steps), 1))
            routes[:, moving] = steps
            return routes

        def margins(steps: np.ndarray) -> np.ndarray:
            points = self._unsnapped(as_routes(steps))
            inside = [(points - region.low)[:, moving], (region.high - points)[:, moving]]
            return np.hstack(
                [*inside, region.margins(region.snap(points))] if region.margins else inside
            )

        steps = newton_steps(gradient, hessian)
        on_face = ((self._centre == region.low) | (self._centre == region.high))[moving].any()
        if region.margins or on_face:
            steps = np.vstack([steps, constrained_steps(gradient, hessian, margins)])
        return as_routes(steps)

    def turn(
        self, model: Surrogate, gradient: np.ndarray, hessian: np.ndarray, coarse: np.ndarray
    ) -> np.ndarray | None:
        """Return the log of the stretch that fits the domain to the model a little better."""
        fine = ~coarse[self._region.ordered]
        if fine.sum() < 2:
            return None
        block, turn = np.ix_(fine, fine), np.zeros_like(hessian)
        rate = min(_CURVATURE_TURN * (self._region.dimension / 5) ** -0.9, 1)
        turn[block] = rate * curvature_turn(hessian[block], gradient[fine])
        turn[block] += _LIKELIHOOD_TURN * likelihood_turn(model.metric_gradient()[block])
        return turn / 4 if self._noisy else turn

    def _unsnapped(self, routes: np.ndarray) -> np.ndarray:
        points, ordered = routes.copy(), self._ordered
        points[:, ordered] = self._frame.to_points(routes[:, ordered])
        points[:, self._frozen] = self._centre[self._frozen]
        return points


def _vote_kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = np.clip(first, -100, 100), np.clip(second, -100, 100)
    return 1 + first @ second.T + matern(distances(first, second) * 3)


def _fit_votes(points: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a kernel regression of failure, which learns where its edge runs."""
    kernel = _vote_kernel(points, points) + 0.03 * np.eye(len(points))
    return points, solve(kernel, failed.astype(float), assume_a="sym")
