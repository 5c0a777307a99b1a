"""The model of a run, as users ask it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._arithmetic import own_arithmetic
from araco_opt._checks import check_number
from araco_opt._prediction.calls import PLAIN, ModelledCalls
from araco_opt._prediction.predictor import FEWEST_CALLS, Limits, Predictor
from araco_opt._prediction.recommendation import Recommender
from araco_opt._prediction.record import RunRecord
from araco_opt._prediction.validation import Validation
from araco_opt._space.goal import parse_limits
from araco_opt._space.reading import read_fixed, read_points
from araco_opt._space.variables import Choices
from araco_opt._strategies.guided.blas import one_blas_thread

_ROWS_AT_ONCE = 500  # which keeps the covariances with the calls in the processor's cache


@contextmanager
def fitting() -> Iterator[None]:
    """Make a model's figures the same whatever the caller has set for numpy and BLAS."""
    with own_arithmetic(), one_blas_thread:
        yield


class RunModel:
    """A regression of a run's outputs on its variables, which answers without further calls.

    You get it from the method ``model()`` of an `AracoOptimizer`, a result or a fitted
    `AracoSearchCV`. It knows the calls that were made until then. All that it returns is
    predicted, and is in the units of the calls.

    Examples
    --------
    >>> from araco_opt import minimize
    >>> def beam(point):
    ...     return {"mass": 3 * point["depth"], "sag": 500 / point["depth"] ** 3}
    >>> limit = {"sag": (None, 4)}
    >>> result = minimize(beam, bounds={"depth": (2, 9)}, objective="mass", subject_to=limit,
    ...                   max_evals=12, random_state=0)
    >>> model = result.model()
    >>> model.predict([{"depth": 4}, {"depth": 6}], "sag").round(1).tolist()
    [7.8, 2.3]
    >>> round(model.recommend(subject_to={"sag": (None, 2)}).x["depth"], 1)
    6.3
    """

    @fitting()
    def __init__(self, record: RunRecord, constraints: Any = None) -> None:
        count = 0 if record.trials is None else np.count_nonzero(~record.trials.failed)
        if record.trials is None or count >= FEWEST_CALLS:
            self._calls = ModelledCalls(record)
            count = np.count_nonzero(self._calls.worked)
        if count < FEWEST_CALLS:
            raise ValueError(
                f"A model needs at least {FEWEST_CALLS} calls with a value, but has {count}."
            )
        self._predictor, self._constraints = Predictor(self._calls), constraints
        for name in self._calls.objectives:
            self._predictor.model(name)

    @fitting()
    def predict(self, points: Any, output: str | None = None) -> np.ndarray:
        """Return the objective, or an output, at each point. Under noise, that is its mean.

        A `SumOfSquares` is that of the predicted residuals, so their noise does not add to it.

        Parameters
        ----------
        points : a point, or a batch as an array, list or DataFrame
            As `AracoOptimizer.tell` takes them. They may lie beyond the bounds.
        output : str, optional
            Any output that is a number or an array, whether or not the goal names it.

        Returns
        -------
        ndarray of shape (n,)
            For an array, or for several objectives, it has a column for each element.
        """
        predictor = self._predictor
        ask = predictor.objective if output is None else partial(predictor.value, name=output)
        return self._shaped(self._asked(ask, points, output), output)

    @fitting()
    def interval(
        self, points: Any, output: str | None = None, confidence: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``(low, high)``, between which the true value lies with this confidence.

        Each is shaped like the result of `predict`. Under noise, they hold the mean, and single
        calls scatter more. Without noise, they close in on the value wherever a call was made.
        """
        confidence = check_number("confidence", confidence, 0, 1)

        def ask(rows: np.ndarray) -> np.ndarray:
            if output is None:
                return self._predictor.objective_interval(rows, confidence)
            return self._predictor.belief(rows, output).interval(confidence)

        low, high = self._asked(ask, points, output)
        return self._shaped(low, output), self._shaped(high, output)

    @fitting()
    def feasible_probability(self, points: Any) -> np.ndarray:
        """Return for each point the chance that a call works and meets all of `subject_to`.

        Under noise, the limits are on the means. Bounds and `constraints` do not count, since they
        can be checked without a model.
        """
        predictor, limits = self._predictor, self._calls.limits
        ask = partial(predictor.feasible_probability, limits=limits)
        return self._asked(lambda rows: ask(rows)[:, None], points, None)[:, 0]

    @cached_property
    @fitting()
    def r2(self) -> dict[str, float]:
        """The share of the variance that the model predicts, of ``"fun"`` and of each output.

        It is found by five-fold cross-validation, on calls that neither the fit nor its tuning saw.
        It is 1 at best, and 0 for a model that is no better than the mean. It is NaN for an output
        that never varied. Calls that the model leaves out, such as diverged fits, do not count.
        """
        validation = Validation(self._predictor)
        named = {name: validation.r2(name) for name in self._calls.names if name != PLAIN}
        return {PLAIN: validation.r2_of_objective()} | named

    @fitting()
    def recommend(
        self,
        fixed: Mapping[Any, Any] | None = None,
        subject_to: Mapping[str, Any] | None = None,
        constraints: Any = None,
    ) -> OptimizeResult:
        """Return the best point by the model, among those that the calls support.

        It stays within the ranges of the calls, and where it can, keeps one standard error from
        each limit. With several objectives, it is the balanced point of the front.

        Parameters
        ----------
        fixed : dict, optional
            Values that some variables must have, by name or by column.
        subject_to : dict, optional
            Limits, on any outputs. They replace the run's limits of the same names, and
            ``(None, None)`` removes one.
        constraints : optional
            As for `AracoOptimizer`. An optimizer's own hold by default. A result holds no
            functions, so if its run had constraints, give them again, or ``[]`` for none.

        Returns
        -------
        scipy.optimize.OptimizeResult
            `x`, and as predicted there, `fun`, the `outputs` of the objective and the limits,
            `fun_interval` and `outputs_interval` at 95%, and `feasible_probability`.

        Raises
        ------
        ValueError
            If the calls support no such point, or the model finds none that meets the limits.
        """
        calls, predictor = self._calls, self._predictor
        constraints = self._constraints if constraints is None else constraints
        if constraints is None and calls.record.has_constraints:
            raise ValueError(
                "The run had constraints, which a result does not hold. Give them again: "
                "recommend(constraints=...), or constraints=[] to do without."
            )
        limits = calls.limits | parse_limits(subject_to)
        for name in limits:
            predictor.require(name)
        cells = None if fixed is None else read_fixed(calls.space, fixed)
        space = calls.record.space(constraints, cells)
        if (found := Recommender(predictor, space, limits).best()) is None:
            needs = "meets the bounds and constraints"
            needs = f"has fixed={dict(fixed)} and {needs}" if fixed else needs
            raise ValueError(
                f"The calls support no point that {needs}: they lie too far from any, or there is "
                "none. If there is, make some calls near it first."
            )
        best = self._described(found[0], limits)
        if not found[1]:
            raise ValueError(
                "The model finds no point within the ranges of the calls that would work and meet "
                f"the limits {limits}. The nearest is {best.x}, with {best.outputs or best.fun}."
            )
        return best

    def __repr__(self) -> str:
        return f"<RunModel of {self._calls.names}, from {len(self._calls.trials)} calls>"

    def _described(self, row: np.ndarray, limits: Limits) -> OptimizeResult:
        calls, rows = self._calls, row[None]
        points = calls.space.to_points(rows)
        names = dict.fromkeys([*calls.objectives, *limits]) if calls.goal else {}

        def value(output: str | None) -> Any:
            return _first(self.predict(points, output))

        def interval(output: str | None) -> tuple[Any, ...]:
            return tuple(map(_first, self.interval(points, output)))

        return OptimizeResult(
            x=points[0],
            fun=value(None),
            fun_interval=interval(None),
            outputs={name: value(name) for name in names},
            outputs_interval={name: interval(name) for name in names},
            feasible_probability=float(self._predictor.feasible_probability(rows, limits)[0]),
        )

    def _asked(
        self, ask: Callable[[np.ndarray], np.ndarray], points: Any, output: str | None
    ) -> np.ndarray:
        if output is not None:
            self._predictor.require(output)
        rows = self._rows(points)
        starts = range(0, max(len(rows), 1), _ROWS_AT_ONCE)
        return np.concatenate([ask(rows[start : start + _ROWS_AT_ONCE]) for start in starts], -2)

    def _rows(self, points: Any) -> np.ndarray:
        """Refuse values that have no coordinates, for which others would be taken silently."""
        space = self._calls.space
        rows = read_points(space, points)
        applies = space.conditions.active(rows)
        for column, (key, variable) in enumerate(space.variables.items()):
            cells = rows[applies[:, column], column]
            if column == space.fidelity and space.is_coarse(rows).any():
                raise ValueError(f"The model is of the last level of {key!r} alone.")
            if not space.free[column] and (cells != space.resting[column]).any():
                raise ValueError(f"Variable {key!r} is constant in this run, as {variable!r}.")
            if isinstance(variable, Choices) and (cells >= len(variable.choices)).any():
                raise ValueError(f"Variable {key!r} now has only the choices of {variable!r}.")
            if space.log[column] and (cells <= 0).any():
                raise ValueError(f"Variable {key!r} is on a log scale, so it must be above 0.")
        return rows

    def _shaped(self, values: np.ndarray, output: str | None) -> np.ndarray:
        if output is None:
            return values if values.shape[1] > 1 else values[:, 0]
        columns = self._calls.columns(output)
        elements = np.full((len(values), len(columns.is_given)), np.nan)
        elements[:, columns.is_given] = values
        return elements[:, 0] if columns.is_scalar else elements


def predictor_of(model: RunModel) -> Predictor:
    """Return what is behind a model, so that the library's own plots can ask it at rows."""
    return model._predictor


def _first(values: np.ndarray) -> Any:
    return float(values[0]) if values.ndim == 1 else values[0]
