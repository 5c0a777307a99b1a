"""The posterior of a run's named outputs, at rows. Each is fitted when it is first needed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np

from araco_opt._posterior.belief import Belief
from araco_opt._posterior.evidence import only_pass_or_fail
from araco_opt._posterior.exact_model import ExactModel
from araco_opt._posterior.frame import Frame
from araco_opt._posterior.output_model import OutputModel, tuned_model
from araco_opt._posterior.survey import Survey
from araco_opt._prediction.calls import ModelledCalls
from araco_opt._prediction.coverage import Coverage
from araco_opt._strategies.noisy.settings import ANSWER
from araco_opt._trials.layout import OutputLayout
from araco_opt._words import suggestion

Limits = Mapping[str, tuple[float, float]]

FEWEST_CALLS = 5
# An output that never varied stays so for this share beyond the calls' ranges.
_CONSTANT_WITHIN = 0.5


class Predictor:
    """What it returns of an output has a column for each element that calls have given."""

    def __init__(self, calls: ModelledCalls) -> None:
        self.calls, self.space = calls, calls.space
        self._models: dict[Hashable, ExactModel | OutputModel] = {}

    def require(self, name: object) -> None:
        """Refuse a name that is no output with enough calls."""
        names = self.calls.names
        if not isinstance(name, str) or name not in names:
            raise ValueError(
                f"The calls have no numeric output {name!r}. They have {names}."
                + suggestion(str(name), names)
            )
        if (count := self.calls.columns(name).is_known.sum()) < FEWEST_CALLS:
            raise ValueError(
                f"A model needs at least {FEWEST_CALLS} calls that gave {name!r}, but has {count}."
            )

    def model(self, name: str) -> ExactModel | OutputModel:
        if name not in self._models:
            values, stderr, *_ = self.calls.columns(name)
            ends = np.array(self.calls.limits.get(name, (np.nan, np.nan)))
            self._models[name] = self._fit(values, stderr, ends[np.isfinite(ends)], False)
        return self._models[name]

    def value(self, rows: np.ndarray, name: str) -> np.ndarray:
        return self.model(name).value(self.space.to_coordinates(rows))

    def belief(self, rows: np.ndarray, name: str) -> Belief:
        columns = self.calls.columns(name)
        return self._belief(self.model(name), rows, columns.values[columns.is_known])

    def objective(self, rows: np.ndarray) -> np.ndarray:
        """Return a column for each objective."""
        return self.as_objective([self.value(rows, name) for name in self.calls.objectives])

    def as_objective(self, outputs: list[np.ndarray]) -> np.ndarray:
        values, goal = np.hstack(outputs), self.calls.goal
        return np.square(values).sum(axis=1, keepdims=True) if goal and goal.squares else values

    def objective_interval(self, rows: np.ndarray, confidence: float) -> np.ndarray:
        """Return its two ends. For a sum of squares, the residuals may all err together."""
        beliefs = [self.belief(rows, name) for name in self.calls.objectives]
        ends = np.concatenate([belief.interval(confidence) for belief in beliefs], axis=2)
        if not (self.calls.goal and self.calls.goal.squares):
            return ends
        nearest, farthest = np.clip(0, *ends), np.abs(ends).max(axis=0)
        return np.array([self.as_objective([nearest]), self.as_objective([farthest])])

    def smooth_limits(self, limits: Limits) -> Limits:
        """Return the limits without those on outputs that can only pass or fail."""
        return {name: ends for name, ends in limits.items() if not self._is_flag(name, *ends)}

    def chance_of_working(self, rows: np.ndarray) -> np.ndarray:
        failed = self.calls.evidence.calls.failed
        if not failed.any():
            return np.ones(len(rows))
        return self._chance_of_none(rows, failed.astype(float))

    def chances_of_flags(self, rows: np.ndarray, limits: Limits) -> np.ndarray:
        """Return a column for each limit that is not smooth, with the chance that it is met."""
        chances = []
        for name in sorted(limits.keys() - self.smooth_limits(limits).keys()):
            columns, (low, high) = self.calls.columns(name), limits[name]
            misses = ((columns.values < low) | (columns.values > high)).any(axis=1)
            chances.append(self._chance_of_none(rows, np.where(columns.is_known, misses, np.nan)))
        return np.reshape(chances, (len(chances), len(rows))).T

    def chance_of_passing(self, rows: np.ndarray, limits: Limits) -> np.ndarray:
        """Return the chance that a call works, and meets the limits that are not smooth."""
        return self.chance_of_working(rows) * self.chances_of_flags(rows, limits).prod(axis=1)

    def feasible_probability(self, rows: np.ndarray, limits: Limits) -> np.ndarray:
        """The elements of an array move together, so its riskiest one counts."""
        chances = self.chance_of_passing(rows, limits)
        for name, (low, high) in self.smooth_limits(limits).items():
            belief = self.belief(rows, name)
            if low == high:  # No estimate can prove an equality, so it is met within two errors.
                room = self.tolerance(name, low) + 2 * belief.error * self.calls.is_noisy
                chances *= (np.abs(belief.value - low) <= room).all(axis=1)
            else:
                chances *= belief.chance_within(low, high).min(axis=1)
        return chances

    def tolerance(self, name: str, target: float) -> float:
        """Return by how much an output may miss an equality, as a run would judge it."""
        size, ends = np.nanmax(np.abs(self.calls.columns(name).values)), np.array([target])
        layout = OutputLayout(1, low=ends, high=ends, seen_sizes=np.array([size]))
        return float(layout.tolerances[0])

    @cached_property
    def coverage(self) -> Coverage:
        worked = self.calls.evidence.calls.points[self.calls.worked]
        return Coverage(self.space.search_space, worked)

    def _belief(
        self, model: ExactModel | OutputModel, rows: np.ndarray, values: np.ndarray
    ) -> Belief:
        """A fit has no doubt of what its `values` cannot show, so that is added."""
        points, spans = self.space.to_coordinates(rows), np.ptp(values / 2, axis=0)
        errors = self.coverage.off_plane(points)[:, None] * spans
        if not spans.any():
            errors[~self.coverage.holds(points, _CONSTANT_WITHIN)] = np.inf
        return model.belief(points).widened(errors)

    def _chance_of_none(self, rows: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Return the chance that an event does not happen. For each call, it is 1, 0 or NaN."""
        column = events[:, None]
        if (key := events.tobytes()) not in self._models:
            self._models[key] = self._fit(column, column * np.nan, np.array([0, 1]), True)
        belief = self._belief(self._models[key], rows, column[~np.isnan(events)])
        if self.calls.is_noisy:  # the mean of this column is the event's rate
            return np.where(np.isinf(belief.error), 0.5, 1 - belief.value.clip(0, 1))[:, 0]
        return belief.chance_within(-np.inf, 0.5)[:, 0]

    def _is_flag(self, name: str, low: float, high: float) -> bool:
        columns = self.calls.columns(name)
        values = columns.values[columns.is_known]
        is_discrete = low < high or not (values % 1).any()
        return bool(is_discrete and only_pass_or_fail(values, low, high).all())

    def _fit(
        self, values: np.ndarray, stderr: np.ndarray, limits: np.ndarray, has_even_noise: bool
    ) -> ExactModel | OutputModel:
        if not self.calls.is_noisy:
            return ExactModel(self._frame, values)
        ends = [limits.min(), limits.max()] if len(limits) else [np.nan, np.nan]
        each = np.repeat(np.reshape(ends, (2, 1)), values.shape[1], axis=1)
        model = tuned_model(self._survey, values, stderr, each, has_even_noise)
        return model.fit(ANSWER.most_sites)

    @cached_property
    def _frame(self) -> Frame:
        return Frame(self.space.search_space, self.calls.evidence)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.space.search_space, self.calls.evidence)
