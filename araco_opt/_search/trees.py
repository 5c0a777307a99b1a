"""A booster's number of trees, which costs no candidates.

The first k trees of a booster are the model that k trees would have given. So one fit is scored at
several *stages*, and the candidate takes the stage that is best over its folds. Its scores are
those that a search for that number would have found.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from araco_opt._checks import is_number
from araco_opt._search.learners import LIGHTGBM_ALIASES, Params
from araco_opt._search.sklearn_private import cut_histogram_booster
from araco_opt._space.numbering import Steps
from araco_opt._space.variables import Choices, Real, Variable, hard_limits

_STAGES, _RATIO = 6, 1.5  # how many, and the ratio of one to the next
_SPARE = 2  # A fit has so many times the trees that the best candidates suggest.
# A lower learning rate raises the trees by this factor at most, or one fit could take all the time.
_MOST_RATE_FACTOR = 3
_KINDS = {
    "LGBMModel": "n_estimators",
    "XGBModel": "n_estimators",
    "BaseGradientBoosting": "n_estimators",
    "BaseHistGradientBoosting": "max_iter",
}
# Wrappers that fit nothing after the estimator within them, and the parameter that holds it.
_WRAPPERS = {"TransformedTargetRegressor": "regressor", "FixedThresholdClassifier": "estimator"}
# With any of these, the library sets the number itself, or later trees change the earlier ones.
_OBSTACLES = {
    *("early_stopping_round", "early_stopping_rounds", "callbacks", "eval_set", "init_model"),
    *("xgb_model", "boosting", "boost", "booster"),
    *LIGHTGBM_ALIASES["n_estimators"],
}


@dataclass
class Trees:
    """`name` is the parameter, `variable` has its allowed values, and `first` the first fit's."""

    name: str
    variable: Any
    first: int

    @classmethod
    def among(
        cls, variables: dict[str, Variable], model: Any, own: Params, fit_params: Collection[str]
    ) -> Trees | None:
        """Return None if the number must be searched like any other parameter."""
        prefix, booster = _booster_in(model, is_fitted=False)
        if (kind := _kind_of(booster)) is None or (name := prefix + _KINDS[kind]) not in variables:
            return None
        variable, others = variables[name], {n: v for n, v in variables.items() if n != name}
        varied = {n: v for n, v in others.items() if not _is_constant(v)}
        counts = variable.choices if isinstance(variable, Choices) else [variable.low]
        is_count = all(isinstance(each, int | np.integer) and each > 0 for each in counts)
        is_alone = not variable.when and not any(name in (v.when or ()) for v in others.values())
        # In a finite space, a search is expected to be able to try every candidate.
        is_endless = any(isinstance(each, Real) and not each.step for each in varied.values())
        is_plain = _is_plain(booster, prefix, _KINDS[kind], [*varied, *fit_params])
        if not (is_plain and is_count and is_alone and is_endless and name in own):
            return None
        return cls(name, variable, own[name])

    @property
    def rate(self) -> str:
        return "".join(self.name.rpartition("__")[:2]) + "learning_rate"

    def stages(self, most: float) -> list[int]:
        """Return allowed numbers in falling order. The first is `most`, rounded up."""
        stages = [self._allowed(round(most), upward=True)]
        while len(stages) < _STAGES:
            stages.append(self._allowed(round(stages[-1] / _RATIO), upward=False))
        return sorted(set(stages), reverse=True)

    def _allowed(self, count: int, upward: bool) -> int:
        """Round up or down. With the nearest number, a search could not leave a coarse step."""
        variable = self.variable
        if isinstance(variable, Choices):
            listed = np.sort(variable.choices)
        else:
            step, (lowest, highest) = variable.step or 1, hard_limits(variable)
            first, last = Steps(variable.low, step).within(lowest, highest)
            below = first + (count - first) // step * step
            listed = np.clip([below, below + step], first, last)
        if upward:
            return int(min(listed[listed >= count], default=listed[-1]))
        return int(max(listed[listed <= count], default=listed[0]))

    def needed(self, params: Params, best: list[Params]) -> float:
        """Return how many trees to fit. The lower the rate, the more it takes to get as far."""
        if not best:
            return self.first
        rate = self.rate
        ratios = [
            each[rate] / params[rate] if _is_rate(each.get(rate), params.get(rate)) else 1
            for each in best
        ]
        counts = [each[self.name] for each in best]
        return _SPARE * float(max(counts * np.minimum(ratios, _MOST_RATE_FACTOR)))


def cut(model: Any, count: int) -> None:
    """Make a fitted model what it would be with only so many trees."""
    booster = _booster_in(model, is_fitted=True)[1]
    setattr(booster, _KINDS[kind := _kind_of(booster) or ""], count)
    if kind == "LGBMModel":
        booster.booster_.best_iteration = count
    elif kind == "XGBModel":
        booster.get_booster().best_iteration = count - 1
    elif kind == "BaseGradientBoosting":
        booster.estimators_ = booster.estimators_[:count]
    else:
        cut_histogram_booster(booster, count)


def _booster_in(model: Any, is_fitted: bool) -> tuple[str, Any]:
    if isinstance(model, Pipeline):
        name, inner = model.steps[-1]
    elif name := _WRAPPERS.get(type(model).__name__):
        inner = getattr(model, name + "_" * is_fitted)
    else:
        return "", model
    prefix, booster = _booster_in(inner, is_fitted)
    return f"{name}__{prefix}", booster


def _kind_of(booster: Any) -> str | None:
    """A subclass from elsewhere may fit or predict in any way."""
    kinds = type(booster).__mro__
    library = kinds[0].__module__.partition(".")[0]
    known = (kind.__name__ for kind in kinds if kind.__module__.partition(".")[0] == library)
    return next((name for name in known if name in _KINDS), None)


def _is_plain(booster: Any, prefix: str, count: str, changed: list[str]) -> bool:
    """Tell whether its first trees are those of a smaller booster, whatever is `changed`."""
    settings = booster.get_params()
    words = {name.rpartition("__")[2] for name in changed}
    words |= {name for name, value in settings.items() if value not in (None, "gbtree")}
    return not (
        words & (_OBSTACLES - {count})
        or type(booster).__name__.startswith("XGBRF")
        or settings.get("boosting_type", "gbdt") != "gbdt"
        or any(f"{prefix}boosting_type__".startswith(f"{name}__") for name in changed)
    )


def _is_constant(variable: Variable) -> bool:
    return (
        len(variable.choices) == 1
        if isinstance(variable, Choices)
        else variable.low == variable.high
    )


def _is_rate(*values: Any) -> bool:
    return all(is_number(value) and value > 0 for value in values)
