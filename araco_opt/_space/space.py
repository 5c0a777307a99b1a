"""Convert between the three forms of a point.

A *point* is what users see: a row of an array, or a dict. A *row* holds one float for each
variable, in the user's units, with a choice held by its index. *Coordinates* are what
strategies see: a row with steps and lists numbered, log variables as logarithms, and without
constants or the variables that linear equalities are solved for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._space.choices import extended
from araco_opt._space.conditions import Conditions
from araco_opt._space.constraints import Constraints
from araco_opt._space.elimination import Elimination
from araco_opt._space.numbering import Numbering, Steps
from araco_opt._space.parsing import Bounds, Key, Variables
from araco_opt._space.search_space import SearchSpace
from araco_opt._space.variables import (
    LARGEST_INTEGER,
    LARGEST_REAL,
    MOST_STEPS,
    Categorical,
    Choices,
    Fidelity,
    Integer,
    Ordinal,
    Real,
    Variable,
    hard_limits,
)

_FAR_WIDTHS = 1e30
_FAR_FACTOR = 1e100
_ROUNDING = 1e-14
_MARGIN_ROUNDING = 1e-12  # of the largest margin that a constraint has had
_WEIGHING_ERROR = 0.01  # of the widest range in an equality, by which a finished call may miss it
_HALF_CELL = 0.499  # gives the end values of a whole-number range a full share of it


class Space:
    """The attributes that are arrays have an entry for each variable, in the units of a row.

    Attributes
    ----------
    whole : which variables are discrete: all but reals that have no step, or are fixed.
    ranged : which have a starting range that they may leave: all but categories and plain lists.
    resting : the row's entry for a variable that does not apply.
    retired : by variable, values of earlier points that it can no longer take. A row holds
        such a choice by an index past the variable's last choice.
    assumed : for a newly added variable, its entry in points that were asked before it was added.
    suspended_bounds : the bounds of variables that are now fixed at a value or made a choice. They
        hold again when such a variable gets a range.
    fixed : by column, the entry that a variable is held at, as if it were a constant.
    fidelity : the column of the `Fidelity`, if there is one. Strategies see it as a constant.
    """

    def __init__(
        self, variables: Variables, constraints: Any = None, fixed: dict[int, float] | None = None
    ) -> None:
        self.variables, self.fixed = variables, fixed or {}
        self.keys = list(variables)
        self.retired: dict[Key, tuple[Any, ...]] = {}
        self.assumed: dict[Key, float] = {}
        self.suspended_bounds: Bounds = {}
        self.named = isinstance(self.keys[0], str)
        self.conditions = Conditions(variables)
        self.constraints = Constraints(constraints, variables)
        kinds = list(variables.values())
        self.fidelity = _fidelity_column(variables)
        self.numbering = Numbering(kinds, self.fixed)
        extents = [_extent(kind, self.numbering.steps.get(i)) for i, kind in enumerate(kinds)]
        for column, cell in self.fixed.items():
            extents[column] = (cell,) * 4
        self.start_low, self.start_high, self.lower, self.upper = np.array(extents, float).T
        self.log = np.array([getattr(kind, "log", False) for kind in kinds])
        self.whole = np.array([not isinstance(kind, Real) for kind in kinds])
        self.whole[list(self.numbering.steps)] = True
        self.ranged = np.array([not isinstance(kind, Categorical | Fidelity) for kind in kinds])
        steps = np.array([getattr(kind, "step", None) or 1 for kind in kinds]) * self.whole
        widths = np.maximum(self.start_high - self.start_low, steps)
        self.start_widths = widths * (self.lower < self.upper)
        if self.fidelity is not None:
            self.start_widths[self.fidelity] = 0
        self.elimination = Elimination(
            self.constraints.equalities, self.start_low, self.start_widths, self.whole
        )
        self.dependent = self.elimination.dependent
        self.free = (self.start_widths > 0) & ~self.dependent
        self.far_low, self.far_high = self._far_limits()
        is_open = np.isinf([self.lower, self.upper])
        self._open_ends = np.where(is_open, [self.far_low, self.far_high], np.nan)
        self._start_cells = self._cell_box(self.start_low, self.start_high)
        self._far_cells = self._cell_box(self.far_low, self.far_high)
        self._searched = np.append(self.free, np.ones(len(self.numbering.mixed), dtype=bool))
        self._plain = bool(self.free.all() and not self.log.any()) and not self.numbering.is_used
        self.search_space = self._search_space()
        self.resting = self.to_rows(self.search_space.resting[None])[0]

    def with_fixed(self, fixed: dict[int, float]) -> Space:
        """Return the part of this space in which some variables are constant. Rows are the same."""
        space = Space(self.variables, self.constraints.given, fixed)
        space.retired, space.assumed = self.retired, self.assumed
        return space

    @property
    def level_count(self) -> int:
        return 1 if self.fidelity is None else len(self._fidelity_variable.choices)

    @property
    def declared_costs(self) -> tuple[float, ...] | None:
        return None if self.fidelity is None else self._fidelity_variable.costs

    @property
    def _fidelity_variable(self) -> Fidelity:
        return next(each for each in self.variables.values() if isinstance(each, Fidelity))

    def levels_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of each row's level. Without a `Fidelity`, all are at level 0."""
        if self.fidelity is None:
            return np.zeros(len(rows), dtype=int)
        return rows[:, self.fidelity].astype(int)

    def is_coarse(self, rows: np.ndarray) -> np.ndarray:
        return self.levels_of(rows) < self.level_count - 1

    def at_level(self, row: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return a copy of the row for each of these levels."""
        rows = np.tile(row, (len(levels), 1))
        rows[:, self.fidelity] = levels
        return rows

    def _far_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Close each open side far away, so that every number stays finite."""
        integer = [isinstance(kind, Integer) for kind in self.variables.values()]
        largest = np.where(integer, LARGEST_INTEGER, LARGEST_REAL)
        with np.errstate(over="ignore"):
            distance = self.start_widths * _FAR_WIDTHS
            low = np.where(self.log, self.start_low / _FAR_FACTOR, self.start_low - distance)
            high = np.where(self.log, self.start_high * _FAR_FACTOR, self.start_high + distance)
        low = np.maximum(low, np.where(self.log, np.finfo(float).smallest_subnormal, -largest))
        low = np.where(np.isinf(self.lower), low, self.lower)
        high = np.where(np.isinf(self.upper), np.minimum(high, largest), self.upper)
        for column, steps in self.numbering.steps.items():
            far = MOST_STEPS * steps.step
            low[column], high[column] = steps.within(max(low[column], -far), min(high[column], far))
        return low, high

    def _cell_box(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the cells of a box of rows, which holds every choice of a plain list."""
        box, lists = self.numbering.to_cells(np.array([low, high])), self.numbering.lists
        for column, each in lists.items():
            box[:, column] = 0, each.count - 1
        for cell, column in enumerate(self.numbering.mixed, len(low)):
            box[:, cell] = 0, len(lists[column].others)
        return box

    def _search_space(self) -> SearchSpace:
        margins = self._margins if self.constraints.count else None
        if not self.free.any():  # one point, which strategies see as a single category
            zero, yes = np.zeros(1), np.ones(1, dtype=bool)
            return SearchSpace(zero, zero, zero, zero, yes.astype(int), yes, ~yes, margins)
        start, searched = self._start_cells, self._searched
        if self.dependent.any():
            start = self._cell_box(*self.elimination.centred(self.start_low, self.start_high))
        kinds = np.ones(len(self.numbering.mixed), dtype=bool)
        whole, log = np.append(self.whole, kinds)[searched], np.append(self.log, ~kinds)[searched]
        unordered = np.append(~self.ranged, kinds)
        unordered[list(self.numbering.lists)] = False
        categories = np.where(unordered, start[1] + 1, 0).astype(int)[searched]
        edges = np.vstack([start, self._far_cells])[:, searched]
        edges = np.ascontiguousarray(edges + np.outer([-1, 1, -1, 1], whole * _HALF_CELL))
        start_low, start_high, low, high = np.log(edges, out=edges, where=log) + 0.0
        applies = self._applies if self.conditions.needs or self.numbering.mixed else None
        return SearchSpace(
            start_low, start_high, low, high, categories, whole, log, margins, applies
        )

    def to_coordinates(self, rows: np.ndarray, rounds: bool = True) -> np.ndarray:
        """Unless it `rounds`, a value between two steps stays between their numbers."""
        if not self.free.any():
            return np.zeros((len(rows), 1))
        cells = self.numbering.to_cells(rows)
        if not rounds and (is_between := self.between_steps(rows)).any():
            cells = cells.copy()
            cells[:, : rows.shape[1]][is_between] = self.numbering.positions(rows)[is_between]
        values = np.ascontiguousarray(cells[:, self._searched])
        return self.search_space.rest(np.log(values, out=values, where=self.search_space.log) + 0.0)

    def to_rows(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the rows for coordinates that the search space has snapped."""
        if self._plain:
            return coordinates.copy()
        search_space = self.search_space
        cells = np.tile(self._start_cells[0], (len(coordinates), 1))
        if self.free.any():
            values = np.exp(coordinates, out=coordinates.copy(), where=search_space.log)
            # exp(log(bound)) is not always the bound, and a bound must be reached exactly.
            values = np.where(coordinates <= search_space.low, -np.inf, values)
            values = np.where(coordinates >= search_space.high, np.inf, values)
            cells[:, self._searched] = np.where(search_space.whole, np.rint(values), values)
        rows = self.numbering.to_rows(np.clip(cells, *self._far_cells))
        rows = np.clip(rows, self.far_low, self.far_high)
        if self.dependent.any():
            rows[:, self.dependent] = self.elimination.solve(rows)
            rows = self.rounded(rows.clip(self.far_low, self.far_high))
        return rows

    def to_box(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the lower and the upper row of a box of coordinates."""
        corners = self.search_space.nearest(np.array([low, high]))
        corners[:, max(self.free.sum(), 1) :] = 0  # a list's box is that of its numbers
        rows = self.to_rows(corners)
        if self.dependent.any():
            rows[:, self.dependent] = self.elimination.span(*rows)
            rows = self.rounded(rows.clip(self.far_low, self.far_high))
        return rows

    def start_box(self) -> np.ndarray:
        box = np.array([self.start_low, self.start_high])
        for column, each in self.numbering.lists.items():
            box[:, column] = each.order[[0, each.count - 1]]
        return box

    def rounded(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with each whole or stepped variable at its nearest value."""
        positions = self.numbering.positions(rows)
        nearest = np.where(self.whole, np.rint(positions), rows)
        for column, steps in self.numbering.steps.items():
            values = steps.values(nearest[:, column])
            limited = values.clip(self.far_low[column], self.far_high[column])
            # The last step may pass a bound by a rounding error, as 8 times pi / 8 may.
            nearest[:, column] = np.where(abs(limited - values) < steps.step / 2, limited, values)
        return nearest + 0.0

    def to_points(self, rows: np.ndarray) -> Any:
        if not self.named:
            return rows.copy()
        variables, retired = self.variables.items(), self.retired
        marks = self.conditions.active(rows).tolist()
        return [
            {
                key: user_value(kind, value, retired.get(key, ()))
                for (key, kind), value, applies in zip(variables, row, active, strict=True)
                if applies
            }
            for row, active in zip(rows.tolist(), marks, strict=True)
        ]

    def to_ranges(self, low: np.ndarray, high: np.ndarray) -> Any:
        """Return a box of rows as users write a domain."""
        if not self.named:
            return np.column_stack([low, high])
        return {
            key: _user_range(variable, first, last)
            for (key, variable), first, last in zip(self.variables.items(), low, high, strict=True)
        }

    def meets_equalities(self, rows: np.ndarray, were_made: bool) -> np.ndarray:
        """Points that `were_made` may miss by a little, as when a blend's shares are weighed."""
        equalities = self.constraints.equalities
        if not (were_made and len(equalities.low)):
            return equalities.nearly_met(rows)
        kinds = self.variables.values()
        widths = [each.high - each.low if isinstance(each, Real) else 0 for each in kinds]
        allowance = _WEIGHING_ERROR * (np.abs(equalities.matrix) * widths).max(axis=1)
        return equalities.nearly_met(rows, allowance)

    def allows(self, rows: np.ndarray, were_made: bool = False) -> np.ndarray:
        """Tell which rows are within the bounds and meet the constraints."""
        allowed = np.asarray(((self.far_low <= rows) & (rows <= self.far_high)).all(axis=1))
        allowed &= self.meets_equalities(rows, were_made)
        if self.retired:
            allowed &= ~self.between_steps(rows).any(axis=1)
        if self.constraints.count and allowed.any():
            margins = self.constraints.margins(rows[allowed], self.to_points)
            allowed[allowed] = (margins >= 0).all(axis=1)
        return allowed

    def still_allows(self, rows: np.ndarray) -> np.ndarray:
        """Tell which rows, all of which met the constraints before, meet the present ones.

        A row that lies on a constraint may now miss it by a rounding error.
        """
        if not len(rows):
            return np.zeros(0, dtype=bool)
        margins = self.constraints.margins(rows, self.to_points)
        sizes = np.where(np.isfinite(margins), np.abs(margins), 0).max(axis=0)
        is_met = (margins >= -_MARGIN_ROUNDING * sizes).all(axis=1)
        return np.asarray(is_met & self.meets_equalities(rows, were_made=True))

    def retire(self, key: Key, values: list[Any]) -> np.ndarray:
        """Add values to `retired`. Return the indices by which a row holds them, if choices."""
        self.retired[key], positions = extended(self.retired.get(key, ()), values)
        return np.array(positions) + len(getattr(self.variables[key], "choices", ()))

    def between_steps(self, rows: np.ndarray) -> np.ndarray:
        """Mark the entries that are retired values of a range."""
        marked = np.zeros(rows.shape, dtype=bool)
        for key, values in self.retired.items():
            if not isinstance(self.variables[key], Choices):
                column = self.keys.index(key)
                marked[:, column] = np.isin(rows[:, column], values)
        return marked

    def outside_start(self, row: np.ndarray) -> list[Key]:
        return self._keys_where((row < self.start_low) | (row > self.start_high))

    def across_zero(self, row: np.ndarray) -> list[Key]:
        """Return the variables whose range had one sign, and that have the other, with no bound."""
        below = (self.start_low >= 0) & (row < 0) & np.isinf(self.lower)
        above = (self.start_high <= 0) & (row > 0) & np.isinf(self.upper)
        return self._keys_where(below | above)

    def on_bounds(self, row: np.ndarray) -> list[Key]:
        on_bound = ((row == self.lower) | (row == self.upper)) & (self.start_widths > 0)
        return self._keys_where(on_bound & self.conditions.active(row[None])[0])

    def diverged(self, row: np.ndarray) -> bool:
        """Tell whether a variable has reached the far limit that stands in for an open side."""
        return bool((row == self._open_ends).any())

    def _keys_where(self, mask: np.ndarray) -> list[Key]:
        return [self.keys[column] for column in np.flatnonzero(mask & self.ranged)]

    def _applies(self, coordinates: np.ndarray) -> np.ndarray:
        rows, mixed = self.to_rows(coordinates), self.numbering.mixed
        active = self.conditions.active(rows)
        active = np.column_stack([active, active[:, mixed]])
        active[:, mixed] &= coordinates[:, coordinates.shape[1] - len(mixed) :] == 0
        return active[:, self._searched]

    def _margins(self, coordinates: np.ndarray) -> np.ndarray:
        rows = self.to_rows(coordinates)
        margins = self.constraints.margins(rows, self.to_points)
        if not self.dependent.any():
            return margins
        # A dependent variable's bounds, and its being whole, are constraints on the others.
        solved, dependent = self.elimination.solve(rows), self.dependent
        slack = _ROUNDING * (np.abs(rows) @ np.abs(self.elimination.rates) + np.abs(solved))
        room = np.hstack([solved - self.far_low[dependent], self.far_high[dependent] - solved])
        integrality = (slack - np.abs(solved - rows[:, dependent]))[:, self.whole[dependent]]
        stays_positive = np.concatenate([self.log[dependent], np.zeros_like(self.log[dependent])])
        return np.hstack([margins, room + np.tile(slack, 2) * ~stays_positive, integrality])


def user_value(variable: Variable, value: float, retired: tuple[Any, ...] = ()) -> Any:
    if isinstance(variable, Choices):
        beyond = int(value) - len(variable.choices)
        return variable.choices[int(value)] if beyond < 0 else retired[beyond]
    return float(value) if isinstance(variable, Real) or value in retired else int(value)


def _fidelity_column(variables: Variables) -> int | None:
    names = [key for key, each in variables.items() if isinstance(each, Fidelity)]
    if len(names) > 1:
        raise ValueError(
            f"A domain may have one Fidelity, but has {names}. Make each level a tuple of settings."
        )
    return list(variables).index(names[0]) if names else None


def _user_range(variable: Variable, first: float, last: float) -> Any:
    if isinstance(variable, Ordinal):
        return list(variable.choices[int(first) : int(last) + 1])
    if isinstance(variable, Choices):
        return list(variable.choices)
    return user_value(variable, first), user_value(variable, last)


def _extent(variable: Variable, steps: Steps | None) -> tuple[float, ...]:
    """Return the low and high end of the starting range, then the lower and upper limit."""
    if isinstance(variable, Choices):
        ends = 0, len(variable.choices) - 1
        if isinstance(variable, Fidelity):
            return ends[1], ends[1], *ends
        return *(variable.start_indices if isinstance(variable, Ordinal) else ends), *ends
    lower, upper = hard_limits(variable)
    if steps is None:
        return variable.low, variable.high, lower, upper
    if variable.log:
        lower = max(lower, steps.values(np.ones(1))[0])
    return *steps.within(variable.low, variable.high), *steps.within(lower, upper)
