"""One run of `minimize`: what happens to points and results, however they are evaluated."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._report.verdict import stop_message
from araco_opt._runners.bugs import FIRST_CALLS, BugWatch
from araco_opt._runners.clock import Clock, Interruption
from araco_opt._runners.cost_meter import CostMeter
from araco_opt._runners.noise import CallSeeds
from araco_opt._runners.objective import Call, Returned, as_returned
from araco_opt._runners.outage import OutageWatch
from araco_opt._runners.progress import ProgressBar, asks_to_stop
from araco_opt._runners.task import Task
from araco_opt._runners.workers.base import Lost
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._trials.measurement import require_noise
from araco_opt._trials.table import Trials

_DURATION_DIGITS = 6


@dataclass
class Run:
    engine: Engine
    checkpoint: Checkpoint | None
    clock: Clock
    cost_meter: CostMeter | None
    callback: Callable[..., Any] | None
    on_error: str
    seeds: CallSeeds
    interruption: Interruption
    bar: ProgressBar | None = None
    on_raised: Callable[[BaseException], None] | None = None
    stop_reason: str | None = None
    fatal: BaseException | None = None
    stop_detail: str = ""

    def __post_init__(self) -> None:
        self._outage, self._bugs = OutageWatch(), BugWatch(self.engine.history)
        self._numbers, self._timeouts = itertools.count(), 0
        self._calls_handed_out = self.engine.history.nfev

    @property
    def halted(self) -> bool:
        """Whether something besides the engine's own rules forbids new calls."""
        if self.stop_reason is None and self.clock.left <= 0:
            self.stop_reason = "max_time"
        return self.stop_reason is not None or self.fatal is not None

    def next_points(self, count: int | None) -> Trials:
        """Return up to `count` points to evaluate: those left unfinished, or else new ones."""
        engine = self.engine
        if self.halted:
            return engine.pending.latest(0)
        if engine.pending.unsent:
            return engine.hand_out_again(count)
        if self.cost_meter:
            self.cost_meter.prepare_ask()
        asked = len(engine.ask(count))
        if self.checkpoint:
            self.checkpoint.log_ask(engine, asked)
        return engine.pending.latest(asked)

    def task(self, asked: Trials) -> Task:
        return Task(asked, next(self._numbers))

    def health_check(self, in_place_of: Task | None = None) -> Task | None:
        """Return a task that repeats the best point, if a streak of exceptions suggests an outage.

        If the remaining budget is all pending, the task `in_place_of` is cancelled to make room.
        """
        engine, best = self.engine, self.engine.history.best
        if best is None or not self._outage.needs_health_check(engine.history):
            return None
        if self.halted or engine.stop_reason:
            return None
        if engine.calls_left < 1:
            if in_place_of is None:
                return None
            engine.pending.remove(engine.pending.positions_of(in_place_of.asked.ids))
            in_place_of.has_ended = True
            if self.checkpoint:
                self.checkpoint.log_cancel(in_place_of.asked.ids)
        self._outage.is_checking = True
        return Task(engine.hold(best.row[None]), next(self._numbers), is_health_check=True)

    def call(self, task: Task) -> Call:
        """Return what a worker needs for a task that is handed out now."""
        rows = task.asked.rows
        seed = self.seeds.seed(self._calls_handed_out, rows)
        self._calls_handed_out += len(rows)
        return Call(self.engine.space.to_points(rows), seed)

    def record(self, task: Task, result: Returned | Lost) -> None:
        """Checkpoint a task's results and prepare them for `tell`, or note a fatal error."""
        if isinstance(result, Lost):  # its process may have been ended by the script's exit
            self.interruption.check()
        task.has_ended, count = True, len(task.asked)
        returned = as_returned(self.engine.settings.goal, result, count)
        if (bug := self._bugs.plain_bug_in(returned)) is not None:
            self.fatal = self.fatal or bug  # the call stays pending, for a resume
            return
        if self.on_raised is not None:
            for failure in returned.raised.values():
                self.on_raised(failure.error)
        has_timed_out = isinstance(result, Lost) and result.timed_out
        if returned.raised and self.on_error == "raise" and not has_timed_out:
            self.fatal = self.fatal or next(iter(returned.raised.values())).to_raise()
            return
        self._bugs.note(returned, has_timed_out)
        if self._bugs.has_seen_enough:
            self.fatal = self.fatal or self._bugs.raised[0].error
        task.raised, task.told = len(returned.raised) == count, self._trials(task, returned)
        if self.checkpoint:
            self.checkpoint.log_tell(task.told)
        self._timeouts += has_timed_out
        if has_timed_out and self._timeouts == FIRST_CALLS and self.engine.history.best is None:
            text = (
                f"{FIRST_CALLS} calls have timed out, and none has a value. Is timeout too short?"
            )
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        if task.is_health_check:
            self._outage.note_health_check(task)
            if self._outage.error:
                self.stop_reason = "outage"

    def _trials(self, task: Task, returned: Returned) -> Trials:
        count = len(task.asked)
        durations = np.full(count, round(returned.seconds / count, _DURATION_DIGITS))
        trials = task.asked.replace(**returned.results.columns, durations=durations)
        # A bad cost or error ends the run, but the result is kept.
        self.fatal = self.fatal or returned.bad_error
        try:
            trials = self.cost_meter.with_costs(trials) if self.cost_meter else trials
            require_noise(trials, self.engine.settings.noisy)
        except (TypeError, ValueError) as error:
            self.fatal = self.fatal or error
        return trials

    def tell(self, task: Task) -> None:
        if task.told is None:
            return
        engine = self.engine
        notices = engine.tell(task.told)
        self._outage.note(task)
        has_warned = self._timeouts >= FIRST_CALLS and engine.history.best is None
        for notice in () if self.fatal or has_warned else notices:
            warnings.warn(notice, stacklevel=2)
        if self.checkpoint:
            self.checkpoint.log_snapshot(engine)
        if self.bar is not None:
            self.bar.advance(len(task.told))
        if self.callback is None or self.stop_reason is not None:
            return
        if asks_to_stop(self.callback, engine):
            self.stop_reason = "callback"

    def conclude(self) -> Outcome:
        """Return the outcome. Raise any fatal error, and warn once about failures."""
        is_interrupted = self.stop_reason == "interrupted"
        if self._bugs.have_all_raised and not is_interrupted:
            if self.checkpoint:  # or the bug would count as a bad region once it is fixed
                self.checkpoint.discard_logged()
            raise self._bugs.first_error()
        cut_short = is_interrupted or self.stop_reason == "broken_executor"
        reason = self.stop_reason if cut_short or not self.engine.stop_reason else None
        outcome = replace(self.engine.outcome(reason), detail=self.stop_detail)
        if self._outage.error:
            outcome = self._outage.without_streak(outcome, self.checkpoint)
        elif self.checkpoint and not is_interrupted:  # which may have left the engine in mid-step
            self.checkpoint.log_end(self.engine)
        if self.fatal is not None:
            raise self.fatal
        if outcome.detail:
            warnings.warn(stop_message(outcome), RuntimeWarning, stacklevel=4)
        if self._bugs.raised and not self._outage.error:
            warnings.warn(
                f"{outcome.history.nfail} of {outcome.history.nfev} calls failed and were recorded "
                f"as failures. The first exception was {self._bugs.raised[0].message}",
                RuntimeWarning,
                stacklevel=4,
            )
        return outcome
