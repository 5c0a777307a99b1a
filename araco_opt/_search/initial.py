"""Candidates that come before the optimizer's own: the user's, the estimator's, and sound ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from araco_opt._search.learners import Params
from araco_opt._search.spaces import ParameterSpace
from araco_opt._space.reading import read_points
from araco_opt._space.space import Space, user_value


@dataclass(eq=False)
class Initial:
    """A `row` of a `space`, and the `given` values that a row does not hold.

    A booster gets so many `trees`, if that is set.
    """

    space: int
    row: np.ndarray
    given: Params
    trees: float | None = None


def sound_candidates(number: int, described: ParameterSpace, space: Space) -> list[Initial]:
    """Return the estimator's own settings, as nearly as they are allowed, and then the guesses."""
    found: dict[bytes, Initial] = {}
    for params in [described.own, *described.guesses] if described.own else described.guesses:
        row = _row(described.own | params, space)
        point = space.to_points(row[None])[0]
        zeros = {n: 0.0 for n in described.zeros if point.get(n) == described.own[n]}
        trees = described.trees.first if described.trees and params is described.own else None
        found.setdefault(row.tobytes(), Initial(number, row, zeros, trees))
    return list(found.values())


def read_initial(given: Any, spaces: list[tuple[ParameterSpace, Space]]) -> list[Initial]:
    listed = [] if given is None else [given] if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(p, Mapping) for p in listed):
        raise TypeError(f"initial_params must be a list of dicts, got {given!r}.")
    return [_placed(params, spaces) for params in listed]


def _placed(params: Mapping[str, Any], spaces: list[tuple[ParameterSpace, Space]]) -> Initial:
    reasons = []
    for number, (described, space) in enumerate(spaces):
        try:
            _check(params, described)
            given = {name: params[name] for name in params if name not in described.variables}
            zeros = {name: 0.0 for name in described.zeros if params.get(name) == 0}
            point = described.own_in_start | dict(params) | {n: described.own[n] for n in zeros}
            return Initial(number, _row(point, space), given | zeros)
        except (TypeError, ValueError) as error:
            reasons.append(str(error))
    raise ValueError(f"initial_params: {dict(params)} fits no space. {' '.join(reasons)}")


def _check(params: Mapping[str, Any], described: ParameterSpace) -> None:
    if unknown := [name for name in params if name not in described.tuned | described.drawn]:
        raise ValueError(f"{unknown} are not searched. Add them to param_distributions.")
    if (trees := described.trees) and trees.name in params:
        _row(params, Space({trees.name: trees.variable}))


def _row(params: Mapping[str, Any], space: Space) -> np.ndarray:
    """A variable that is left out is in the middle of its range."""
    middles = zip(space.variables.items(), space.resting, strict=True)
    point = {name: params.get(str(name), user_value(v, middle)) for (name, v), middle in middles}
    rows = read_points(space, point)
    if not space.allows(rows)[0]:
        outside = (rows[0] < space.far_low) | (rows[0] > space.far_high)
        names = [space.keys[i] for i in np.flatnonzero(outside)]
        raise ValueError(f"{names} are out of bounds. Change the values, or the bounds.")
    return np.asarray(rows[0])
