"""An engine for one layout of one study, kept in step with the study's trials."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from araco_opt._engine.engine import Engine
from araco_opt._trials.results import read_results
from araco_opt.integrations._optuna.layout import Parameters
from araco_opt.integrations._optuna.outcomes import Outcomes

# Another worker's trial is taken to be dead once this many later trials have finished.
_OVERTAKEN_PER_RUNNING, _LEAST_OVERTAKEN = 3, 10
_SAME_POINT = 1e-3  # the share of each range within which two workers have chosen alike

POINT = "araco:point"  # the system attribute with the entries that were chosen for a trial


class Search:
    """`out` has the pending row of each trial that is running, whichever sampler chose it."""

    def __init__(self, engine: Engine, parameters: Parameters, outcomes: Outcomes) -> None:
        self.engine, self.parameters, self._outcomes = engine, parameters, outcomes
        self.constraint_names = list(outcomes.constraints)
        self.out: dict[int, np.ndarray] = {}
        self.told: set[int] = set()
        self._own: set[int] = set()
        self._dead: set[int] = set()

    def ask(self, number: int, fixed: dict[str, Any]) -> dict[str, float]:
        """Return the entries that are to be chosen. There are none once a finite space is used up.

        `fixed` has the values that the trial will use, whatever is chosen.
        """
        if not len(rows := self.engine.ask(1, self._cells(fixed))):
            return {}
        self.release(number)
        self.out[number], space = rows[0], self.engine.space
        self._own.add(number)
        entries = zip(
            self.parameters, rows[0].tolist(), space.conditions.active(rows)[0], strict=True
        )
        return {
            name: cell
            for name, cell, applies in entries
            if applies and not self.parameters[name].is_constant
        }

    def _cells(self, values: dict[str, Any]) -> dict[int, float]:
        """Return entries by column, for those values that lie in their present ranges."""
        space, cells = self.engine.space, {}
        for column, (name, parameter) in enumerate(self.parameters.items()):
            if name in values and not parameter.varies:
                with suppress(TypeError, ValueError):  # which Optuna reports itself
                    cell = parameter.cell(values[name], parameter.distribution)
                    if space.lower[column] <= cell <= space.upper[column]:
                        cells[column] = cell
        return cells

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Tell the values that finished trials really used, and make running trials pending."""
        running = [trial for trial in trials if not trial.state.is_finished()]
        new = [t for t in trials if t.number not in self.told and t.state.is_finished()]
        rows = [self._row(trial, self.out.get(trial.number)) for trial in new]
        known = [(row, trial) for row, trial in zip(rows, new, strict=True) if row is not None]
        for row, trial in zip(rows, new, strict=True):
            asked = self.out.get(trial.number)
            if asked is not None and not np.array_equal(row, asked):  # type: ignore[arg-type]
                self.release(trial.number)
            self.out.pop(trial.number, None)
        if known:
            self._tell(*zip(*known, strict=True))
        self.told.update(trial.number for trial in new)
        patience = _OVERTAKEN_PER_RUNNING * len(running) + _LEAST_OVERTAKEN
        for trial in (trial for trial in running if trial.number not in self._own):
            if sum(number > trial.number for number in self.told) > patience:
                self.release(trial.number)
                self._dead.add(trial.number)
            elif (row := self._running_row(trial)) is not None and not self._holds(trial, row):
                self.release(trial.number)
                self.engine.hold(row[None])
                self.out[trial.number] = row

    def has_news_near(self, number: int, trials: list[FrozenTrial]) -> bool:
        """Tell whether one of the trials has come to this one's point since `catch_up`."""
        own, slack = self.out[number], _SAME_POINT * self.engine.space.start_widths
        settled = self.told | self._own | self._dead
        for trial in (trial for trial in trials if trial.number not in settled):
            row = self._running_row(trial)
            if row is not None and not self._holds(trial, row) and all(abs(row - own) <= slack):
                return True
        return False

    def _holds(self, trial: FrozenTrial, row: np.ndarray) -> bool:
        return trial.number in self.out and np.array_equal(self.out[trial.number], row)

    def _tell(self, rows: tuple[np.ndarray, ...], trials: tuple[FrozenTrial, ...]) -> None:
        returned = list(map(self._outcomes.of, trials))
        told = read_results(self.engine.settings.goal, returned, len(rows)).replace(
            rows=np.array(rows)
        )
        if self.told or len(self.engine.pending):
            self.engine.tell(told)
        else:
            self.engine.inherit(told, 0)

    def release(self, number: int) -> None:
        if (row := self.out.pop(number, None)) is not None:
            pending = self.engine.pending
            pending.remove(np.flatnonzero((pending.rows == row).all(axis=1))[:1])

    def _running_row(self, trial: FrozenTrial) -> np.ndarray | None:
        """Return the row of a running trial, once it has its values or a worker has chosen them."""
        if chosen := trial.system_attrs.get(POINT):
            entries = zip(self.parameters, self.engine.space.resting, strict=True)
            return self._row(trial, np.array([chosen.get(name, rest) for name, rest in entries]))
        if (row := self._row(trial, None)) is None:
            return None
        active = self.engine.space.conditions.active(row[None])[0]
        lacking = [
            n for n, a in zip(self.parameters, active, strict=True) if a and n not in trial.params
        ]
        return None if 2 * len(lacking) >= active.sum() else row

    def _row(self, trial: FrozenTrial, asked: np.ndarray | None) -> np.ndarray | None:
        """Return a trial's row. Missing parameters come from `asked`, or else are mid-range."""
        space = self.engine.space
        if asked is None and not self.parameters.keys() & trial.params.keys():
            return None
        row = (space.resting if asked is None else asked).copy()
        for column, (name, parameter) in enumerate(self.parameters.items()):
            if name in trial.params:
                value, used = trial.params[name], trial.distributions[name]
                is_as_asked = asked is not None and parameter.fits(used)
                if not (
                    is_as_asked and parameter.varies and parameter.value(row[column], used) == value
                ):
                    row[column] = parameter.cell(value, used)
        if np.isnan(row).any():
            return None
        return np.where(space.conditions.active(row[None])[0], row, space.resting) + 0.0
