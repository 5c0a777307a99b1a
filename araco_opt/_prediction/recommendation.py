"""The best point by a model, for a question that the run itself did not ask."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.subsearch import has_values
from araco_opt._fronts import is_nondominated, signs_of, typical_extent
from araco_opt._models.algebra import TINY
from araco_opt._prediction.predictor import Limits, Predictor
from araco_opt._space.search_space import is_among
from araco_opt._space.space import Space
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.noisy.judge import allowed
from araco_opt._strategies.noisy.region import Region
from araco_opt._trials.layout import EQUALITY_TOLERANCE

_CANDIDATES, _FEWEST_CANDIDATES, _MUTATIONS = 500, 10, 150
_STARTS = 3, 1, 1  # In each round, descents start from so many of the best points.
_DESCENT_STEPS = 20
_SLACK = 0.25  # A fixed value may lie beyond those of the calls by this share of their range.
_SPARE = 1e-7  # A descent aims within a limit by this share of its size.
_TIE_BREAK = 1e-3  # the weight of several objectives' sum beside their worst


class Recommender:
    """It stays within the ranges of the calls, and counts each prediction as one error worse.

    So it goes only where the model knows enough. Where no point meets the limits with that
    `caution`, the predictions themselves must meet them. `space` has the constraints and the fixed
    values.
    """

    def __init__(self, predictor: Predictor, space: Space, limits: Limits) -> None:
        self._predictor, self._space, self._limits = predictor, space, limits
        calls, search = predictor.calls, space.search_space
        self._rows = calls.trials.rows[calls.worked & ~calls.evidence.offsets.any(axis=1)]
        self._rows = self._rows if len(self._rows) else calls.space.resting[None]
        self._called = space.to_coordinates(self._rows)
        box = AlignedBox.within_bounds(search, self._called.min(axis=0), self._called.max(axis=0))
        self._region, self._caution = Region(search, box, np.random.default_rng(0)), 1.0
        self._best_chance = 1.0
        goal, sign = calls.goal, calls.record.settings.sign
        self._signs = signs_of(goal.directions) if goal and goal.directions else np.array([sign])
        self._aim = np.zeros(len(self._signs)), np.ones(len(self._signs))

    def best(self) -> tuple[np.ndarray, bool] | None:
        """Return a row and whether it meets the limits, or None if the calls support no point."""
        search = self._space.search_space
        if (self._region.box.half < 0).any():  # the bounds have left all calls behind
            return None
        called = allowed(search, self._called[-_CANDIDATES:])
        drawn = self._region.scattered(_CANDIDATES, _FEWEST_CANDIDATES, called)
        if not len(points := self._supported(np.vstack([called, drawn]))):
            return None
        # Calls that worked are sure to work again, and so do not show how often others fail.
        near = self._supported(self._region.mutations(points, _CANDIDATES))
        new = near[~is_among(near, self._called)]
        if len(new):
            self._best_chance = self._predictor.chance_of_working(self._space.to_rows(new)).max()
        for self._caution in 1.0, 0.0:
            self._aim_at(points)
            best = self._improved(points)
            if is_met := bool((self._slacks(self._space.to_rows(best[None])) >= 0).all()):
                break
        row = self._space.to_rows(best[None])[0]
        # A row that was called is kept to the last bit, which its coordinates may not give back.
        has_fixed = has_values(self._space, self._rows, self._space.fixed)
        same = (self._called == best).all(axis=1) & has_fixed
        return self._rows[same][0] if same.any() else row, is_met

    def _improved(self, points: np.ndarray) -> np.ndarray:
        region, points = self._region, self._finalists(points)
        scales = np.where(self._space.search_space.whole, 0, region.box.half)
        for starts in _STARTS:
            ahead = [
                region.descent(x, scales, self._judged, _DESCENT_STEPS) for x in points[:starts]
            ]
            points = self._finalists(self._supported(np.vstack([points, *ahead])))
            mutations = self._supported(region.mutations(points, _MUTATIONS))
            points = self._finalists(np.vstack([points, mutations]))
        return np.asarray(points[0])

    def _supported(self, points: np.ndarray) -> np.ndarray:
        search, (low, high) = self._space.search_space, self._region.box
        is_outside = ((points < low) | (points > high)) & search.ordered & search.active(points)
        rows, predictor = self._space.to_rows(points), self._predictor
        is_covered = predictor.coverage.holds(predictor.space.to_coordinates(rows), _SLACK)
        has_fixed = self._space.conditions.active(rows)[:, list(self._space.fixed)].all(axis=1)
        return points[is_covered & has_fixed & ~is_outside.any(axis=1)]

    def _finalists(self, points: np.ndarray) -> np.ndarray:
        points = np.unique(points, axis=0)
        judged = self._judged(points)
        misses = np.maximum(-judged[:, 1:] - _SPARE, 0).sum(axis=1)
        return points[np.lexsort((judged[:, 0], misses))[: max(_STARTS)]]

    def _aim_at(self, points: np.ndarray) -> None:
        """Scale the losses. Of several objectives, the front's balanced member is then the best."""
        rows = self._space.to_rows(points)
        losses, is_met = self._losses(rows), (self._slacks(rows) >= 0).all(axis=1)
        if len(self._signs) > 1:
            losses = losses[is_met] if is_met.any() else losses
            losses = losses[is_nondominated(losses)]
        self._aim = typical_extent(losses)

    def _judged(self, points: np.ndarray) -> np.ndarray:
        """Return a column with the loss, and others that are >= 0 where the limits are met."""
        rows, (ideal, spans) = self._space.to_rows(points), self._aim
        shares = (self._losses(rows) - ideal) / spans
        loss = shares.max(axis=1) + _TIE_BREAK * shares.sum(axis=1)
        return np.column_stack([loss, self._slacks(rows) - _SPARE])

    def _losses(self, rows: np.ndarray) -> np.ndarray:
        calls = self._predictor.calls
        beliefs = [self._predictor.belief(rows, name) for name in calls.objectives]
        values = np.hstack([belief.value for belief in beliefs])
        errors = np.hstack([belief.error for belief in beliefs])
        if calls.goal and calls.goal.squares:
            lengths = [np.hypot.reduce(each, axis=1, initial=0) for each in (values, errors)]
            return np.asarray((lengths[0] + lengths[1])[:, None] ** 2)
        return np.asarray(self._signs * values + errors)

    def _slacks(self, rows: np.ndarray) -> np.ndarray:
        predictor = self._predictor
        least_chance = 0.8 if self._caution else 0.5
        slacks = [
            predictor.chance_of_working(rows)[:, None] - least_chance * self._best_chance,
            predictor.chances_of_flags(rows, self._limits) - least_chance,
        ]
        for name, (low, high) in predictor.smooth_limits(self._limits).items():
            belief, known = predictor.belief(rows, name), predictor.calls.columns(name).values
            size = np.nanmax(known) - np.nanmin(known) + TINY
            margin = np.minimum(self._caution * belief.error, (high - low) / 4)
            if low == high:
                margin -= predictor.tolerance(name, low)
                size = predictor.tolerance(name, low) / EQUALITY_TOLERANCE
            for end, side in (low, 1), (high, -1):
                if np.isfinite(end):
                    slacks.append((side * (belief.value - end) - margin) / size)
        return np.hstack(slacks)
