"""Learn a parameter's bound from a value that the estimator has refused.

Many estimators declare no valid intervals, so a range that grows may pass one. The optimizer's own
model of failures would take several candidates to find that edge.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

from araco_opt._search.learners import Params
from araco_opt._space.choices import is_same_choice
from araco_opt._space.variables import Choices, Integer, Range, Variable, hard_limits

_NUMBER = re.compile(r"(?<![\w.:])-?\d+\.?\d*(?:e[-+]?\d+)?(?![\w:])")
_PRINTED = 1e-4  # the relative error of a number in a message


class _Suspect(NamedTuple):
    """A value beyond the `edge` of the starting range and of all values that were accepted."""

    name: str
    variable: Range
    value: float
    edge: float

    @property
    def is_share_above_one(self) -> bool:
        is_linear = not (self.variable.log or isinstance(self.variable, Integer))
        return is_linear and self.variable.low >= 0 and self.edge <= 1 < self.value


class Refusals:
    def __init__(self) -> None:
        self._accepted: list[Params] = []
        self._refused: set[tuple[str, bool]] = set()  # a name, and whether on its upper side

    def accept(self, params: Params) -> None:
        self._accepted.append(params)

    def narrowed(
        self, variables: dict[str, Variable], params: Params, traceback: str
    ) -> dict[str, Variable]:
        """Return the variables whose bounds this failure has shown, with those bounds."""
        if "Traceback" not in traceback:  # it timed out, or its process died
            return {}
        lines = traceback.rpartition("Traceback")[2].splitlines()[1:]
        message = "\n".join(line for line in lines if not line.startswith(" "))
        numbers = list(map(float, _NUMBER.findall(message)))
        return {
            each.name: self._bounded(each, numbers)
            for each in self._culprits(variables, params, message, numbers)
        }

    def _culprits(
        self, variables: dict[str, Variable], params: Params, message: str, numbers: list[float]
    ) -> list[_Suspect]:
        """Go by the names in the message, else by the values in it, else by what is new."""
        suspects = self._suspects(variables, params)
        words = set(re.findall(r"\w+", message))
        if named := {name for name in params if name.rpartition("__")[2] in words}:
            return [each for each in suspects if each.name in named]
        quoted = [each for each in suspects if any(_is_printed(each.value, n) for n in numbers)]
        shares = [each for each in suspects if each.is_share_above_one]
        choices = [name for name in params if isinstance(variables.get(name), Choices)]
        are_known_choices = any(
            all(name in other and is_same_choice(params[name], other[name]) for name in choices)
            for other in self._accepted
        )
        return quoted or shares or (suspects if len(suspects) == 1 and are_known_choices else [])

    def _suspects(self, variables: dict[str, Variable], params: Params) -> list[_Suspect]:
        suspects = []
        for name, variable in variables.items():
            if isinstance(variable, Range) and name in params:
                known = [each[name] for each in self._accepted if name in each]
                value, (lower, upper) = params[name], hard_limits(variable)
                low, high = min([variable.low, *known]), max([variable.high, *known])
                if lower <= value <= upper and not low <= value <= high:
                    suspects.append(_Suspect(name, variable, value, min(max(value, low), high)))
        return suspects

    def _bounded(self, suspect: _Suspect, numbers: list[float]) -> Any:
        """The bound is a number in the message, or else halfway back, or the next time the edge."""
        name, variable, value, edge = suspect
        is_upper, (near, far) = value > edge, sorted([edge, value])
        stated = [n for n in numbers if near <= n <= far and not _is_printed(value, n)]
        if (name, is_upper) in self._refused:
            bound = edge
        elif suspect.is_share_above_one and (1 in stated or not stated):
            bound = 1
        elif stated:
            bound = max(stated) if is_upper else min(stated)
        else:
            bound = math.sqrt(edge * value) if variable.log else (edge + value) / 2
        self._refused.add((name, is_upper))
        if isinstance(variable, Integer):
            bound = math.floor(bound) if is_upper else math.ceil(bound)
        lower, upper = hard_limits(variable)
        return replace(variable, bounds=(lower, bound) if is_upper else (bound, upper))


def _is_printed(value: float, number: float) -> bool:
    return math.isclose(value, number, rel_tol=_PRINTED)
