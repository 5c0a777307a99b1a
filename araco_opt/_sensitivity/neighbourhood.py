"""The calls around an answer, and the outputs' derivatives there."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.estimate import posterior_of
from araco_opt._models.algebra import TINY
from araco_opt._posterior.derivatives import Derivatives, exact_derivatives, noisy_derivatives
from araco_opt._trials.history import Answer, History, Uncertainty

# Beyond these, a fit would take seconds.
_MOST_CALLS, _MOST_VARIABLES, _MOST_RESIDUALS, _MOST_LIMITED = 1000, 60, 500, 200
_FAR = 1e-2  # Nearer calls show the slope at the answer, and not a typical one.
_WIDE = 100  # A range that is more than so many times a value says nothing of that value's scale.
_RESOLVED = 10  # A value differs from 0 if it is so many times the scatter of the nearest calls.
_LEAST_MAGNITUDE = 1e-6  # A value of 0 has no scale of its own, and gets this share of its unit.


class Neighbourhood:
    """Only the p real variables that are searched can change by a little, so only they count.

    Lengths are in `units`: half a starting range, unless the answer lies far from that range, or
    is tiny within it. The columns are the objective's `own`, and then the limited ones.

    Attributes
    ----------
    magnitudes : for each of the p, the size of the answer's value in units, up to 1.
    rates : (variables, p), how much the user's values change with each unit.
    offsets, outputs : the calls that have the answer's integers and choices, from the nearest on.
    here, stderr : the columns at the answer, and their standard errors.
    names, low, high : the output of each limited column, and its limits.
    smooth : the limited columns that have derivatives, which follow those of the objective.
    """

    def __init__(self, answer: Answer, history: History, engine: Engine) -> None:
        self.space, self.row, self.goal = engine.space, answer.row, engine.settings.goal
        self.sign, self.is_noisy = engine.settings.sign, bool(engine.settings.noisy)
        self.squares, trials = bool(self.goal and self.goal.squares), history.trials
        rows = np.flatnonzero(trials.supports_answer)
        rows = rows[self._place(self.space.to_coordinates(trials.rows[rows]))]
        here, outputs = np.array([answer.value]), trials.values[rows]
        self.names, self.low, self.high = np.empty((3, 0))
        if (goal := self.goal) and answer.outputs:
            here = goal.to_columns(answer.outputs)
            outputs = np.array(list(map(goal.to_columns, trials.outputs[rows])))
            sizes = [np.size(answer.outputs[name]) for name in goal.limits]
            self.names = np.array(list(goal.limits)).repeat(np.array(sizes, dtype=int))
            self.low, self.high = goal.column_limits(answer.outputs)
        is_known, first = ~np.isnan(here), len(here) - len(self.names)  # Gaps have NaN.
        self.names, self.low, self.high = (
            each[is_known[first:]] for each in (self.names, self.low, self.high)
        )
        self.own = self.residual_count = int(is_known[:first].sum())
        self.here, self.outputs = here[is_known], outputs.reshape(-1, len(here))[:, is_known]
        self.stderr, self.derivatives = 0 * self.here, None
        if not (0 < len(self.units) <= _MOST_VARIABLES and len(rows) > len(self.units) + 1):
            return
        self.smooth = self._nearest_smooth()
        if not self.is_noisy:
            self.derivatives = self._exact()
        elif answer.uncertainty:
            self.derivatives = self._noisy(answer.uncertainty, history, engine.encoder, is_known)

    @property
    def losses(self) -> np.ndarray:
        own = self.outputs[:, : self.own]
        return np.asarray((own**2).sum(axis=1) if self.squares else self.sign * own[:, 0])

    @property
    def margins(self) -> np.ndarray:
        """Of the limited columns, (2, columns): from their lower limits, and their upper ones."""
        here = self.here[self.own :]
        margins = np.array([here - self.low, self.high - here]).clip(0)
        return np.where(self.low < self.high, margins, 0)

    def loss_slope_within(self, reach: np.ndarray | float) -> float:
        """Return the loss's median slope toward the calls within `reach`, or 0 if all are near."""
        lengths = np.linalg.norm(self.offsets, axis=1)
        counts = (lengths >= _FAR) & (np.abs(self.offsets) <= reach).all(axis=1)
        slopes = np.abs(self.losses - self.losses[0])[counts] / lengths[counts]
        return float(np.median(slopes)) if counts.any() else 0.0

    def _typical_slopes(self, outputs: np.ndarray) -> np.ndarray:
        """Return how steeply each column changes toward the farther half of the calls."""
        lengths = np.linalg.norm(self.offsets, axis=1)
        is_far = lengths >= min(max(np.median(lengths), _FAR), lengths.max())
        slopes = np.abs(outputs[is_far] / 2 - outputs[0] / 2) / (lengths[is_far, None] + TINY)
        return np.asarray(2 * np.median(slopes, axis=0))

    def _place(self, points: np.ndarray) -> np.ndarray:
        """Set the frame and the `offsets`, and return which of the points those are."""
        space, search = self.space, self.space.search_space
        self.point = point = space.to_coordinates(self.row[None])[0]
        self._is_real = is_real = ~search.whole & search.active(point)
        alike = np.flatnonzero((points == point)[:, ~is_real].all(axis=1))
        moves = (points[alike] - point)[:, is_real]
        units = np.maximum(search.units, np.abs(point - search.middle) / 10)[is_real]
        order = np.abs(moves / units).max(axis=1, initial=0).argsort(kind="stable")
        # The nearest calls of a long run may all be too near, so a sample of the others is added.
        nearest, others = np.split(order, [_MOST_CALLS // 2])
        order = np.append(nearest, others[:: 1 + 2 * len(others) // _MOST_CALLS])
        sizes = np.where(search.log, np.inf, np.abs(point))[is_real]
        scatter = np.abs(moves[order[: len(units) + 2]]).max(axis=0, initial=0)
        self.units = np.where(sizes > _RESOLVED * scatter, np.minimum(units, _WIDE * sizes), units)
        self.magnitudes = (_WIDE * sizes / self.units).clip(_LEAST_MAGNITUDE, 1)
        self.offsets = (moves[order] / self.units).clip(-1e6, 1e6)
        variables = np.flatnonzero(space.free)[np.flatnonzero(is_real)]
        self.rates = np.eye(len(self.row))[:, variables] * self.units
        self.rates[space.log] *= self.row[space.log, None]
        self.rates[space.dependent] = space.elimination.rates.T @ self.rates
        return alike[order]

    def _nearest_smooth(self) -> np.ndarray:
        """Return the columns that are nearest their limits, and have a slope there.

        One that passes or fails has none, nor has one that is cut off at its limit.
        """
        limited = self.outputs[:, self.own :]
        is_flag = ((limited == limited.min(axis=0)) | (limited == limited.max(axis=0))).all(axis=0)
        is_within = ((self.low < limited) & (limited < self.high)).any(axis=0)
        is_smooth = ~is_flag & (is_within | (self.low == self.high) | self.is_noisy)
        distances = self.margins.min(axis=0) / (self._typical_slopes(limited) + TINY)
        order = distances.argsort(kind="stable")
        return order[is_smooth[order]][:_MOST_LIMITED]

    def _exact(self) -> Derivatives | None:
        if self.own > max(len(self.outputs) + 1, _MOST_RESIDUALS):
            # Very many residuals become fewer with the same inner products, which are all we need.
            residuals, limited = np.hsplit(np.vstack([self.here, self.outputs]), [self.own])
            basis = np.linalg.qr(np.vstack([residuals[0], residuals[1:] - residuals[0]]).T)[0]
            both = np.hstack([residuals @ basis, limited])
            self.here, self.outputs, self.own = both[0], both[1:], basis.shape[1]
            self.stderr = 0 * self.here
        outputs = self.outputs[:, np.append(np.arange(self.own), self.own + self.smooth)]
        slopes = self._typical_slopes(outputs)
        slopes[: self.own] = np.linalg.norm(slopes[: self.own]) or 1
        weights = 1 / np.where(slopes > 0, slopes, np.inf)
        plain = self.own if self.squares else 0
        return exact_derivatives(self.offsets, outputs, weights, self.own, plain)

    def _noisy(
        self, known: Uncertainty, history: History, encoder: Encoder, is_known: np.ndarray
    ) -> Derivatives:
        if not encoder.layout.width:  # The run was made by another engine.
            encoder = Encoder(self.goal, self.sign)
            encoder.note(history.trials)
            encoder.learn(history.trials)
        posterior = posterior_of(known, history, self.space, encoder)
        columns = np.flatnonzero(is_known)
        mean, stderr = posterior.reported(posterior.at(self.point[None]))
        self.here, self.stderr = mean[0, columns], stderr[0, columns]
        axes = np.eye(len(self.point))[self._is_real] * self.units[:, None]
        *found, offsets = noisy_derivatives(posterior, self.point, axes, self.offsets)
        columns = np.append(columns[: self.own], columns[self.own + self.smooth])
        jacobian, errors, hessians = (each[columns] for each in found)
        return Derivatives(jacobian, errors, hessians, offsets)
