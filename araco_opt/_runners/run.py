"""One run of `minimize`: what happens to points and results, however they are evaluated."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.history import Told
from araco_opt._optimizer.result import make_result
from araco_opt._runners.objective import Raised, Returned, WrongReturn, failing
from araco_opt._saving.run_file import Checkpoint
from araco_opt._space.outputs import MissingOutput, first_usable

_FIRST_CALLS = 10


@dataclass
class Run:
    engine: Engine
    checkpoint: Checkpoint | None
    deadline: float
    callback: Callable[..., Any] | None
    on_error: str
    bar: Any
    stop_reason: str | None = None
    raised: list[Raised] = field(default_factory=list)  # the first few
    fatal: BaseException | None = None

    def __post_init__(self) -> None:
        self._unfinished = self.engine.pending.rows  # in flight when an earlier run ended
        self._like = self.engine.judge.like  # results may be kept some time before they are told
        self._only_errors = not self.engine.history.nfev

    @property
    def halted(self) -> bool:
        """Whether something besides the engine's own rules forbids new calls."""
        if self.stop_reason is None and time.monotonic() >= self.deadline:
            self.stop_reason = "max_time"
        return self.stop_reason is not None or self.fatal is not None

    def next_rows(self, count: int | None) -> np.ndarray:
        """Return up to `count` rows to evaluate: those left unfinished, or else new ones."""
        if self.halted:
            return self._unfinished[:0]
        if len(self._unfinished):
            budget = self.engine.stopping.max_evals
            if budget is not None:
                self._unfinished = self._unfinished[: max(budget - self.engine.history.nfev, 0)]
            rows = self._unfinished[:count]
            self._unfinished = self._unfinished[len(rows) :]
            return rows
        rows = self.engine.ask(count)
        if self.checkpoint and len(rows):
            self.checkpoint.log_ask(rows)
        return rows

    def points(self, rows: np.ndarray) -> Any:
        return self.engine.space.to_points(rows)

    def keep(self, rows: np.ndarray, returned: Returned | WrongReturn) -> Told | None:
        """Make a task's results durable. Return what to tell, unless the run must raise."""
        returned = self._checked(returned, len(rows))
        if isinstance(returned, WrongReturn):
            self.fatal = self.fatal or returned.error
            return None
        results, failures = returned
        self._only_errors &= len(failures) == len(rows)
        if failures:
            if self.on_error == "raise":
                self.fatal = self.fatal or next(iter(failures.values())).to_raise()
                return None
            self.raised = [*self.raised, *failures.values()][:_FIRST_CALLS]
            if self._only_errors and len(self.raised) == _FIRST_CALLS:
                self.fatal = self.fatal or self.raised[0].error
        told = Told(rows, *results)
        if self.checkpoint:
            self.checkpoint.log_tell(told)
        return told

    def _checked(self, returned: Returned | WrongReturn, count: int) -> Returned | WrongReturn:
        """Hold a task's outputs against those of earlier calls."""
        goal = self.engine.settings.goal
        if isinstance(returned, WrongReturn):
            # A name that has come before is not misspelt: this call of the simulator went wrong.
            went_wrong = isinstance(returned.error, MissingOutput) and self._like is not None
            return failing(goal, returned.error, count) if went_wrong else returned
        try:
            self._like = first_usable(goal, returned.results, self._like)
        except ValueError as error:
            return WrongReturn.of(error)
        return returned

    def tell(self, told: Told | None) -> None:
        if told is None:
            return
        self.engine.tell(told)
        if self.bar is not None:
            if (best := self.engine.history.best) is not None:
                text = f"best={best.value:.6g}" if best.meets_limits else "none feasible"
                self.bar.set_postfix_str(text, refresh=False)
            self.bar.update(len(told.rows))
        if self.callback is not None and self.stop_reason is None:
            try:
                stop = self.callback(make_result(self.engine.outcome(), self.engine))
            except StopIteration:
                stop = True
            if isinstance(stop, bool | np.bool_) and stop:
                self.stop_reason = "callback"

    def conclude(self) -> None:
        """Raise what the run must raise, or warn once about failed calls."""
        if self._only_errors and self.raised and self.stop_reason != "interrupted":
            if self.checkpoint:  # or the bug would count as a bad region once it is fixed
                self.checkpoint.discard_logged()
            raise self.raised[0].to_raise(
                f"The first {len(self.raised)} calls of the objective all raised, which looks "
                "like a bug, so the run was stopped. To mark a bad region, return NaN."
            )
        if self.fatal is not None:
            raise self.fatal
        if self.raised:
            history = self.engine.history
            warnings.warn(
                f"{history.nfail} of {history.nfev} calls failed and were recorded as failures. "
                f"The first exception was {self.raised[0].message}",
                RuntimeWarning,
                stacklevel=4,
            )
