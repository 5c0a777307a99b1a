"""A run's calls as its model takes them: in coordinates, with columns for each named output."""

from __future__ import annotations

from collections import Counter
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.estimate import evidence_from
from araco_opt._prediction.record import RunRecord
from araco_opt._trials.results import numbers_in

PLAIN = "fun"  # the name of the one output of a run that names none


class Columns(NamedTuple):
    """An output in every call, with NaN for what is not known.

    Attributes
    ----------
    values, stderr : (n, m), without the elements that no call has, such as gaps in residuals.
    is_given : marks those m among all the output's elements.
    is_scalar : whether it is a number and not an array.
    """

    values: np.ndarray
    stderr: np.ndarray
    is_given: np.ndarray
    is_scalar: bool

    @property
    def is_known(self) -> np.ndarray:
        """Mark the calls that gave it."""
        return np.asarray(~np.isnan(self.values).any(axis=1) & self.is_given.any())


class ModelledCalls:
    """All that are neither superseded nor suspect.

    Its `space` has no constraints, so that a result gives the same model as its optimizer.
    """

    def __init__(self, record: RunRecord) -> None:
        if record.trials is None:
            raise ValueError("A model needs the calls, so it needs keep_history=True.")
        self.record, self.space = record, record.space()
        self.goal, self.is_noisy = record.settings.goal, bool(record.settings.noisy)
        trials, encoder = record.trials, Encoder(self.goal, record.settings.sign)
        encoder.note(trials)
        encoder.learn(trials[trials.is_valid])
        evidence = evidence_from(trials, self.space, encoder)
        self.evidence = evidence.only(~np.isin(evidence.calls.ids, record.suspects))
        self.trials = trials[trials.positions_of(self.evidence.calls.ids)]
        self._encoder, self._columns = encoder, dict[str, Columns]()

    def only(self, kept: np.ndarray) -> ModelledCalls:
        calls = copy(self)
        calls.evidence, calls.trials = self.evidence.only(kept), self.trials[kept]
        calls._columns = {
            name: each._replace(values=each.values[kept], stderr=each.stderr[kept])
            for name, each in self._columns.items()
        }
        return calls

    @property
    def worked(self) -> np.ndarray:
        """Mark the calls that gave every output of the goal, and no penalty in their place."""
        return self.evidence.is_complete & ~self.trials.failed

    @property
    def objectives(self) -> list[str]:
        return self.goal.objective_names if self.goal else [PLAIN]

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return self.goal.limits if self.goal else {}

    @cached_property
    def names(self) -> list[str]:
        """The goal's outputs, and then the others that are numbers."""
        given = dict.fromkeys(name for call in self.trials.outputs[self.worked] for name in call)
        others = [name for name in given if self.columns(name).is_known.any()]
        return list(dict.fromkeys([*self.objectives, *self.limits, *others]))

    def columns(self, name: str) -> Columns:
        if name not in self._columns:
            is_goal = name in self.objectives or name in self.limits
            self._columns[name] = self._of_goal(name) if is_goal else self._of_other(name)
        return self._columns[name]

    def _of_goal(self, name: str) -> Columns:
        """The evidence also has what failed calls have given of these."""
        evidence, places = self.evidence, np.zeros(1)
        if self.goal is not None:
            places = self._encoder.named(np.arange(float(evidence.layout.width)))[name]
        is_given = ~np.isnan(np.ravel(places))
        columns = np.ravel(places)[is_given].astype(int)
        is_scalar = self.goal is None or not np.ndim(places)
        return Columns(
            evidence.values[:, columns], evidence.stderr[:, columns], is_given, is_scalar
        )

    def _of_other(self, name: str) -> Columns:
        """An output that the goal does not name may differ in size. The usual size counts."""
        trials, rows = self.trials, np.flatnonzero(self.worked)
        given = {row: numbers_in(trials.outputs[row].get(name)) for row in rows}
        given = {row: numbers for row, numbers in given.items() if np.isfinite(numbers).any()}
        size = Counter(map(len, given.values())).most_common(1)[0][0] if given else 1
        values, stderr = np.full((2, len(trials), size), np.nan)
        told = trials.stderr
        for row, numbers in given.items():
            if len(numbers) == size:
                values[row] = np.where(np.isfinite(numbers), numbers, np.nan)
                stderr[row] = np.ravel((told[row] or {}).get(name, np.nan))
        is_given = ~np.isnan(values).all(axis=0)
        is_scalar = not any(np.ndim(trials.outputs[row][name]) for row in given)
        return Columns(values[:, is_given], stderr[:, is_given], is_given, is_scalar)
