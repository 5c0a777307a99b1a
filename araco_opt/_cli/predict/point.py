"""The point to predict at, and what speaks against it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.expressions import parse_comparison
from araco_opt._cli.sections import shown
from araco_opt._cli.variables import default_values
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._prediction.calls import ModelledCalls
from araco_opt._report.fields import by_name
from araco_opt._report.phrases import Units, range_text, value_text, with_unit
from araco_opt._space.constraints import Constraints
from araco_opt._space.reading import column_names, read_points
from araco_opt._space.search_space import is_among
from araco_opt._space.space import Space
from araco_opt._space.variables import Choices
from araco_opt._words import listed


def completed(space: Space, given: Mapping[str, Any], answer: Mapping[str, Any]) -> np.ndarray:
    """Return one row, in which the answer has filled in what is not given."""
    variables = dict(zip(column_names(space), space.variables.values(), strict=True))
    values = {**default_values(variables), **answer, **given}
    with prefix_errors("", ValueError):
        rows = read_points(space, values)
    point = by_name(space.to_points(rows)[0])
    if unused := [name for name in given if name not in point]:
        raise InputError(f"{unused[0]!r} applies only when {shown(variables[unused[0]].when)}.")
    if missing := [name for name in point if name not in given and name not in answer]:
        raise InputError(f"give a value for {listed(missing)}, since the answer has none.")
    return rows


def beyond_ranges(calls: ModelledCalls, rows: np.ndarray, units: Units) -> Iterator[str]:
    """Say where the point lies beyond the bounds, or beyond the calls that worked."""
    space, worked = calls.space, calls.trials.rows[calls.worked]
    if is_among(space.to_coordinates(rows), calls.evidence.calls.points[~calls.worked])[0]:
        yield "A call at this very point failed."
    names, applied = column_names(space), space.conditions.active(worked)
    for name, value in by_name(space.to_points(rows)[0]).items():
        column, unit = names.index(name), units.get(name)
        cell, tried = rows[0, column], worked[applied[:, column], column]
        if not len(tried) or isinstance(space.variables[space.keys[column]], Choices):
            if cell not in tried:
                yield f"No call that worked had {name} = {value}, so the model can only guess."
            continue
        if not space.lower[column] <= cell <= space.upper[column]:
            bounds = with_unit(range_text(space.lower[column], space.upper[column]), unit)
            yield f"{name} is beyond its bounds ({bounds})."
        if not tried.min() <= cell <= tried.max():
            span = with_unit(range_text(tried.min(), tried.max()), unit)
            yield f"{name} is beyond the calls that worked ({span}), so the model extrapolates."


def broken_constraints(texts: list[str] | None, space: Space, rows: np.ndarray) -> Iterator[str]:
    if texts is None:
        yield "The run had constraints. Its file does not hold them, so they are not checked."
    variables: Any = space.variables
    for text in texts or ():
        constraint = Constraints(read_constraints([text], variables), variables)
        is_met = (constraint.margins(rows, space.to_points) >= 0).all()
        if not (is_met and constraint.equalities.nearly_met(rows)[0]):
            point = default_values(variables) | space.to_points(rows)[0]
            parts = (
                f"{value_text(left(point), 8)} {relation} {value_text(right(point), 8)}"
                for left, relation, right in parse_comparison(text, variables)
            )
            yield f"The point breaks the constraint {text!r}, which here is {' and '.join(parts)}."
