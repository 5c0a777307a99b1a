"""Check a parameter space against its estimator, and limit how far its ranges may grow."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone

from araco_opt._search.distributions import as_variable
from araco_opt._search.sklearn_private import Declared, declared_intervals
from araco_opt._space.conditions import Conditions
from araco_opt._space.numbering import Steps
from araco_opt._space.parsing import Key, Variables, is_number_pair, name_in_errors, named_variable
from araco_opt._space.space import user_value
from araco_opt._space.variables import (
    LARGEST_INTEGER,
    Choices,
    Integer,
    Range,
    Variable,
    hard_limits,
)

_INTEGER_GROWTH = 10
_REAL_GROWTH = 1e3
_LOG_GROWTH = 1e6
_INSIDE_OPEN_END = 1e-6  # of the starting width


@dataclass
class ParameterSpace:
    """`drawn` has the distributions that cannot be modelled, and are sampled at random.

    `defaults` has the estimator's own values of the variables.
    """

    variables: dict[str, Variable]
    drawn: dict[str, Any]
    defaults: dict[str, Any]


def safe_spaces(estimator: Any, param_distributions: Any) -> list[ParameterSpace]:
    """Return each space with finite, valid bounds on every range."""
    spaces = (
        [param_distributions] if isinstance(param_distributions, Mapping) else param_distributions
    )
    if not isinstance(spaces, list | tuple) or not all(isinstance(s, Mapping) for s in spaces):
        raise TypeError(
            f"param_distributions must be a dict or a list of dicts, got {param_distributions!r}."
        )
    if not spaces:
        raise ValueError("param_distributions is an empty list: there is nothing to search.")
    return [_safe_space(estimator, space, is_alone=len(spaces) == 1) for space in spaces]


def _safe_space(estimator: Any, space: Mapping[str, Any], is_alone: bool) -> ParameterSpace:
    variables: dict[Any, Any] = {}
    for name, entry in space.items():
        with name_in_errors(name):
            if not isinstance(name, str):
                raise TypeError("a parameter's name must be a string.")
            if (variable := _variable(name, entry)) is not None:
                variables[name] = variable
    configured = list(_configurations(estimator, variables))
    for name, variable in variables.items():
        if isinstance(variable, Range):
            declared = [_declared(model, name) for names, model in configured if name in names]
            # scikit-learn goes on to its other spaces, even if every fit in this one fails.
            may_refuse = is_alone or not hasattr(space[name], "rvs")
            with name_in_errors(name):
                limited = _with_growth_limits(_without_zero(variable, space[name]))
                variables[name] = _within_all_declared(limited, declared, may_refuse)
    drawn = {name: each for name, each in space.items() if name not in variables}
    own = estimator.get_params()
    return ParameterSpace(variables, drawn, {name: own[name] for name in variables if name in own})


def _variable(name: str, entry: Any) -> Variable | None:
    if hasattr(entry, "rvs"):
        return as_variable(entry)
    if is_number_pair(entry):
        kind = "Integer" if all(isinstance(end, int) for end in entry) else "Real"
        warnings.warn(
            f"{name}={entry!r} means just those two choices, as in RandomizedSearchCV. Write "
            f"{kind}{entry!r} for a range, or {list(entry)!r} for two choices.",
            stacklevel=2,
        )
    return named_variable(list(entry) if isinstance(entry, tuple) else entry)


def _within_all_declared(
    variable: Range, declared: list[list[Declared]], may_refuse: bool
) -> Range:
    """Limit the range for each estimator. Raise only if `may_refuse` and all of them refuse it."""
    refusals = []
    for intervals in declared:
        try:
            variable = _within_declared(variable, intervals)
        except ValueError as error:
            refusals.append(error)
    if may_refuse and refusals and len(refusals) == len(declared):
        raise refusals[0]
    return variable


def _configurations(estimator: Any, variables: Variables) -> Iterator[tuple[set[Key], Any]]:
    """Set the parameters, once for each estimator among the choices and for each condition.

    Yield the names that were set, and the estimator. Unknown names raise.
    """
    conditions = Conditions(variables)
    swaps: list[dict[Key, float]] = [
        {name: index}
        for name, variable in variables.items()
        if isinstance(variable, Choices) and any(str(n).startswith(f"{name}__") for n in variables)
        for index in range(1, len(variable.choices))
    ]
    for swap, wanted in product([{}, *swaps], [None, *conditions.needs]):
        fixed = swap if wanted is None else conditions.enabling(wanted) | swap
        cells: dict[Key, float] = {}
        for name in conditions.order:
            if conditions.holds(name, cells):
                cells[name] = fixed.get(name, getattr(variables[name], "low", 0))
        setting = {name: user_value(variables[name], cell) for name, cell in cells.items()}
        try:
            yield set(setting), clone(estimator).set_params(**clone(setting, safe=False))
        except AttributeError as error:  # a parameter of a step that is "passthrough" or None
            raise ValueError(
                f"The parameters {setting} cannot be set together: {error}. Say with when= to "
                "which choices a parameter applies."
            ) from None


def _declared(model: Any, name: str) -> list[Declared]:
    path, _, parameter = name.rpartition("__")
    return declared_intervals(model.get_params().get(path) if path else model, parameter)


def _without_zero(variable: Range, entry: Any) -> Range:
    """Move a distribution's lower end off 0, which it never draws and few estimators accept."""
    if not hasattr(entry, "rvs") or isinstance(variable, Integer) or variable.low != 0:
        return variable
    low = _INSIDE_OPEN_END * variable.high
    return replace(variable, low=low, bounds=(low, hard_limits(variable)[1]), grow=True)


def _with_growth_limits(variable: Range) -> Range:
    """Bound each side that the user left open. A range of one sign keeps that sign."""
    whole = isinstance(variable, Integer)
    factor = _INTEGER_GROWTH if whole else _LOG_GROWTH if variable.log else _REAL_GROWTH
    low, high = variable.low, variable.high
    far = max(abs(low), abs(high)) * factor
    if whole:
        far = min(far, LARGEST_INTEGER)
        lowest = math.ceil(low / factor) if low >= 0 else -far
        highest = math.floor(high / factor) if high <= 0 else far
    else:
        lowest, highest = low / factor if low >= 0 else -far, high / factor if high <= 0 else far
    # The 1 at which any log Integer stops is not a bound that the user gave.
    lower, upper = hard_limits(replace(variable, log=False) if whole else variable)
    bounds = lowest if math.isinf(lower) else lower, highest if math.isinf(upper) else upper
    return replace(variable, bounds=bounds, grow=True)


def _within_declared(variable: Range, intervals: list[Declared]) -> Range:
    """Keep growth inside the valid interval. The starting range is searched as it was given."""
    if not intervals:
        return variable
    whole = isinstance(variable, Integer)
    typed = [each for each in intervals if (each.takes_integers if whole else each.takes_floats)]
    if not typed:
        right = "Real" if whole else "Integer"
        raise ValueError(
            f"the estimator does not take values of this type. Use {right}(low, high)."
        )
    fitting = [each for each in typed if each.low <= variable.high and variable.low <= each.high]
    if not fitting:
        valid = " or ".join(f"{each.low} to {each.high}" for each in typed)
        raise ValueError(f"{variable.low} to {variable.high} is outside the valid range, {valid}.")
    valid_range = max(fitting, key=lambda each: each.high - each.low)
    inset = 1 if whole else _INSIDE_OPEN_END * (variable.high - variable.low)
    lowest = valid_range.low + inset * valid_range.low_is_open
    highest = valid_range.high - inset * valid_range.high_is_open
    if variable.log and valid_range.low <= 0:
        lowest = 0
    low = min(lowest, variable.high) if variable.low == valid_range.low else variable.low
    high = max(highest, low) if variable.high == valid_range.high else variable.high
    if variable.step and low > variable.low:  # the steps count from low, which must not shift them
        low = float(Steps(variable.low, variable.step).within(low, math.inf)[0])
        lowest, high = low, max(high, low)
    lower, upper = hard_limits(variable)
    bounds = min(max(lower, lowest), low), max(min(upper, highest), high)
    return replace(variable, low=low, high=high, bounds=bounds)


def range_report(variable: Range, best: float | None, tried: np.ndarray) -> dict[str, Any]:
    """Return a range's entry in `search_ranges_`."""
    limits, kind = hard_limits(variable), type(variable.low)
    if variable.step:
        limits = tuple(Steps(variable.low, variable.step).within(*limits))
    tried = tried[~np.isnan(tried)]  # where it applied
    return {
        "start": (variable.low, variable.high),
        "searched": (kind(tried.min()), kind(tried.max())) if len(tried) else None,
        "limits": tuple(map(kind, limits)),
        "left_start": best is not None and not variable.low <= best <= variable.high,
        "at_limit": best in limits and variable.low < variable.high,
    }
