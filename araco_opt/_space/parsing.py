"""Read the `domain` and `bounds` arguments into variables."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.capacity import check_variables
from araco_opt._space.variables import (
    Categorical,
    Choices,
    Integer,
    NumberList,
    Range,
    Real,
    Variable,
    hard_limits,
    has_order,
    open_pair,
)

_LEAST_ORDERED = 3  # numbers in a list; two have no order to learn from
_LONGEST_LISTED_RANGE = 2_000_000

Key = str | int  # a name, or a column of an array
Variables = dict[Key, Variable]
Bounds = dict[Key, tuple[float, float]]


def parse_variables(domain: Any, bounds: Any) -> Variables:
    """Return the variables by name for a dict, and by column number otherwise."""
    if domain is None and bounds is None:
        raise ValueError(
            "Give domain (where the search starts), bounds (what it never leaves), or both."
        )
    starts = _entries("bounds", bounds) if domain is None else _entries("domain", domain)
    limits = {} if domain is None or bounds is None else _limits_for(starts, bounds)
    variables: Variables = {}
    for key, entry in starts.items():
        with name_in_errors(key):
            if domain is None:
                variables[key] = _whole_box(key, entry)
            else:
                variables[key] = _within(_variable(key, entry), limits.get(key))
                _warn_of_two_numbers(key, entry)
    if not hasattr(bounds if domain is None else domain, "lb"):
        _refuse_lower_and_upper_ends(starts, variables)
    return variables


def _warn_of_two_numbers(key: Key, entry: Any) -> None:
    is_listed = isinstance(key, str) and isinstance(entry, list)
    if is_listed and is_number_pair(pair := tuple(entry)) and pair[0] < pair[1]:
        warnings.warn(
            f"In domain, {key!r}: {entry} means just those two choices. Write {pair} for a range, "
            f"or Categorical({entry}) for two choices.",
            stacklevel=4,
        )


def _refuse_lower_and_upper_ends(entries: dict[Key, Any], variables: Variables) -> None:
    """Swarm libraries take ([-4, -4], [4, 4]) for two ranges. Here it would be two constants."""
    if list(entries) != [0, 1] or any(isinstance(entry, Range) for entry in entries.values()):
        return
    first, second = variables.values()
    assert isinstance(first, Range) and isinstance(second, Range)
    if first.low == first.high < second.low == second.high:
        raise ValueError(
            "The ranges look like (all lower ends, all upper ends), which would make every "
            "variable a constant. Write a (low, high) pair for each variable: "
            f"{[(first.low, second.low)] * 2}."
        )


def bounds_of(variables: Variables) -> Bounds:
    """Return the bounds that were given, by variable. A constant's own value is no bound."""
    given = {
        key: open_pair((each.bounds or (None, None)) if each.grow else (each.low, each.high))
        for key, each in variables.items()
        if isinstance(each, Range)
    }
    return {key: (lower, upper) for key, (lower, upper) in given.items() if lower < upper}


def with_earlier_bounds(variables: Variables, earlier: Bounds) -> Variables:
    """Give each range that states no bounds those that it had."""
    bounded = dict(variables)
    for key, each in variables.items():
        if key not in earlier or not isinstance(each, Range) or each.bounds or not each.grow:
            continue
        lower, upper = earlier[key]
        if not lower <= each.low <= each.high <= upper:
            raise ValueError(
                f"Variable {key!r}: the range ({each.low}, {each.high}) is not within its bounds "
                f"({lower}, {upper}). Give new bounds, or (None, None) to remove them."
            )
        if isinstance(each, Integer):
            lower, upper = float(np.ceil(lower)), float(np.floor(upper))
        bounded[key] = replace(each, bounds=(lower, upper))
    return bounded


@contextmanager
def errors_about(prefix: str) -> Iterator[None]:
    """Say which part of the user's input the errors in a block are about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{prefix}: {error}") from None


def name_in_errors(key: Any, noun: str = "Variable") -> AbstractContextManager[None]:
    return errors_about(f"{noun} {key!r}")


def is_number_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and all(map(is_number, entry))


def named_variable(entry: Any) -> Variable:
    """Return the variable that a value in a dict of variables stands for."""
    if isinstance(entry, Variable):
        return entry
    if is_number_pair(entry):
        return Real(*entry)
    if hasattr(entry, "rvs"):
        return _from_distribution(entry)
    if isinstance(entry, str | bytes) or not isinstance(entry, Iterable):
        raise TypeError(
            "expected Real, Integer, Ordinal, Categorical, a list of choices, a (low, high) tuple "
            f"or a scipy distribution, got {entry!r}. For a fixed value, write [{entry!r}]."
        )
    if isinstance(entry, range) and entry[_LONGEST_LISTED_RANGE:]:  # too long to hold in memory
        low, high = sorted([entry[0], entry[-1]])
        return Integer(low, high, step=abs(entry.step), grow=False)
    return _from_list(entry)


def _from_list(choices: Iterable[Any]) -> Categorical:
    variable = Categorical(choices)
    numbers = list(islice(filter(has_order, variable.choices), _LEAST_ORDERED))
    return NumberList(variable.choices) if len(numbers) == _LEAST_ORDERED else variable


def _entries(argument: str, value: Any) -> dict[Key, Any]:
    entries: dict[Key, Any]
    if isinstance(value, Mapping):
        if not all(isinstance(name, str) for name in value):
            raise TypeError(f"The names in {argument} must be strings, got {list(value)!r}.")
        entries = dict(value)
    elif hasattr(value, "lb") and hasattr(value, "ub"):
        entries = dict(enumerate(np.column_stack(np.broadcast_arrays(value.lb, value.ub)).tolist()))
    elif isinstance(value, Iterable) and not isinstance(value, str):
        entries = dict(enumerate(value))
    else:
        raise TypeError(f"{argument} must be a list of (low, high) pairs or a dict, got {value!r}.")
    check_variables(argument, len(entries))
    if not entries:
        raise ValueError(f"{argument} is empty: there is nothing to optimize.")
    return entries


def _limits_for(starts: dict[Key, Any], bounds: Any) -> dict[Key, Any]:
    limits = _entries("bounds", bounds)
    if hasattr(bounds, "lb") and len(limits) == 1 and 0 in starts:
        return dict.fromkeys(starts, limits[0])
    if (0 in starts) != (0 in limits):
        raise TypeError(
            "domain and bounds must both be lists or both be dicts, but only one of them is a dict."
        )
    if 0 in starts and len(limits) != len(starts):
        raise ValueError(f"domain has {len(starts)} variables but bounds has {len(limits)}.")
    if unknown := [name for name in limits if name not in starts]:
        raise ValueError(f"bounds names {unknown}, but domain has only {list(starts)}.")
    return limits


def _variable(key: Key, entry: Any) -> Variable:
    if isinstance(key, str):
        return named_variable(entry)
    if isinstance(entry, Real | Integer):
        return entry
    if isinstance(entry, str) or not isinstance(entry, Iterable) or len(ends := list(entry)) != 2:
        raise TypeError(
            f"expected a (low, high) pair, got {entry!r}. Write one pair for each variable, as in "
            "[(0, 1), (5, 9)]; choices need a dict of named variables."
        )
    return Real(*ends)


def _whole_box(key: Key, entry: Any) -> Variable:
    is_pair = isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2
    if is_pair and all(side is None or is_number(side) for side in entry):
        if any(side is None or math.isinf(side) for side in entry):
            raise ValueError(f"bounds {entry!r} have an open side, so give a domain to start from.")
        entry = tuple(entry)  # a list would mean two choices
    variable = _variable(key, entry)
    if isinstance(variable, Choices) or variable.bounds is not None:
        return variable
    return replace(variable, grow=False)


def _within(variable: Variable, limits: Any) -> Variable:
    if limits is None:
        return variable
    if not isinstance(variable, Range):
        raise ValueError("a choice cannot have bounds. List only the choices that are allowed.")
    (lower, upper), own = open_pair(limits), hard_limits(variable)
    if not lower <= variable.low <= variable.high <= upper:
        raise ValueError(
            f"the domain ({variable.low}, {variable.high}) must lie within the bounds {limits!r}."
        )
    return replace(variable, bounds=(max(lower, own[0]), min(upper, own[1])), grow=True)


def _from_distribution(frozen: Any) -> Variable:
    if not hasattr(frozen, "support"):
        return _from_samples(frozen)
    distribution = getattr(frozen, "dist", frozen)
    if hasattr(distribution, "xk"):
        return _from_list(distribution.xk + (frozen.support()[0] - distribution.xk[0]))
    lower, upper = map(float, frozen.support())
    if not lower <= upper:
        raise ValueError(
            f"the distribution's arguments are not valid: {distribution.name}{frozen.args}."
        )
    low = lower if math.isfinite(lower) and math.isfinite(upper) else float(frozen.ppf(0.01))
    high = upper if math.isfinite(lower) and math.isfinite(upper) else float(frozen.ppf(0.99))
    if hasattr(frozen, "pmf"):
        return Integer(low, high, bounds=(lower, upper))
    skewed = lower >= 0 and math.isinf(upper) and high > 30 * low > 0
    log = distribution.name in ("loguniform", "reciprocal") or skewed
    return Real(low, high, log=log and low > 0, bounds=(lower, upper))


def _from_samples(sampler: Any) -> Variable:
    """Read an object that offers only `rvs`, which scikit-learn allows, from its draws."""
    generator = np.random.RandomState(0)
    draws = [sampler.rvs(random_state=generator) for _ in range(500)]
    if all(isinstance(draw, float) for draw in draws) and len(set(draws)) > len(draws) / 2:
        low, middle, high = np.quantile(draws, [0, 0.5, 1])
        log = bool(low > 0 and middle - low < (high - low) / 5)
        return Real(low, high, log=log, grow=False)
    return _from_list(draws)
