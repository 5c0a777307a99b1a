"""Choose a descent's next points: fit the model, and let the colony walk on it."""

from __future__ import annotations

import math
from collections.abc import Container, MutableMapping
from dataclasses import dataclass

import numpy as np

from araco_opt._colony.surrogate import Surrogate, distances
from araco_opt._colony.walk import Colony
from araco_opt._space.region import Region
from araco_opt._strategies.guided.descent import Descent, pace
from araco_opt._strategies.guided.neighbourhood import Neighbourhood

_OPTIMISM, _OPTIMISM_AFTER_FAILURE = 1.1, 2.2  # standard deviations
_LEAST_STEP, _LEAST_GAP_IN_BATCH, _LEAST_NOISY_STEP = 0.01, 0.05, 0.3
_MOST_EXPECTED = 64  # points in flight that the model takes into account
_FAINT, _CLEAR = 3, 6  # the signal across the domain, in standard deviations of the noise


@dataclass
class Chooser:
    region: Region
    colony: Colony
    rng: np.random.Generator
    noisy: bool
    uses_surrogate: bool
    turns: bool

    def choose(
        self,
        descent: Descent,
        archive: np.ndarray,
        count: int,
        pending: np.ndarray,
        taken: MutableMapping[bytes, None],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return up to `count` points, and the pheromone that the ants started from.

        What the model advises for the domain is left in `descent`, for when results arrive.
        """
        coarse = descent.coarse(self.region)
        freeze = coarse.any() and not coarse.all() and self.rng.random() > descent.switch_chance
        near = Neighbourhood(self.region, descent, archive, coarse & freeze, self.noisy)
        descent.pool, descent.turn = near.pool, None
        model, scouts = None, np.empty((0, self.region.dimension))
        busy = near.features(near.to_routes(pending[-_MOST_EXPECTED:]))
        if self.uses_surrogate and not near.is_flat:
            model = near.fit()
            descent.tunings[int(freeze)] = model.tuning
            gradient, hessian = model.derivatives()
            scouts = near.scouts(gradient, hessian)
            if self.turns:
                descent.turn = near.turn(model, gradient, hessian, coarse)
            if self.noisy:
                self._steer_by_model(descent, near, model, scouts)
            for features in busy:
                model.expect(features)
        chosen: list[np.ndarray] = []
        for _ in range(min(count, _MOST_EXPECTED)):
            optimism = _OPTIMISM_AFTER_FAILURE if descent.failures or len(busy) else _OPTIMISM
            if (point := self._walk(near, model, optimism, scouts, busy, taken)) is None:
                break
            chosen.append(point)
            taken[point.tobytes()] = None
            if len(chosen) < count:
                busy = np.vstack([busy, near.features(near.to_routes(point[None]))])
                if model is not None:
                    model.expect(busy[-1])
        points = np.reshape(chosen, (-1, self.region.dimension))
        return points, self.colony.first_pheromone(near.routes)

    def recommend(self, descent: Descent, archive: np.ndarray) -> tuple[np.ndarray, float] | None:
        """Return the model's best point and its value there, without changing anything."""
        nothing = np.zeros(self.region.dimension, dtype=bool)
        near = Neighbourhood(self.region, descent, archive, nothing, self.noisy)
        if near.is_flat:
            return None
        model = near.fit()
        point, _, mean = _safest(near, model, near.scouts(*model.derivatives()))
        return None if point is None else (point, model.unwarped(mean))

    def _walk(
        self,
        near: Neighbourhood,
        model: Surrogate | None,
        optimism: float,
        scouts: np.ndarray,
        busy: np.ndarray,
        taken: Container[bytes],
    ) -> np.ndarray | None:
        """Walk on the model's lower confidence bound, and return the best point, if any."""
        diagonal = math.sqrt(self.region.dimension)
        least_step = _LEAST_NOISY_STEP * self.rng.random() * 2 if self.noisy else _LEAST_STEP

        def score(routes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points, routes, allowed = near.screen(routes, () if self.noisy else taken)
            features = near.features(routes)
            if model is None:  # the first route that may be asked wins
                scores = np.zeros(len(routes))
            else:
                mean, deviation = model.predict(features)
                scores = mean - optimism * deviation
            allowed &= np.linalg.norm(features, axis=1) >= least_step * diagonal
            if len(busy):
                allowed &= distances(features, busy).min(axis=1) >= _LEAST_GAP_IN_BATCH * diagonal
            return points, routes, np.where(allowed & np.isfinite(scores), scores, np.inf)

        return self.colony.walk(score, near.routes, scouts, self.rng)

    def _steer_by_model(
        self, descent: Descent, near: Neighbourhood, model: Surrogate, scouts: np.ndarray
    ) -> None:
        """Under noise, centre on the model's best, and keep the signal a few times the noise."""
        pheromone, origin = self.colony.first_pheromone(near.routes), np.zeros(len(descent.centre))
        spread = self.colony.sample(pheromone, origin, 1.0, self.rng)
        point, route, mean = _safest(near, model, np.vstack([spread, scouts]))
        typical = np.median(model.predict(near.features(near.screen(spread, ())[1]))[0])
        clarity = (typical - mean) / max(model.noise(mean), 1e-100)
        at_edge = np.abs(route[self.region.ordered]).max(initial=0) > 0.7
        is_wide = np.abs(descent.frame.axes).max(initial=0) > 1
        if clarity < _FAINT:
            change = -0.03 if is_wide else 0.07
        else:
            change = 0.25 if at_edge else -0.15 if clarity > _CLEAR else 0
        descent.noisy_centre, descent.noisy_resize = point, change * pace(self.region.dimension)


def _safest(
    near: Neighbourhood, model: Surrogate, routes: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray, float]:
    """Return the point, route and mean that the model is surest is good."""
    points, routes, allowed = near.screen(np.vstack([routes, near.routes]), ())
    mean, deviation = model.predict(near.features(routes))
    best = np.where(allowed, mean + deviation, np.inf).argmin()
    return points[best] if allowed[best] else None, routes[best], float(mean[best])
