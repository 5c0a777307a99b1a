"""One run of `minimize`: what happens to points and results, however they are evaluated."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.front import front_of
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.callback import call_with_result
from araco_opt._report.verdict import stop_message
from araco_opt._runners.noise import CallSeeds
from araco_opt._runners.objective import Call, Returned, as_returned
from araco_opt._runners.outage import OutageWatch
from araco_opt._runners.raised import Raised
from araco_opt._runners.task import Task
from araco_opt._runners.workers.base import Lost
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.history import Told
from araco_opt._trials.results import Results, lacks_an_output

_FIRST_CALLS = 10  # that may all raise, before that is taken for a bug
_FIRST_UNUSABLE = 3  # the same, for calls that return something which is no result
_DURATION_DIGITS = 6


@dataclass
class Clock:
    """The time since it was made, against a `limit` in seconds, which may be inf."""

    limit: float
    began: float = field(default_factory=lambda: time.monotonic())

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return self.limit - self.elapsed


@dataclass
class Interruption:
    """Passes Ctrl-C on to the runs in other threads. A run in another process is killed."""

    has_come: bool = False

    def check(self) -> None:
        if self.has_come:
            raise KeyboardInterrupt


@dataclass
class Run:
    engine: Engine
    checkpoint: Checkpoint | None
    clock: Clock
    cost: str | None
    callback: Callable[..., Any] | None
    on_error: str
    seeds: CallSeeds
    interruption: Interruption
    bar: Any = None
    on_raised: Callable[[BaseException], None] | None = None
    stop_reason: str | None = None
    raised: list[Raised] = field(default_factory=list)  # the first few
    fatal: BaseException | None = None
    stop_detail: str = ""

    def __post_init__(self) -> None:
        self.engine.pending.drop_disallowed()
        self._unfinished = self.engine.pending.rows  # in flight when an earlier run ended
        self._watch, self._numbers, self._timeouts = OutageWatch(), itertools.count(), 0
        self._unusable = 0
        self._cost_is_duration = False  # and not an output, whose unit is unknown
        self._calls_handed_out = self.engine.history.nfev
        # Tracked here too, since results are recorded some time before the engine is told.
        self._has_all_outputs = self.engine.history.nfev > self.engine.history.nfail
        self._only_errors = not self.engine.history.nfev

    @property
    def halted(self) -> bool:
        """Whether something besides the engine's own rules forbids new calls."""
        if self.stop_reason is None and self.clock.left <= 0:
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
        clock = None
        if self.cost is not None:
            spent = self.clock.elapsed / self.clock.limit if self.clock.limit < math.inf else None
            clock = spent, self.clock.left if self._cost_is_duration else math.inf
            self.engine.expect_costs(*clock)
        rows = self.engine.ask(count)
        if self.checkpoint and len(rows):
            self.checkpoint.log_ask(rows, clock)
        return rows

    def task(self, rows: np.ndarray) -> Task:
        return Task(rows, next(self._numbers))

    def health_check(self, in_place_of: Task | None = None) -> Task | None:
        """Return a task that repeats the best point, if a streak of exceptions suggests an outage.

        If the remaining budget is all pending, the task `in_place_of` is cancelled to make room.
        """
        engine, best = self.engine, self.engine.history.best
        if best is None or not self._watch.needs_health_check(engine.history):
            return None
        if self.halted or engine.stop_reason:
            return None
        if engine.calls_left < 1:
            if in_place_of is None:
                return None
            engine.pending.remove(engine.match(in_place_of.rows))
            in_place_of.has_ended = True
        engine.hold(best.row[None])
        self._watch.is_checking = True
        return Task(best.row[None], next(self._numbers), is_health_check=True)

    def call(self, task: Task) -> Call:
        """Return what a worker needs for a task that is handed out now."""
        seed = self.seeds.seed(self._calls_handed_out, task.rows)
        self._calls_handed_out += len(task.rows)
        return Call(self.engine.space.to_points(task.rows), seed)

    def record(self, task: Task, result: Returned | Lost) -> None:
        """Checkpoint a task's results and prepare them for `tell`, or note a fatal error."""
        if isinstance(result, Lost):  # its process may have been ended by the script's exit
            self.interruption.check()
        task.has_ended, count = True, len(task.rows)
        returned = as_returned(self.engine.settings.goal, result, count)
        if (bug := self._bug_in(returned)) is not None:  # the call stays pending, for a resume
            self.fatal, self._only_errors = self.fatal or bug, False
            return
        results, failures, seconds, unusable = returned
        self._unusable += unusable
        if self.on_raised is not None:
            for failure in failures.values():
                self.on_raised(failure.error)
        timed_out = isinstance(result, Lost) and result.timed_out
        task.raised = len(failures) == count
        # A time-out is no sign of a bug: where the objective hangs, it cannot return NaN.
        self._only_errors &= task.raised and not timed_out
        if failures:
            if self.on_error == "raise" and not timed_out:
                self.fatal = self.fatal or next(iter(failures.values())).to_raise()
                return
            self.raised = [*self.raised, *failures.values()][:_FIRST_CALLS]
            are_many = len(self.raised) == _FIRST_CALLS or self._unusable >= _FIRST_UNUSABLE
            if self._only_errors and are_many:
                self.fatal = self.fatal or self.raised[0].error
        durations = np.full(count, round(seconds / count, _DURATION_DIGITS))
        task.told = Told(task.rows, *results, durations, self._costs(results, durations))
        if self.checkpoint:
            task.line = self.checkpoint.log_tell(task.told)
        self._timeouts += timed_out
        if timed_out and self._timeouts == _FIRST_CALLS and self.engine.history.best is None:
            text = (
                f"{_FIRST_CALLS} calls have timed out, and none has a value. Is timeout too short?"
            )
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        if task.is_health_check:
            self._watch.note_health_check(task)
            if self._watch.error:
                self.stop_reason = "outage"

    def _costs(self, results: Results, durations: np.ndarray) -> np.ndarray | None:
        """A cost that cannot be read ends the run, but the call's result is kept."""
        if self.cost is None:
            return None
        try:
            costs = costs_named(self.cost, self.engine.settings.goal, results, durations)
        except (TypeError, ValueError) as error:
            self.fatal = self.fatal or error
            return None
        self._cost_is_duration = self.cost == TIME and np.allclose(costs, durations, atol=1e-5)
        return costs

    def _bug_in(self, returned: Returned) -> BaseException | None:
        """An output that no call has given is taken as misspelt."""
        self._has_all_outputs = self._has_all_outputs or not np.isnan(returned.results.values).all()
        for failure in returned.raised.values():
            if failure.is_bug:
                return failure.to_raise("This is a bug in the code, so the run was stopped.")
            if not self._has_all_outputs and lacks_an_output(failure.message):
                return ValueError(f"The objective returned something unusable. {failure.message}")
        return None

    def tell(self, task: Task) -> None:
        if task.told is None:
            return
        history = self.engine.history
        task.position = history.nfev
        notices = self.engine.tell(task.told)
        self._watch.note(task)
        self._has_all_outputs |= history.nfev > history.nfail  # as once gaps are recognised
        has_warned = self._timeouts >= _FIRST_CALLS and history.best is None
        for notice in () if self.fatal or has_warned else notices:
            warnings.warn(notice, stacklevel=2)
        if self.checkpoint:
            self.checkpoint.log_estimate(self.engine, is_last=False)
        if self.bar is not None:
            self.bar.set_postfix_str(progress_text(self.engine), refresh=False)
            self.bar.update(len(task.rows))
        if self.callback is not None and self.stop_reason is None:
            try:
                stop = call_with_result(self.callback, self.engine)
            except StopIteration:
                stop = True
            if isinstance(stop, bool | np.bool_) and stop:
                self.stop_reason = "callback"

    def conclude(self) -> Outcome:
        """Return the outcome. Raise any fatal error, and warn once about failures."""
        if self._only_errors and self.raised and self.stop_reason != "interrupted":
            if self.checkpoint:  # or the bug would count as a bad region once it is fixed
                self.checkpoint.discard_logged()
            raise self.raised[0].to_raise(
                f"The first {len(self.raised)} calls of the objective all raised or gave no "
                "number, which looks like a bug, so the run was stopped. To mark a bad region, "
                "return NaN."
            )
        cut_short = self.stop_reason in ("interrupted", "broken_executor")
        reason = self.stop_reason if cut_short or not self.engine.stop_reason else None
        outcome = replace(self.engine.outcome(reason), detail=self.stop_detail)
        if self._watch.error:
            outcome = self._without_outage(outcome)
        elif self.checkpoint:
            self.checkpoint.log_estimate(self.engine, is_last=True)
            self.checkpoint.log_basin(self.engine)
        if self.fatal is not None:
            raise self.fatal
        if outcome.detail:
            warnings.warn(stop_message(outcome), RuntimeWarning, stacklevel=4)
        if self.raised and not self._watch.error:
            warnings.warn(
                f"{outcome.history.nfail} of {outcome.history.nfev} calls failed and were recorded "
                f"as failures. The first exception was {self.raised[0].message}",
                RuntimeWarning,
                stacklevel=4,
            )
        return outcome

    def _without_outage(self, outcome: Outcome) -> Outcome:
        """Remove the calls that raised during the outage: they say nothing about their points."""
        streak = self._watch.streak
        if self.checkpoint:
            self.checkpoint.retract({task.line for task in streak})
        positions = [task.position + row for task in streak for row in range(len(task.rows))]
        return replace(
            outcome,
            history=outcome.history.without_failures(positions),
            stop_reason="outage",
            detail=f"Those {len(positions)} calls are not counted. The error: {self._watch.error}",
        )


def progress_text(engine: Engine) -> str:
    history, goal = engine.history, engine.settings.goal
    best, failed = history.best, f"failed={history.nfail}"
    if best is None:
        return failed
    if goal is not None and goal.directions:
        return f"front={len(front_of(history, goal)[0])}, {failed}"
    return f"best={best.value:.6g}, {failed}" if best.meets_limits else f"none feasible, {failed}"
