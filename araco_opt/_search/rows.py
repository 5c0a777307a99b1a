"""Candidates as a checkpoint holds them: as rows of the spaces that the user gave.

So a file does not depend on how a release splits those spaces among its optimizers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from araco_opt._search.candidates import Candidate
from araco_opt._search.spaces import ParameterSpace
from araco_opt._space.space import Space, user_value
from araco_opt._space.variables import Choices, Variable


def as_given(candidate: Candidate, spaces: list[ParameterSpace]) -> Candidate:
    space, given = spaces[candidate.space], dict(candidate.given)
    if not space.whole:
        return replace(candidate, space=space.origin)
    cells = dict(zip(space.whole, Space(dict(space.whole.items())).resting, strict=True))
    for name, cell in zip(space.variables, candidate.row, strict=True):
        cells[name] = _cell(space.whole[name], user_value(space.variables[name], cell))
    if trees := space.trees:
        cells[trees.name] = _cell(trees.variable, candidate.params[trees.name])
        given.pop(trees.name, None)
    return Candidate(space.origin, np.array(list(cells.values())), candidate.number, given)


def as_searched(saved: Candidate, spaces: list[ParameterSpace]) -> Candidate:
    for number, space in enumerate(spaces):
        if space.origin != saved.space:
            continue
        pairs = zip(space.whole.items(), saved.row, strict=bool(space.whole))
        values = {name: user_value(variable, cell) for (name, variable), cell in pairs}
        row = np.array(
            [_cell(v, values[name]) for name, v in space.variables.items()] or [0], float
        )
        if not np.isnan(row).any():
            trees = {space.trees.name: values[space.trees.name]} if space.trees else {}
            return Candidate(number, row, saved.number, saved.given | trees)
    raise ValueError(f"space {saved.space} has no candidate {saved.row}")


def _cell(variable: Variable, value: object) -> float:
    """Return NaN for a choice of another family."""
    if not isinstance(variable, Choices):
        return float(value)  # type: ignore[arg-type]
    return next((i for i, choice in enumerate(variable.choices) if choice is value), np.nan)
