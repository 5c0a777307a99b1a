"""A box in which the posterior is searched, and ways to make promising points there."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from araco_opt._models.algebra import TINY
from araco_opt._space.sampling import Sampler
from araco_opt._space.search_space import SearchSpace, keys_of
from araco_opt._strategies.guided.regions.box import AlignedBox, SearchBox
from araco_opt._strategies.noisy.judge import Judge, allowed
from araco_opt._strategies.noisy.settings import REGION

_DIFFERENCE = 1e-4  # the step of a finite difference, in the scales of a descent
_SHORTENINGS = np.array([[1], [0.99], [0.9], [0.6], [0.3]])  # a step to an edge may be over it
_SPARE_MARGIN = 1.02  # a descent aims so many times the margin, which it may fall short of
_DRAWS = 20  # times as many random points as are wanted, at most
_WHOLE_STEPS = 0.3  # the chance that a short move of a whole number is made a whole step


def box_around(space: SearchSpace, best: np.ndarray) -> AlignedBox:
    """Return the first box, and beyond the best point as far as it has come."""
    first = SearchBox(space).first
    reach = np.maximum(REGION.reach * space.units, REGION.travel * np.abs(best - space.middle))
    reach = np.maximum(reach, space.steps(best))
    low, high = np.minimum(first.low, best - reach), np.maximum(first.high, best + reach)
    return AlignedBox.within_bounds(space, low, high)


def clear_of_bounds(space: SearchSpace, box: AlignedBox, best: np.ndarray) -> AlignedBox:
    """Simulators often blow up on a bound, so a box reaches one only as the best points do."""
    (most, share), usual = REGION.clearance, np.median(best, axis=0)
    gaps = share * np.array([usual - space.low, space.high - usual]) - REGION.on_bound * space.units
    gaps = gaps.clip(0, most * space.units) * ~space.whole
    return AlignedBox(*np.clip(box, space.low + gaps[0], space.high - gaps[1]))


class Region:
    """Its methods return points that may be asked, and so may return fewer than were wanted."""

    def __init__(self, space: SearchSpace, box: AlignedBox, rng: np.random.Generator) -> None:
        self.box, self._space, self._rng = box, space, rng

    def anywhere(self, count: int) -> np.ndarray:
        space, shares = self._space, self._rng.random((count, self._space.dimension))
        within = self.box.low + shares * 2 * self.box.half
        return allowed(space, np.where(space.ordered, within, np.floor(shares * space.categories)))

    def scattered(self, count: int, least: int, known: np.ndarray) -> np.ndarray:
        """Return up to `count` distinct points from all over, however small the feasible share.

        Where drawing at random gives too few, the `least` are sought from the constraints' margins
        and from feasible points that are `known`. That is slow, and may lead out of the box.
        """
        points = known[:0]
        for _ in range(_DRAWS):
            points = np.unique(np.vstack([points, self.anywhere(count)]), axis=0)
            if len(points) >= count:
                break
        if len(points) < least:
            sampler = Sampler(self._space, self._rng, *self.box, np.vstack([known, points]))
            points = np.vstack([points, sampler.scatter(least - len(points), set(keys_of(points)))])
        return self._rng.permutation(points)[:count]

    def mutations(self, parents: np.ndarray, count: int) -> np.ndarray:
        """Change a few or many variables of each, by a little or by a lot."""
        space, rng = self._space, self._rng
        base = parents[rng.integers(len(parents), size=count)]
        moves = rng.normal(size=base.shape) * self._lengths(REGION.mutations, count)
        least = space.steps(parents[0]) * space.whole * (rng.random(base.shape) < _WHOLE_STEPS)
        moved = (base + np.sign(moves) * np.maximum(np.abs(moves), least)).clip(*self.box)
        moved = np.where(space.ordered, moved, np.floor(rng.random(base.shape) * space.categories))
        changes = rng.random(base.shape) < space.dimension ** -rng.random((count, 1))
        return allowed(space, np.where(changes, moved, base))

    def probes(self, centre: np.ndarray, count: int) -> np.ndarray:
        """Move every ordered variable up or down by the same share, which shows slopes best."""
        signs = self._rng.choice([-1, 1], (count, len(centre)))
        moved = (centre + signs * self._lengths(REGION.probes, count)).clip(*self.box)
        return allowed(self._space, np.where(self._space.ordered, moved, centre))

    def descent(
        self,
        start: np.ndarray,
        scales: np.ndarray,
        judged: Callable[[np.ndarray], np.ndarray],
        steps: int,
    ) -> np.ndarray:
        """Return points on the way to the best one. The end is first.

        `judged` gives a column with the loss, and others that must be >= 0, all of about size 1. A
        variable whose scale is 0 stays as it is.
        """
        space, (low, high) = self._space, self.box
        free = space.ordered & (scales > 0) & space.active(start)
        if not free.any():
            return start[None]
        scales, known = scales[free], {}
        offsets = _DIFFERENCE * np.vstack([np.zeros(len(scales)), np.eye(len(scales))])

        def moved(moves: np.ndarray) -> np.ndarray:
            points = np.repeat(start[None], len(moves), axis=0)
            points[:, free] += moves * scales
            return points

        def at(move: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the loss and then the constraints, and a row of derivatives for each."""
            if (key := move.tobytes()) not in known:
                is_over = (moved(move[None] + _DIFFERENCE) > space.high)[0, free]
                sides = np.where(is_over, -1, 1)
                values = judged(points := moved(move + sides * offsets))
                if space.margins:
                    values = np.hstack([values, space.margins(points.clip(space.low, space.high))])
                derivatives = np.ascontiguousarray((values[1:] - values[0]).T) * sides / _DIFFERENCE
                known[key] = values[0], derivatives
            return known[key]

        limits = {"type": "ineq", "fun": lambda u: at(u)[0][1:], "jac": lambda u: at(u)[1][1:]}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            found = minimize(
                lambda u: (at(u)[0][0], at(u)[1][0].copy()),
                offsets.sum(axis=0),  # off the start, at which the mean of a called point may jump
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([low - start, high - start])[free] / scales[:, None],
                constraints=limits if len(at(offsets[0])[0]) > 1 else (),
                options={"maxiter": steps, "ftol": 1e-7},
            )
        return allowed(space, moved(np.nan_to_num(found.x) * _SHORTENINGS))

    def _lengths(self, shares: tuple[float, float], count: int) -> np.ndarray:
        shortest, longest = shares
        return self.box.half * shortest * (longest / shortest) ** self._rng.random((count, 1))


def safe_descent(
    region: Region, judge: Judge, start: np.ndarray, beta: float, steps: int
) -> np.ndarray:
    """Return points on the way to the best safe one, with β errors added."""
    posterior, scales = judge.posterior, region.box.half.copy()
    ordered = judge.space.ordered
    scales[ordered] = np.minimum(posterior.survey.scaling.scales, scales[ordered])
    sizes = np.hstack([model.scale for model in posterior.models]) + TINY
    slopes = judge.losses(posterior.at(start[None])).slopes[0]
    loss_size = np.hypot.reduce(slopes * sizes[: judge.first], initial=TINY)
    is_limited = np.isfinite([judge.low, judge.high]).any(axis=0)

    def judged(points: np.ndarray) -> np.ndarray:
        estimate = posterior.at(points)
        value, deviation, _ = judge.losses(estimate)
        kept = _SPARE_MARGIN * judge.margin * estimate.deviation[:, judge.first :]
        slack = (judge.slack(estimate) - kept) / sizes[judge.first :]
        return np.column_stack([(value + beta * deviation) / loss_size, slack[:, is_limited]])

    return region.descent(start, scales, judged, steps)
