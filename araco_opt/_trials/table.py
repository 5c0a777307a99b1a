"""Trials: finished calls, as the rows of one table. Every other record of calls is a view of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np


class TrialStatus(IntEnum):
    """Whether a trial counts as a call of the problem as it now stands."""

    VALID = 0
    OUTSIDE = 1  # the bounds or the constraints
    SUPERSEDED = 2  # by a later result for its point
    COARSE = 3  # made at a level of a `Fidelity` other than the last
    DISCARDED = 4  # by the user, as wrong


class FailureKind(IntEnum):
    """Why a trial has no value."""

    NO_VALUE = 0  # it gave NaN, inf or None
    RAISED = 1
    TIMED_OUT = 2
    CRASHED = 3  # its worker died
    REPORTED = 4  # the user marked it as failed
    MISSING_OUTPUT = 5
    BAD_OUTPUT = 6  # an output is NaN or inf, or has another size
    UNDECLARED_NAN = 7  # some residuals are NaN, and neither masked nor to be omitted


# The failures that are judged by a call's outputs, so that another goal may judge them otherwise.
BY_OUTPUTS = FailureKind.MISSING_OUTPUT, FailureKind.BAD_OUTPUT, FailureKind.UNDECLARED_NAN


class TrialSource(IntEnum):
    OWN = 0
    WARM_START = 1


@dataclass
class _Column:
    """A column takes no room until it is given. Until then, every entry is the default."""

    default: Any
    dtype: type

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, trials: Trials, owner: type) -> np.ndarray:
        if self._name in trials.columns:
            return trials.columns[self._name]
        return np.full(len(trials), self.default, self.dtype)


class Trials:
    """Columns of equal length, which never change. Indexing by a mask or positions selects trials.

    Results that have been read, but not yet told, have only the columns from `values` to `errors`.
    """

    ids = _Column(-1, np.int64)  # given when the point is asked, or else when it is told
    rows = _Column(np.nan, float)  # the point that was really run

    values = _Column(np.nan, float)  # NaN for a failure
    outputs = _Column({}, object)  # by name, in a run with a goal
    stderr = _Column(None, object)  # the known error of the value, or of the outputs by name
    failure_kinds = _Column(FailureKind.NO_VALUE.value, np.int8)  # which only failures have
    errors = _Column("", object)  # a failure's message

    durations = _Column(np.nan, float)  # in seconds
    costs = _Column(np.nan, float)
    sources = _Column(TrialSource.OWN.value, np.int8)
    former = _Column({}, object)  # by name, values of variables that are gone or no longer apply

    iterations = _Column(0, np.int64)  # the domain adjustments before it was told
    status = _Column(TrialStatus.VALID.value, np.int8)
    meets_limits = _Column(True, bool)

    def __init__(self, **columns: np.ndarray) -> None:
        self.columns = columns

    @classmethod
    def joined(cls, parts: Sequence[Trials]) -> Trials:
        names = dict.fromkeys(name for part in parts for name in part.columns)
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, positions: Any) -> Trials:
        return Trials(**{name: column[positions] for name, column in self.columns.items()})

    def replace(self, **columns: np.ndarray) -> Trials:
        return Trials(**self.columns | columns)

    def without(self, *names: str) -> Trials:
        return Trials(**{name: each for name, each in self.columns.items() if name not in names})

    def filled(self, **entries: Any) -> Trials:
        """Return the trials with the same entry throughout each of these columns."""
        columns: dict[str, np.ndarray] = {}
        for name, entry in entries.items():
            columns[name] = np.full(len(self), entry, COLUMNS[name].dtype)
        return self.replace(**columns)

    def positions_of(self, ids: np.ndarray) -> np.ndarray:
        position = {each: number for number, each in enumerate(self.ids.tolist())}
        return np.array([position[each] for each in ids.tolist()], dtype=int)

    @property
    def failed(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def is_valid(self) -> np.ndarray:
        return self.status == TrialStatus.VALID.value  # numpy is slow to convert the member itself

    @property
    def is_allowed(self) -> np.ndarray:
        """Mark the trials that are valid, or would be at the last level."""
        return self.is_valid | (self.status == TrialStatus.COARSE.value)

    @property
    def is_withdrawn(self) -> np.ndarray:
        """Mark the trials whose results no longer hold, and so inform nothing."""
        return np.isin(self.status, [TrialStatus.SUPERSEDED.value, TrialStatus.DISCARDED.value])

    @property
    def supports_answer(self) -> np.ndarray:
        """Any trial may inform a model. Only these may be the answer, or evidence for it."""
        return self.is_valid & ~self.failed

    @property
    def is_feasible(self) -> np.ndarray:
        """Mark the trials that support the answer, and also meet the limits on outputs."""
        return self.supports_answer & self.meets_limits


COLUMNS = {name: each for name, each in vars(Trials).items() if isinstance(each, _Column)}


def objects(entries: Iterable[Any]) -> np.ndarray:
    """Return a column of objects, such as dicts, that numpy must not look into."""
    return np.fromiter(entries, object)
