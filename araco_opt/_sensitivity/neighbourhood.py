"""The calls around an answer, and the bounds and constraints that it rests on."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from araco_opt._models.algebra import TINY
from araco_opt._models.scaling import FeatureScaling
from araco_opt._posterior.derivatives import Derivatives, derivatives
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer, History

# Beyond these, a fit would take seconds.
_MOST_CALLS, _MOST_VARIABLES, _MOST_RESIDUALS = 1000, 60, 500
_STEP = 1e-6  # of a finite difference
_ON_BOUND, _ON_EDGE = 1e-7, 1e-4  # an answer this near a bound, or a constraint, rests on it
_FAR = 1e-2  # nearer calls show the slope at the answer, and not a typical one


class Neighbourhood:
    """Only the p real variables that are searched can change by a little, so only they count.

    Lengths are in `units`: half a starting range, or more if the answer lies far from that.

    Attributes
    ----------
    columns : the goal's columns at the answer, without the gaps in the residuals.
    names : the output of each column.
    own : how many of them are the objective's. The limited ones follow.
    """

    def __init__(
        self, answer: Answer, history: History, space: Space, goal: Goal, noisy: bool
    ) -> None:
        assert answer.outputs is not None
        self.space, self.row, self.noisy, self.squares = space, answer.row, noisy, goal.squares
        search, self.point = space.search_space, space.to_coordinates(answer.row[None])[0]
        self.is_real = ~search.whole & search.active(self.point)
        units = np.maximum(search.units, np.abs(self.point - search.middle) / 10)
        self.units = units[self.is_real]
        columns, limits = goal.to_columns(answer.outputs), goal.column_limits(answer.outputs)
        first, is_known = len(columns) - len(limits[0]), ~np.isnan(columns)
        sizes = [np.size(answer.outputs[name]) for name in goal.modelled]
        self.columns, self.own = columns[is_known], int(is_known[:first].sum())
        self.names = np.repeat(goal.modelled, sizes)[is_known]
        self.low, self.high = (each[is_known[first:]] for each in limits)
        trials = history.trials
        rows = np.flatnonzero(trials.supports_answer)
        points = space.to_coordinates(trials.rows[rows])
        is_alike = (points == self.point)[:, ~self.is_real].all(axis=1)
        scaling = FeatureScaling(search, self.point, units[search.ordered])
        rows, offsets = rows[is_alike], scaling.to_routes(points[is_alike])[:, self.is_real]
        nearest = np.abs(offsets).max(axis=1, initial=0).argsort(kind="stable")[:_MOST_CALLS]
        self.offsets = offsets[nearest].clip(-1e6, 1e6)
        outputs = list(map(goal.to_columns, trials.outputs[rows[nearest]]))
        self.outputs = np.reshape(outputs, (len(nearest), len(columns)))[:, is_known]

    @cached_property
    def bound_sides(self) -> np.ndarray:
        """For each variable, 1 on its lower bound, -1 on its upper one, and else 0."""
        search, real = self.space.search_space, self.is_real
        gaps = np.array([self.point - search.low, search.high - self.point])[:, real]
        on_low, on_high = gaps <= _ON_BOUND * self.units
        return on_low.astype(int) - on_high

    @cached_property
    def edges(self) -> np.ndarray:
        """Inward normals (k, p) of the bounds and cheap constraints that the answer rests on."""
        normals = np.diag(self.bound_sides.astype(float))[self.bound_sides != 0]
        if (margins := self.space.search_space.margins) is None:
            return normals
        here, *moved = margins(np.vstack([self.point, self.nudged]))
        slopes = (np.reshape(moved, (-1, len(here))) - here).T / self.nudges
        lengths = np.linalg.norm(slopes, axis=1)
        rests = np.isfinite(lengths) & (lengths > 0) & (here <= _ON_EDGE * lengths)
        return np.vstack([normals, slopes[rests] / lengths[rests, None]])

    @cached_property
    def nudges(self) -> np.ndarray:
        """A small step for each variable, which stays within the bounds."""
        room = (self.space.search_space.high - self.point)[self.is_real] / self.units
        return np.where(room < _STEP, -_STEP, _STEP)

    @property
    def nudged(self) -> np.ndarray:
        """The answer's coordinates after each of the `nudges`."""
        axes = np.eye(len(self.point))[self.is_real]
        return self.point + axes * (self.nudges * self.units)[:, None]

    def derivatives(
        self, outputs: np.ndarray, weights: np.ndarray, plain: int
    ) -> Derivatives | None:
        """`outputs` has columns that were made from the calls' own."""
        if not (len(outputs) and 0 < len(self.units) <= _MOST_VARIABLES):
            return None
        return derivatives(self.offsets, outputs, weights, self.noisy, plain)

    def typical_slopes(self, outputs: np.ndarray) -> np.ndarray:
        """Return how steeply each column changes toward the farther half of the calls."""
        lengths = np.linalg.norm(self.offsets, axis=1)
        is_far = lengths >= min(max(np.median(lengths), _FAR), lengths.max())
        slopes = np.abs(outputs[is_far] / 2 - outputs[0] / 2) / (lengths[is_far, None] + TINY)
        return np.asarray(2 * np.median(slopes, axis=0))

    def compressed_objective(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its columns at the answer and in the calls. Very many residuals become fewer.

        Their inner products, which are all that least squares needs, stay the same.
        """
        both = np.vstack([self.columns, self.outputs])[:, : self.own]
        if both.shape[1] > max(len(both), _MOST_RESIDUALS):
            both = both @ np.linalg.qr(np.vstack([both[0], both[1:] - both[0]]).T)[0]
        return both[0], both[1:]
