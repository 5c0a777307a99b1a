"""What a complete call gives: the size of each output, and the gaps in the residuals.

No one call can tell. A residual that is masked, or NaN under `nan_policy="omit"`, may be a gap in
the data or a solver that diverged. A short array may be a solver that stopped early. So both are
settled by all calls so far, and earlier calls are judged again when that changes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._space.goal import Goal, Outputs
from araco_opt._trials.results import numbers_in, size_error
from araco_opt._trials.table import BY_OUTPUTS, FailureKind, Trials

CALLS_FOR_GAPS = 3  # that lack the same residuals, before those count as gaps


@dataclass
class _Tally:
    """The calls with one set of sizes. All lack the `missing` columns.

    `agreeing` counts the calls that declare exactly those as gaps.
    """

    like: Outputs
    missing: np.ndarray
    calls: int = 0
    agreeing: int = 0


class Shapes:
    """The sizes are those of the first call, unless at least as many calls have given larger ones.

    Attributes
    ----------
    like : the outputs of a call with those sizes, if there has been one.
    gaps : marks the goal's columns that every such call has lacked, once enough calls agree.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._tallies: dict[tuple[int, ...], _Tally] = {}
        self._partial: Outputs = {}  # the first value of each output, from calls that lack others
        self._sizes: tuple[int, ...] = ()
        self.like: Outputs | None = None
        self.gaps = np.zeros(0, dtype=bool)

    @property
    def template(self) -> Outputs | None:
        """`like`, or until there is one, what incomplete calls have shown of it."""
        if self.like is not None or not self._partial:
            return self.like
        return dict.fromkeys(self._goal.modelled, math.nan) | self._partial

    @property
    def key(self) -> tuple[tuple[int, ...], list[int]] | None:
        """It changes whenever the columns of a call do."""
        if (template := self.template) is None:
            return None
        return self._sizes_of(template), np.flatnonzero(self.gaps).tolist()

    @property
    def has_undeclared_gaps(self) -> bool:
        """Whether enough calls have all had NaN at the same places to suggest gaps in the data."""
        tally = self._tallies.get(self._sizes)
        if tally is None or tally.calls < CALLS_FOR_GAPS or tally.agreeing:
            return False
        return not self._goal.nan_policy and bool(tally.missing.any())

    @property
    def has_other_sizes(self) -> bool:
        return len(self._tallies) > 1

    def note(self, trials: Trials) -> None:
        calls = trials.outputs, trials.failed.tolist(), trials.failure_kinds.tolist()
        for outputs, has_failed, kind in zip(*calls, strict=True):
            if _depends_on_shape(has_failed, kind):
                self._note(outputs, not has_failed, self._declares_gaps(kind))

    def assume(self, like: Outputs) -> None:
        """Take a call as the pattern for all, where the others were not kept."""
        for _ in range(CALLS_FOR_GAPS):
            self._note(like, has_value=True, declares_gaps=True)

    def judged(self, trials: Trials) -> Trials:
        """Return the trials, with a value for those that are complete and none for the others."""
        if self.like is None or (len(self._tallies) == 1 and not self._goal.squares):
            return trials
        values, errors = trials.values.copy(), trials.errors.copy()
        kinds = trials.failure_kinds.copy()
        for row, outputs in enumerate(trials.outputs):
            has_failed = math.isnan(values[row])
            if not (_depends_on_shape(has_failed, kinds[row]) and is_whole(self._goal, outputs)):
                continue
            if error := self._fault(outputs):
                values[row] = math.nan
                if self._declares_gaps(kinds[row]):
                    errors[row], kinds[row] = error, FailureKind.BAD_OUTPUT
            elif has_failed:
                values[row] = self._goal.value(outputs)
                errors[row], kinds[row] = "", FailureKind.NO_VALUE
        return trials.replace(values=values, errors=errors, failure_kinds=kinds)

    def columns(self, outputs: Outputs, has_value: bool) -> np.ndarray | None:
        """Return a call's columns, with NaN for those that it lacks, or None if it shows nothing.

        A failed call shows nothing if it lacks no output, since it then failed for another reason,
        or if an array has another size, since all its outputs may then be from a partial solution.
        """
        if has_value:
            return self._goal.to_columns(outputs)
        if (template := self.template) is None or not outputs:
            return None
        parts = []
        for name in self._goal.modelled:
            numbers, size = numbers_in(outputs.get(name)), np.size(template[name])
            if numbers.size != size and np.isfinite(numbers).any():
                return None
            parts.append(numbers if numbers.size == size else np.full(size, np.nan))
        known = np.isfinite(columns := np.concatenate(parts))
        is_complete = known.sum() + self.gaps.sum() >= len(columns)
        return None if is_complete or not known.any() else np.where(known, columns, np.nan)

    def _declares_gaps(self, kind: int) -> bool:
        return bool(self._goal.nan_policy or kind != FailureKind.UNDECLARED_NAN)

    def _note(self, outputs: Outputs, has_value: bool, declares_gaps: bool) -> None:
        if not (has_value or is_whole(self._goal, outputs)):
            for name in self._goal.modelled if self.like is None else ():
                if np.isfinite(numbers := numbers_in(outputs.get(name))).any():
                    self._partial.setdefault(name, numbers)
            return
        sizes, squares = self._sizes_of(outputs), self._goal.squares
        missing = np.isnan(self._goal.to_columns(outputs)) if squares else self.gaps[:0]
        tally = self._tallies.setdefault(sizes, _Tally(outputs, missing))
        if squares and (tally.missing & ~missing).any():
            tally.missing, tally.agreeing = tally.missing & missing, 0
        tally.calls += 1
        tally.agreeing += squares and declares_gaps and bool((tally.missing == missing).all())
        least = sum(next(iter(self._tallies)))
        self._sizes = max(
            (each for each in self._tallies if sum(each) >= least),
            key=lambda each: (self._tallies[each].calls, sum(each)),
        )
        chosen = self._tallies[self._sizes]
        self.like, self.gaps = chosen.like, chosen.missing & (chosen.agreeing >= CALLS_FOR_GAPS)

    def _fault(self, outputs: Outputs) -> str:
        assert self.like is not None
        if error := size_error(self._goal, outputs, self.like):
            return error
        if not self._goal.squares:
            return ""
        if (bad := np.isnan(self._goal.to_columns(outputs)) > self.gaps).any():
            name = np.repeat(self._goal.modelled, self._sizes)[bad.argmax()]
            return f"Output {str(name)!r} is NaN or inf."
        return ""

    def _sizes_of(self, outputs: Outputs) -> tuple[int, ...]:
        return tuple(np.size(outputs[name]) for name in self._goal.modelled)


def is_whole(goal: Goal, outputs: Outputs) -> bool:
    """Tell whether a call has every output, and lacks at most some of the residuals."""
    residuals = goal.objective_names if goal.squares else ()
    for name in goal.modelled:
        finite = np.isfinite(numbers := numbers_in(outputs.get(name)))
        may_be_gaps = name in residuals and finite.any() and not np.isinf(numbers).any()
        if not (finite.all() or may_be_gaps):
            return False
    return math.isfinite(goal.value(outputs))


def _depends_on_shape(has_failed: bool, kind: int) -> bool:
    """A call that raised, or was marked as failed, stays a failure whatever its outputs."""
    return not has_failed or kind in BY_OUTPUTS
