"""The ids of trials by hand, and what was told under each.

A told trial stores its id among its outputs. Pending points store none: in the order in which they
were asked, they get the lowest numbers that no told trial has.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._cli.lab.sheet import ID, Id, Point, SheetEntry
from araco_opt._cli.state import State
from araco_opt._report.phrases import value_text
from araco_opt._trials.results import numbers_in

DIGITS = 12  # enough to show a number as it was typed


def free_ids(told: Iterable[Any]) -> Iterator[int]:
    taken = set(told)
    return (number for number in itertools.count(1) if number not in taken)


class TrialIndex:
    """A study's trials by id. `told` has their positions in `calls`, as points with outputs."""

    def __init__(self, state: State) -> None:
        trials, self._optional = state.engine.history.trials, state.study.optional
        points = state.engine.space.to_points(trials.rows)
        self.calls = list(zip(points, trials.outputs, strict=True))
        self.told = {each[ID]: row for row, (_, each) in enumerate(self.calls) if ID in each}
        free = free_ids(self.told)
        self.pending: dict[Id, Point] = dict(zip(free, state.optimizer.pending, strict=False))
        self.points = self.pending | {key: self.calls[row][0] for key, row in self.told.items()}

    def change_in(self, entry: SheetEntry) -> str | None:
        """Say how a trial with a result differs from what was told of it."""
        point, outputs = self.calls[self.told[entry.id]]
        # An error that was blank is recorded as NaN, or not at all if the study had none then.
        blank = [name for name in self._optional if np.isnan(numbers_in(outputs.get(name))).all()]
        outputs = outputs | dict.fromkeys(blank)
        return difference(point, entry.point) or difference(outputs, entry.outputs or {})


def difference(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Describe the first difference. Names not in `before` are variables that do not apply."""
    for name in [name for name in now if name in before]:
        old, new = before[name], now[name]
        if all(is_number(each) or isinstance(each, list | np.ndarray) for each in (old, new)):
            is_same = np.shape(old) == np.shape(new) and np.allclose(old, new, 1e-9, 0, True)
        else:
            is_same = np.array_equal(old, new) if old is None or new is None else old == new
        if not is_same:
            return f"its {name} was {_shown(old)}, not {_shown(new)}"
    return None


def _shown(value: Any) -> str:
    if value is None:
        return "blank"
    is_failure = isinstance(value, float) and math.isnan(value)
    return '"failed"' if is_failure else value_text(value, DIGITS)
