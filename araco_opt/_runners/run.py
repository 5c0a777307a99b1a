"""One run of `minimize`: what happens to points and results, however they are evaluated."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._optimizer import persistence
from araco_opt._optimizer.optimizer import AracoOptimizer
from araco_opt._runners.objective import Raised, Returned, WrongReturn
from araco_opt._saving.files import Journal

_FIRST_CALLS = 10

Told = tuple[np.ndarray, np.ndarray, dict[int, str]]  # rows, values, messages by position


@dataclass
class Run:
    optimizer: AracoOptimizer
    journal: Journal | None
    deadline: float
    callback: Callable[..., Any] | None
    on_error: str
    bar: Any
    stop_reason: str | None = None
    raised: list[Raised] = field(default_factory=list)  # the first few
    fatal: BaseException | None = None

    def __post_init__(self) -> None:
        self._unfinished = self.optimizer._pending.rows  # in flight when an earlier run ended
        self._only_errors = not self.optimizer._history.nfev

    @property
    def halted(self) -> bool:
        """Whether something besides the optimizer's own rules forbids new calls."""
        if self.stop_reason is None and time.monotonic() >= self.deadline:
            self.stop_reason = "max_time"
        return self.stop_reason is not None or self.fatal is not None

    def next_rows(self, count: int | None) -> np.ndarray:
        """Return up to `count` rows to evaluate: those left unfinished, or else new ones."""
        if self.halted:
            return self._unfinished[:0]
        if len(self._unfinished):
            budget = self.optimizer.max_evals
            if budget is not None:
                self._unfinished = self._unfinished[: max(budget - self.optimizer._history.nfev, 0)]
            rows = self._unfinished[:count]
            self._unfinished = self._unfinished[len(rows) :]
            return rows
        rows = self.optimizer._ask_rows(count)
        if self.journal and len(rows):
            self.journal.append(persistence.ask_event(rows), sync=False)
        return rows

    def points(self, rows: np.ndarray) -> Any:
        return self.optimizer._space.to_points(rows)

    def keep(self, rows: np.ndarray, returned: Returned | WrongReturn) -> Told | None:
        """Make a task's results durable. Return what to tell, unless the run must raise."""
        if isinstance(returned, WrongReturn):
            self.fatal = self.fatal or returned.error
            return None
        values, failures = returned
        self._only_errors &= len(failures) == len(values)
        if failures:
            if self.on_error == "raise":
                self.fatal = self.fatal or next(iter(failures.values())).to_raise()
                return None
            self.raised = [*self.raised, *failures.values()][:_FIRST_CALLS]
            if self._only_errors and len(self.raised) == _FIRST_CALLS:
                self.fatal = self.fatal or self.raised[0].error
        told = rows, values, {row: item.message for row, item in failures.items()}
        if self.journal:
            self.journal.append(persistence.tell_event(*told))
        return told

    def tell(self, told: Told | None) -> None:
        if told is None:
            return
        self.optimizer._take(*told)
        if self.bar is not None:
            best = self.optimizer._sign * self.optimizer._history.best_loss
            self.bar.set_postfix_str(f"best={best:.6g}", refresh=False)
            self.bar.update(len(told[0]))
        if self.callback is not None and self.stop_reason is None:
            try:
                stop = self.callback(self.optimizer.result())
            except StopIteration:
                stop = True
            if isinstance(stop, bool | np.bool_) and stop:
                self.stop_reason = "callback"

    def conclude(self) -> None:
        """Raise what the run must raise, or warn once about failed calls."""
        if self._only_errors and self.raised and self.stop_reason != "interrupted":
            if self.journal:  # or the bug would count as a bad region once it is fixed
                self.journal.discard_appended()
            raise self.raised[0].to_raise(
                f"The first {len(self.raised)} calls of the objective all raised, which looks "
                "like a bug, so the run was stopped. To mark a bad region, return NaN."
            )
        if self.fatal is not None:
            raise self.fatal
        if self.raised:
            history = self.optimizer._history
            warnings.warn(
                f"{history.nfail} of {history.nfev} calls failed and were recorded as failures. "
                f"The first exception was {self.raised[0].message}",
                RuntimeWarning,
                stacklevel=4,
            )
