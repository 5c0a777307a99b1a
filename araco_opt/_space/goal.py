"""The `objective` and `subject_to` arguments, which refer to a call's named outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from araco_opt._checks import check_flag, check_option
from araco_opt._space.variables import open_pair

Outputs = dict[str, Any]

DIRECTIONS = "minimize", "maximize"
MOST_OBJECTIVES = 4


@dataclass(frozen=True, repr=False)
class SumOfSquares:
    """An objective that is the sum of the squares of the residuals that a call returns.

    ``"guided"`` models each residual, which takes far fewer calls than modelling their sum.
    A NaN residual fails the call. Residuals that are masked at the same places in every call are
    left out, as gaps in the data.

    Parameters
    ----------
    name : str
        The output that holds the residuals, as an array of the same size in every call.
    *more : str
        Further such outputs, as for several data sets. A list of all the names is taken too.
    nan_policy : {None, "raise", "omit"}, optional
        With ``"omit"``, NaN marks a gap too. ``"raise"`` is scipy's name for the default.
    absolute_sigma : bool, default=False
        Each residual is already divided by its datum's standard deviation. As in
        `scipy.optimize.curve_fit`, the result's `stderr` and `covariance` then follow from those,
        and are not rescaled by the scatter of the residuals.

    Examples
    --------
    >>> from araco_opt import minimize
    >>> def model(x):
    ...     return {"misfit": [10 * (x[1] - x[0] ** 2), 1 - x[0]]}
    >>> objective = SumOfSquares("misfit")
    >>> result = minimize(model, [(-2, 0)] * 2, objective=objective, max_evals=25, random_state=0)
    >>> result.x.round(4).tolist()
    [1.0, 1.0]
    """

    name: str
    more: tuple[str, ...] = ()
    nan_policy: str | None = None
    absolute_sigma: bool = False

    def __init__(
        self,
        name: str | Sequence[str],
        *more: str,
        nan_policy: str | None = None,
        absolute_sigma: bool = False,
    ) -> None:
        object.__setattr__(self, "absolute_sigma", check_flag("absolute_sigma", absolute_sigma))
        if nan_policy is not None:
            check_option("nan_policy", nan_policy, ("raise", "omit"))
        object.__setattr__(self, "nan_policy", "omit" if nan_policy == "omit" else None)
        names = [*name, *more] if isinstance(name, list | tuple) else [name, *more]
        if not names or not all(isinstance(each, str) for each in names):
            raise TypeError(f"SumOfSquares takes the name of an output, or several, got {names}.")
        if len(set(names)) < len(names):
            raise ValueError(f"SumOfSquares takes each output once, got {names}.")
        object.__setattr__(self, "name", names[0])
        object.__setattr__(self, "more", tuple(names[1:]))

    @property
    def names(self) -> tuple[str, ...]:
        """All the outputs that hold residuals."""
        return self.name, *self.more

    def __repr__(self) -> str:
        names = ", ".join(map(repr, self.names)) if self.more else f"name={self.name!r}"
        policy = f", nan_policy={self.nan_policy!r}" if self.nan_policy else ""
        sigma = ", absolute_sigma=True" if self.absolute_sigma else ""
        return f"SumOfSquares({names}{policy}{sigma})"


@dataclass(frozen=True)
class Goal:
    """`limits` has a (low, high) pair for each limited output, with inf for an open side."""

    objective: str | SumOfSquares | dict[str, str]
    limits: dict[str, tuple[float, float]]

    @property
    def squares(self) -> bool:
        return isinstance(self.objective, SumOfSquares)

    @property
    def nan_policy(self) -> str | None:
        return self.objective.nan_policy if isinstance(self.objective, SumOfSquares) else None

    @property
    def absolute_sigma(self) -> bool:
        return isinstance(self.objective, SumOfSquares) and self.objective.absolute_sigma

    def with_nan_policy(self, nan_policy: str | None) -> Goal:
        names, sigma = self.objective_names, self.absolute_sigma
        return Goal(SumOfSquares(names, nan_policy=nan_policy, absolute_sigma=sigma), self.limits)

    @property
    def directions(self) -> dict[str, str]:
        """The direction of each of several objectives. Empty for a single objective."""
        return self.objective if isinstance(self.objective, dict) else {}

    @property
    def objective_names(self) -> list[str]:
        if isinstance(self.objective, SumOfSquares):
            return list(self.objective.names)
        return list(self.objective) if isinstance(self.objective, dict) else [self.objective]

    @property
    def modelled(self) -> list[str]:
        """The outputs in the order of their columns. One that is also limited comes twice."""
        return [*self.objective_names, *self.limits]

    def value(self, outputs: Outputs) -> float:
        """Return the objective, or the first of several."""
        if not self.squares:
            return float(np.ravel(outputs[self.objective_names[0]])[0])
        residuals = self.residuals(outputs)
        if (gaps := np.isnan(residuals)).any():
            residuals = residuals[~gaps]
        with np.errstate(over="ignore"):
            return float(residuals @ residuals)

    def stderr(self, outputs: Outputs, errors: Outputs) -> np.ndarray:
        """Return the standard error of each objective, from those of estimated outputs."""
        own = self.residuals(errors)
        if not self.squares:
            return own
        residuals = self.residuals(outputs)
        residuals, own = residuals[~np.isnan(residuals)], own[~np.isnan(residuals)]
        # The squares of the errors themselves add to the sum too.
        return np.hypot(2 * np.hypot.reduce(residuals * own, initial=0), [own @ own])

    def residuals(self, outputs: Outputs) -> np.ndarray:
        """Return those of all data sets in one array, with NaN for a gap."""
        parts = [np.ravel(outputs[name]) for name in self.objective_names]
        return np.concatenate(parts, dtype=float)

    def values(self, calls: list[Outputs]) -> np.ndarray:
        """Return the values of several objectives, of shape (calls, objectives)."""
        cells = (call[name] for call in calls for name in self.directions)
        numbers = [cell if type(cell) is float else np.ravel(cell)[0] for cell in cells]
        return np.array(numbers, dtype=float).reshape(len(calls), len(self.directions))

    def to_columns(self, outputs: Outputs) -> np.ndarray:
        return np.concatenate([np.ravel(outputs[name]) for name in self.modelled], dtype=float)

    def from_columns(self, columns: np.ndarray, like: Outputs) -> Outputs:
        """Return the named outputs, in the shapes that they have in `like`."""
        ends = np.cumsum([np.size(like[name]) for name in self.modelled])
        return {
            name: part.reshape(np.shape(like[name])) if np.ndim(like[name]) else float(part[0])
            for name, part in zip(self.modelled, np.split(columns, ends[:-1]), strict=True)
        }

    def column_limits(self, like: Outputs) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper limit of each limited column."""
        sizes = np.array([np.size(like[name]) for name in self.limits], dtype=int)
        low, high = np.repeat(np.reshape(list(self.limits.values()), (-1, 2)), sizes, axis=0).T
        return low, high

    def violations(self, outputs: Outputs) -> dict[str, float]:
        """Return each limited output's largest violation, in its own units."""
        found = {}
        for name, (low, high) in self.limits.items():
            values = np.ravel(outputs[name]).astype(float)
            found[name] = float(np.nanmax(np.maximum(low - values, values - high), initial=0))
        return found


def parse_goal(objective: Any, subject_to: Any, direction: str) -> tuple[Goal | None, str]:
    """Return the goal, or None if calls give one number, and the first objective's direction."""
    limits = parse_limits(subject_to)
    if objective is None:
        if limits:
            raise ValueError("subject_to needs objective=, the name of the output to optimize.")
        return None, direction
    if isinstance(objective, Mapping):
        objective, direction = _several(objective, direction)
    elif not isinstance(objective, str | SumOfSquares):
        raise TypeError(
            "objective must be the name of one output, SumOfSquares(name), or a dict such as "
            f"{{'mass': 'minimize', 'range': 'maximize'}}, got {objective!r}."
        )
    if isinstance(objective, SumOfSquares) and direction != "minimize":
        raise ValueError("A SumOfSquares can only be minimized. Leave direction out.")
    equalities = [name for name, (low, high) in limits.items() if low == high and low % 1]
    if equalities and isinstance(objective, dict):
        raise ValueError(
            f"With several objectives, subject_to[{equalities[0]!r}] can be an equality only "
            "with a whole number. Allow a band around it."
        )
    return Goal(objective, dict(sorted(limits.items()))), direction  # so order does not matter


def parse_limits(subject_to: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(subject_to, Mapping | None):
        raise TypeError(
            "subject_to must be a dict of outputs and their limits, such as "
            f"{{'stress': (None, 250)}}, got {subject_to!r}."
        )
    return {name: _limits(name, pair) for name, pair in (subject_to or {}).items()}


def _several(directions: Mapping[Any, Any], direction: str) -> tuple[str | dict[str, str], str]:
    if not 1 <= len(directions) <= MOST_OBJECTIVES:
        raise ValueError(
            f"objective may have up to {MOST_OBJECTIVES} outputs, but has {list(directions)}. "
            "Others can be limited by subject_to."
        )
    for name, each in directions.items():
        if not isinstance(name, str):
            raise TypeError(f"The names in objective must be strings, got {name!r}.")
        check_option(f"objective[{name!r}]", each, DIRECTIONS)
    name, first = next(iter(directions.items()))
    if direction != "minimize" and set(directions.values()) != {direction}:
        raise ValueError(f"direction={direction!r} contradicts objective. Leave it out.")
    return name if len(directions) == 1 else dict(directions), first


def _limits(name: Any, pair: Any) -> tuple[float, float]:
    if not isinstance(name, str):
        raise TypeError(f"The names in subject_to must be strings, got {name!r}.")
    if isinstance(pair, list | tuple):  # (True, True) asks that a pass/fail output passes
        pair = [float(end) if isinstance(end, bool | np.bool_) else end for end in pair]
    try:
        low, high = open_pair(pair)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"subject_to[{name!r}] must be a (low, high) pair of numbers with low <= high, and "
            f"None for an open side, got {pair!r}."
        ) from None
    if low == math.inf or high == -math.inf:
        raise ValueError(f"subject_to[{name!r}] is {pair!r}, which no number can meet.")
    return low, high
