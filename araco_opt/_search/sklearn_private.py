"""Every use of scikit-learn's private names. Tested on 1.5 and on the newest release."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

from sklearn.base import _fit_context
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _fit_and_score, _score
from sklearn.utils._param_validation import Interval, Options, make_constraint
from sklearn.utils.metaestimators import _safe_split
from sklearn.utils.validation import _check_method_params

from araco_opt._checks import is_number

# `cross_validate` cannot stand in: it raises when its only fit fails.
fit_and_score = _fit_and_score
validating_fit = _fit_context(prefer_skip_nested_validation=False)


def scoring_on(part: str, model: Any, arguments: dict[str, Any]) -> Callable[[], Any]:
    """Return a function that scores the model as it then is. `arguments` are `fit_and_score`'s."""
    X, rows = arguments["X"], arguments[part]
    data = _safe_split(model, X, arguments["y"], rows, arguments["train"])
    params = _check_method_params(X, params=arguments["score_params"] or {}, indices=rows)
    return lambda: _score(model, *data, arguments["scorer"], params, arguments["error_score"])


def is_search(estimator: Any) -> bool:
    return isinstance(estimator, BaseSearchCV)


def cut_histogram_booster(booster: Any, count: int) -> None:
    booster._predictors = booster._predictors[:count]


class Declared(NamedTuple):
    """An interval of valid values that an estimator declares for a parameter."""

    low: float
    high: float
    low_is_open: bool
    high_is_open: bool
    takes_integers: bool
    takes_floats: bool


def declared_intervals(estimator: Any, name: str) -> list[Declared]:
    constraints = getattr(estimator, "_parameter_constraints", {}).get(name, [])
    listed = [] if isinstance(constraints, str) else constraints
    return [interval for each in listed for interval in _intervals(make_constraint(each))]


def _intervals(constraint: Any) -> list[Declared]:
    if isinstance(constraint, Interval):
        return [
            Declared(
                -math.inf if constraint.left is None else constraint.left,
                math.inf if constraint.right is None else constraint.right,
                constraint.closed in ("right", "neither"),
                constraint.closed in ("left", "neither"),
                takes_integers=constraint.type in (Integral, Real),
                takes_floats=constraint.type is not Integral,
            )
        ]
    takes = constraint.is_satisfied_by
    if isinstance(constraint, Options):
        numbers = [each for each in constraint.options if is_number(each) and math.isfinite(each)]
        return [Declared(n, n, False, False, takes(int(n)), takes(float(n))) for n in numbers]
    kinds = bool(takes(2)), bool(takes(0.5))  # as for a bare type, or "random_state"
    return [Declared(-math.inf, math.inf, False, False, *kinds)] if any(kinds) else []


class SearchBase(BaseSearchCV):
    """It has the arguments, tags, routing and predictions of a search. A subclass brings `fit`."""

    def _scorer(self) -> Any:
        """Return one callable for all metrics."""
        return self._get_scorers()[0]

    def _scorers_to_show(self) -> Any:
        return getattr(scorer := self._scorer(), "_scorers", scorer)

    def _routed(self, params: dict[str, Any]) -> Any:
        return self._get_routed_params_for_fit(params)

    def _table(self, params: list[dict[str, Any]], folds: int, fits: list[Any]) -> dict[str, Any]:
        return dict(self._format_results(params, folds, fits))
