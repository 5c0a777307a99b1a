"""Which variables apply to a point, by their `when`."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from araco_opt._checks import is_number
from araco_opt._space.choices import brief
from araco_opt._space.parsing import Key, Variables, name_in_errors
from araco_opt._space.variables import Choices, Fidelity, Integer, Variable, hard_limits


class Conditions:
    """A variable's `when` names its parents. It applies if each applies and has a listed value.

    Attributes
    ----------
    needs : for each conditional variable, the row entries that each parent may have.
    order : all the variables, each after its parents.
    """

    def __init__(self, variables: Variables) -> None:
        self._columns = {key: column for column, key in enumerate(variables)}
        self.needs: dict[Key, dict[Key, list[int]]] = {}
        for key, variable in variables.items():
            if variable.when:
                with name_in_errors(key):
                    self.needs[key] = {
                        name: _cells(variables, name, values)
                        for name, values in variable.when.items()
                    }
        graph = {key: self.needs.get(key, {}) for key in variables}
        try:
            self.order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            raise ValueError(f"The conditions in when= form a circle: {error.args[1]}.") from None

    def active(self, rows: np.ndarray) -> np.ndarray:
        """Mark the entries of the rows that apply."""
        active = np.ones(rows.shape, dtype=bool)
        for key in self.order if self.needs else ():
            for name, cells in self.needs.get(key, {}).items():
                parent = self._columns[name]
                met = (rows[:, parent, None] == cells).any(axis=1)
                active[:, self._columns[key]] &= active[:, parent] & met
        return active

    def holds(self, key: Key, cells: dict[Key, float]) -> bool:
        """Tell whether a variable applies, given the row entries of the earlier ones that apply."""
        return all(cells.get(name) in each for name, each in self.needs.get(key, {}).items())

    def enabling(self, key: Key) -> dict[Key, float]:
        """Return row entries for its ancestors that make this variable apply."""
        cells: dict[Key, float] = {}
        for name, allowed in self.needs.get(key, {}).items():
            cells |= self.enabling(name) | {name: allowed[0]}
        return cells


def _cells(variables: Variables, name: str, values: tuple[Any, ...]) -> list[int]:
    if name not in variables:
        raise ValueError(f"when names {name!r}, but the variables are {list(variables)}.")
    return sorted({_cell(variables[name], name, value) for value in values})


def _cell(parent: Variable, name: str, value: Any) -> int:
    if isinstance(parent, Fidelity):
        raise TypeError(
            f"when cannot name the Fidelity {name!r}: all levels share their variables."
        )
    if isinstance(parent, Choices):
        if (index := parent.finder.index(value)) is None:
            choices = brief(parent.choices)
            raise ValueError(
                f"when has {value!r}, which is not among {name!r}'s choices {choices}."
            )
        return index
    if not isinstance(parent, Integer):
        raise TypeError(f"when may name choices and whole numbers, but {name!r} is a Real.")
    lower, upper = hard_limits(parent)
    is_within = is_number(value) and lower <= value <= upper
    if not is_within or (value - parent.low) % (parent.step or 1):
        raise ValueError(f"when has {value!r}, which {name!r} = {parent!r} never is.")
    return int(value)
