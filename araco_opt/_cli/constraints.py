"""The `constraints` of a study file: comparisons of its variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from araco_opt._cli.expressions import Expression, parse_comparison
from araco_opt._cli.variables import default_values, require_numeric
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._words import quoted, suggestion


def read_constraints(texts: list[str], variables: Mapping[str, Any]) -> list[Any]:
    """Return the argument `constraints` of an optimizer."""
    constraints: list[Any] = []
    for text in texts:
        with prefix_errors(f"constraints, {quoted(text)}"):
            constraints += _parts(text, variables)
    return constraints


def _parts(text: str, variables: Mapping[str, Any]) -> Iterator[Any]:
    for left, relation, right in parse_comparison(text, variables):
        names = [*left.names, *right.names]
        if unknown := [name for name in names if name not in variables]:
            hint = suggestion(unknown[0], variables) or " Limit an output under [subject_to]."
            raise InputError(f"{unknown[0]!r} is no variable.{hint}")
        if not names:
            raise InputError("it uses no variable.")
        require_numeric(names, variables)
        larger, smaller = (right, left) if "<" in relation else (left, right)
        margin = _Margin(larger, smaller, is_strict="=" not in relation)
        try:
            margin(default_values(variables))
        except (IndexError, ValueError) as error:
            raise InputError(f"its arrays do not fit: {str(error).strip()}.") from None
        if (row := _coefficients(margin, variables)) is not None:
            if not np.isfinite(row).all():
                raise InputError("it divides by zero, or has a number that is not finite.")
            least = np.nextafter(-row[-1], np.inf) if margin.is_strict else -row[-1]
            yield LinearConstraint([row[:-1]], least, least if relation == "==" else np.inf)
        elif relation == "==":
            raise InputError(
                "an equality must be linear, in variables that have a range and always apply. "
                'Allow a band instead, as in "9.9 <= a * b <= 10.1".'
            )
        else:
            yield margin


@dataclass
class _Margin:
    """A function of a point that is at least 0 where the inequality holds, or does not apply."""

    larger: Expression
    smaller: Expression
    is_strict: bool

    def __call__(self, point: Mapping[str, Any]) -> float:
        try:
            margin = np.min(self.larger(point) - self.smaller(point))
        except KeyError:  # one of its variables does not apply to the point
            return 1.0
        margin = np.nextafter(margin, -np.inf) if self.is_strict else margin
        return float(np.nan_to_num(margin, nan=-1.0))


def _coefficients(margin: _Margin, variables: Mapping[str, Any]) -> np.ndarray | None:
    used = [variables[name] for name in (*margin.larger.names, *margin.smaller.names)]
    if any(hasattr(each, "choices") or each.when for each in used):
        return None
    larger, smaller = (
        each.coefficients(list(variables)) for each in (margin.larger, margin.smaller)
    )
    return None if larger is None or smaller is None else larger - smaller
