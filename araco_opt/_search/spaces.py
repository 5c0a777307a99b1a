"""Read a search's spaces, and check them against its estimator."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone

from araco_opt._checks import is_number
from araco_opt._search.families import families_in
from araco_opt._search.known import Known, known_of
from araco_opt._search.learners import Params
from araco_opt._search.ranges import nearest_allowed, with_limits, within_declared
from araco_opt._search.shapes import Shape
from araco_opt._search.sklearn_private import Declared, declared_intervals
from araco_opt._search.trees import Trees
from araco_opt._space.conditions import Conditions
from araco_opt._space.parsing import Key, Variables, is_number_pair, name_in_errors, named_variable
from araco_opt._space.space import user_value
from araco_opt._space.variables import Choices, Fidelity, Range, Real, Variable, has_order

_PLAUSIBLE = 0.001, 0.999  # quantiles; a random search of usual size stays within them
_NEAR_END = 0.02  # the support's end is the bound if within this share of the quantiles' range
_MOST_OBJECTS = 50


@dataclass
class ParameterSpace:
    """What one optimizer searches: one of the user's spaces, or one family within it.

    Attributes
    ----------
    origin, whole : the number of the user's space, and its variables.
    variables : those that the optimizer has, with finite and valid bounds.
    trees : a booster's number of trees, if that is not among the `variables`.
    drawn : the distributions that cannot be modelled, and are sampled at random.
    own : the allowed values that are nearest to the estimator's own, where those are known.
    own_in_start : those of `own` that are the estimator's, and lie in their starting ranges.
    zeros : those of `own` that stand in for a 0, which the estimator gets in their place.
    guesses : sound values, for a few more candidates.
    may_be_far_off : whether some log range does not overlap that of the default space.
    is_own_family : whether its estimators are of the kinds that the search was given.
    """

    origin: int
    whole: dict[str, Variable]
    variables: dict[str, Variable]
    drawn: dict[str, Any]
    trees: Trees | None = None
    own: Params = field(default_factory=dict)
    own_in_start: Params = field(default_factory=dict)
    zeros: set[str] = field(default_factory=set)
    guesses: list[Params] = field(default_factory=list)
    may_be_far_off: bool = False
    is_own_family: bool = True

    @property
    def tuned(self) -> dict[str, Variable]:
        return self.variables | ({self.trees.name: self.trees.variable} if self.trees else {})


def read_spaces(
    estimator: Any,
    given: Any,
    shape: Shape,
    training_rows: int,
    fit_params: Collection[str],
    has_stages: bool,
) -> list[ParameterSpace]:
    """Unless it `has_stages`, a booster's number of trees is a variable like any other."""
    entries = [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        raise TypeError(f"param_distributions must be a dict or a list of dicts, got {given!r}.")
    if not entries:
        raise ValueError("param_distributions is an empty list: there is nothing to search.")
    spaces = []
    for origin, entry in enumerate(entries):
        whole = _variables(entry)
        drawn = {name: each for name, each in entry.items() if name not in whole}
        declared = _declared(estimator, whole)
        for variables in families_in(whole):
            space = ParameterSpace(origin, whole, dict(variables), drawn)
            model = _with_choices(estimator, variables)
            space.is_own_family = _kinds(model) == _kinds(estimator)
            known = known_of(model, variables, shape, training_rows)
            _limit_ranges(space, known, entry, declared, is_alone=len(entries) == 1)
            _find_first_values(space, known)
            if has_stages and not drawn:
                space.trees = Trees.among(space.variables, model, space.own, fit_params)
            if space.trees:
                del space.variables[space.trees.name]
            spaces.append(space)
    return spaces


def _variables(entry: Mapping[str, Any]) -> dict[str, Variable]:
    variables = {}
    for name, given in entry.items():
        with name_in_errors(name):
            if not isinstance(name, str):
                raise TypeError("a parameter's name must be a string.")
            if (variable := _variable(name, given)) is not None:
                variables[name] = variable
    return variables


def _variable(name: str, entry: Any) -> Variable | None:
    if isinstance(entry, Fidelity):
        raise TypeError("a search takes no Fidelity. To save fits, use prune=True.")
    if hasattr(entry, "rvs"):
        return _of_distribution(entry)
    if is_number_pair(entry):
        kind = "Integer" if all(isinstance(end, int) for end in entry) else "Real"
        warnings.warn(
            f"{name}={entry!r} means just those two choices, as in RandomizedSearchCV. Write "
            f"{kind}{entry!r} for a range, or {list(entry)!r} for two choices.",
            stacklevel=2,
        )
    return named_variable(list(entry) if isinstance(entry, tuple) else entry)


def _of_distribution(distribution: Any) -> Variable | None:
    """Return the distribution's variable, or None if it can only be drawn at random."""
    draw = distribution.rvs(random_state=np.random.RandomState(0))  # raises on bad arguments
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # an array used as a scalar
            variable = named_variable(distribution)
    except (TypeError, ValueError, OverflowError):  # it draws arrays, or huge numbers
        return None
    if isinstance(variable, Choices):
        is_few = len(variable.choices) <= _MOST_OBJECTS
        return variable if is_few or all(map(has_order, variable.choices)) else None
    if np.ndim(draw):
        return None
    if hasattr(distribution, "ppf"):
        return _with_plausible_bounds(variable, distribution)
    return variable


def _with_plausible_bounds(variable: Range, distribution: Any) -> Any:
    """Bound each side at its `_PLAUSIBLE` quantile, or at the support's end if that is near."""
    quantiles = np.array(distribution.ppf(_PLAUSIBLE))
    ends = np.array(distribution.support(), float)
    with np.errstate(divide="ignore"):
        inner, outer = np.log([quantiles, ends]) if variable.log else (quantiles, ends)
    is_near = np.abs(outer - inner) <= _NEAR_END * (inner[1] - inner[0])
    lower, upper = np.where(is_near, ends, quantiles).tolist()
    if not (math.isfinite(lower) and lower < upper < math.inf):
        return variable
    low, high = max(variable.low, lower), min(variable.high, upper)
    return replace(variable, low=low, high=high, bounds=(lower, upper))


def _limit_ranges(
    space: ParameterSpace,
    known: dict[str, Known],
    entry: Mapping[str, Any],
    declared: dict[str, list[list[Declared]]],
    is_alone: bool,
) -> None:
    for name, variable in space.variables.items():
        if isinstance(variable, Range):
            is_drawn = hasattr(entry[name], "rvs")
            # scikit-learn goes on to its other spaces, even if every fit in this one fails.
            may_refuse = is_alone or not is_drawn
            with name_in_errors(name):
                limited = with_limits(variable, is_drawn, known[name].own, known[name].limits)
                space.variables[name] = within_declared(limited, declared[name], may_refuse)
            space.may_be_far_off |= variable.log and not known[name].overlaps(variable)


def _find_first_values(space: ParameterSpace, known: dict[str, Known]) -> None:
    guesses: list[Params] = [{}, {}]
    for name, variable in space.variables.items():
        given, own = space.whole[name], known[name].own
        for guess, value in zip(guesses, known[name].guesses, strict=False):
            guess |= nearest_allowed(name, variable, [value])
        if not (nearest := nearest_allowed(name, variable, own)):
            continue
        space.own |= nearest
        value = nearest[name]
        if isinstance(variable, Range):
            is_in_start = value in filter(is_number, own) and variable.low <= value <= variable.high
        else:
            is_in_start = variable.finder.index(own[0]) is not None
        space.own_in_start |= nearest if is_in_start else {}
        if isinstance(given, Real) and given.grow and not given.bounds and own[0] == 0 < value:
            space.zeros.add(name)
    space.guesses = list(filter(None, guesses))


def _with_choices(estimator: Any, variables: dict[str, Variable]) -> Any:
    """Return the estimator with the constant choices, and with one of each choice of estimators."""
    own, setting = estimator.get_params(), {}
    for name, variable in variables.items():
        if not isinstance(variable, Choices) or variable.when:
            continue
        if len(variable.choices) == 1 or any(other.startswith(f"{name}__") for other in variables):
            setting[name] = variable.choices[variable.finder.index(own.get(name)) or 0]
    return clone(estimator).set_params(**clone(setting, safe=False))


def _kinds(model: Any) -> list[type]:
    return [type(each) for each in model.get_params().values() if hasattr(each, "get_params")]


def _declared(estimator: Any, variables: Any) -> dict[str, list[list[Declared]]]:
    """Return each parameter's valid intervals, for each estimator that it may belong to."""
    declared: dict[Any, list[list[Declared]]] = {name: [] for name in variables}
    for names, model in _configurations(estimator, variables):
        settings = model.get_params()
        for name in names:
            if isinstance(variables[name], Range):
                path, _, parameter = str(name).rpartition("__")
                owner = settings.get(path) if path else model
                declared[name].append(declared_intervals(owner, parameter))
    return declared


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
