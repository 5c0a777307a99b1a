"""SQP steps for several workers: steps of several lengths, and the gradient where they will land.

Each part is left out if pending points have already covered it. So workers that ask one at a time
get the same mix as one batch does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._strategies.guided.settings import SQP_BATCH
from araco_opt._strategies.guided.surrogates.sqp import SqpSurrogate


class SqpBatch:
    """A `Picker`. `fit_scaled` gives the `main` surrogate for so many times its radius."""

    def __init__(self, main: SqpSurrogate, fit_scaled: Callable[[float], SqpSurrogate]) -> None:
        self._main, self._fit_scaled = main, fit_scaled
        self._pending = np.empty((0, main.context.space.dimension))
        self._plan: Iterator[np.ndarray | None] | None = None

    def condition_on(self, points: np.ndarray) -> None:
        self._pending = np.vstack([self._pending, points])
        self._main.condition_on(points)

    def pick(self, taken: Taken) -> np.ndarray | None:
        if (point := self._main.due_geometry_step(taken)) is not None:
            return point
        self._plan = self._plan or self._points(taken)
        return next((point for point in self._plan if point is not None), None)

    def _points(self, taken: Taken) -> Iterator[np.ndarray | None]:
        """Yield the points from the most useful on, with None for one that is not needed."""
        main, count = self._main, int(self._main.model.continuous.sum())
        if not main.gain:
            for _ in range(count - len(self._pending) or 1):
                yield main.pick(taken)
            return
        length = main.length(main.step.route)
        factors = SQP_BATCH.at_edge if length > SQP_BATCH.edge else SQP_BATCH.inside
        early = max(main.context.workers - count - 1, main.context.workers // SQP_BATCH.step_every)
        others = []
        yield self._step(main, taken)
        for number, factor in enumerate(factors):
            if number == early:
                yield from self._surround(main, taken, 1)
            others.append(self._fit_scaled(factor * max(length, SQP_BATCH.least_length)))
            yield self._step(others[-1], taken)
        for surrogate in (main, *others[: SQP_BATCH.surrounded]):
            yield from self._surround(surrogate, taken, 1)
        yield from self._surround(main, taken, SQP_BATCH.layers)
        if not len(self._pending):
            yield main.pick(taken)

    def _step(self, surrogate: SqpSurrogate, taken: Taken) -> np.ndarray | None:
        """Return a surrogate's step, unless it is pending. The main one's merit is to judge it."""
        main, offsets = self._main, self._offsets(surrogate)
        gap = SQP_BATCH.same_step * surrogate.length(surrogate.step.route)
        if not surrogate.gain or (np.linalg.norm(offsets, axis=1) < gap).any():
            return None
        if (point := surrogate.merit_step(taken, 0)) is not None and surrogate is not main:
            route, merit = main.transform.to_routes(point[None])[0], main.step.merit
            gain, length = main.model.gain(merit, route), main.length(route)
            main.picked.append(replace(surrogate.picked[-1], merit=merit, gain=gain, length=length))
        return point

    def _surround(
        self, surrogate: SqpSurrogate, taken: Taken, layers: int
    ) -> Iterator[np.ndarray | None]:
        """Yield points around a step until so many `layers` of them span every direction."""
        route, count = surrogate.step.route, int(surrogate.model.continuous.sum())
        if not surrogate.gain:
            return
        spacing = SQP_BATCH.spacing * max(surrogate.length(route), SQP_BATCH.least_length)
        for _ in range(layers * count):
            offsets = self._offsets(surrogate) / spacing
            offsets = offsets[np.linalg.norm(offsets, axis=1) < SQP_BATCH.near]
            if len(offsets) > layers * count:
                return
            prior = surrogate.model.gradient_covariance()
            prior = prior / np.abs(prior).max() + SQP_BATCH.prior_floor * np.eye(count)
            precision = np.linalg.pinv(prior, hermitian=True)
            covariance = np.linalg.inv(SQP_BATCH.prior_weight * precision + offsets.T @ offsets)
            surrogate.optimizer.pending = surrogate.transform.features_of(self._pending)
            yield surrogate.geometry_step(route, spacing, taken, covariance)

    def _offsets(self, surrogate: SqpSurrogate) -> np.ndarray:
        """Return where the pending points lie from a surrogate's step, in its radii."""
        routes = surrogate.transform.to_routes(self._pending)
        return np.asarray((routes - surrogate.step.route)[:, surrogate.model.continuous])
