"""Run another library's optimizer as a run of ours: counted, held to the budget, and resumable."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine, Settings
from araco_opt._engine.outcome import Outcome
from araco_opt._fronts import signs_of
from araco_opt._runners.clock import Interruption
from araco_opt._runners.plan import Plan
from araco_opt._runners.run import Run
from araco_opt._runners.series import StartOver
from araco_opt._runners.workers.base import Workers
from araco_opt._saving.functions import FunctionId
from araco_opt._space.goal import Outputs
from araco_opt._space.reading import read_points
from araco_opt._space.space import Space
from araco_opt._space.variables import Choices
from araco_opt._strategies.protocol import Strategy
from araco_opt._trials.history import Answer


class RunEnded(BaseException):
    """Ends a method from inside its objective. ``except Exception`` does not catch it."""


class _ExternalEngine(Engine):
    seed: int
    starts: np.ndarray  # the rows of `x0`
    returned: Any = None  # by the method

    def _new_strategy(self, settings: Settings) -> Strategy:
        return Strategy(self.space.search_space)


@dataclass
class ExternalPlan(Plan):
    """``method(fun, domain, bounds, max_evals, seed)`` chooses the points."""

    method: Callable[..., Any] = field(kw_only=True)

    def function_ids(self) -> dict[str, FunctionId]:
        return super().function_ids() | {"method": FunctionId(self.method)}

    def judges_otherwise(self, finished: Outcome) -> bool:
        """The method chose its answer itself. Only under noise is that left without a value."""
        answer = finished.answer
        return super().judges_otherwise(finished) and bool(answer and math.isnan(answer.value))

    def method_difference(self, seed: int, finished: Outcome) -> str:
        """Replay a finished run from its log, which takes no call."""
        if not len(finished.history.trials):
            return ""
        asked = self._first_other_point(seed, finished)
        # If two replays differ, the method ignores its seed, and a replay proves nothing.
        if asked is None or asked != self._first_other_point(seed, finished):
            return ""
        return "from the same seed, the method now asks other points"

    def engine(self, random_state: Any) -> Engine:
        own = super().engine(random_state)
        settings = replace(own.settings, strategy="external")
        engine = _ExternalEngine(
            own.space, settings, own.stopping, own.rng, own.unasked[:0], None, own.history.keep
        )
        engine.seed, engine.starts = random_state, own.unasked
        return engine

    def finish(self, run: Run) -> Outcome:
        outcome = super().finish(run)
        engine: Any = run.engine
        if outcome.stop_reason not in ("returned", "max_evals"):
            return outcome
        if (answer := self._returned_answer(engine)) is None:
            return outcome
        target, sign = engine.stopping.target, engine.settings.sign
        is_short = target is not None and sign * (answer.value - target) > 0
        return replace(outcome, answer=answer, missed_target=is_short)

    def _returned_answer(self, engine: Any) -> Answer | None:
        """Return the point that the method has returned, if it is one that may be the answer."""
        if not np.iterable(engine.returned):
            return None
        try:
            rows = _rows_of(engine.space, engine.returned)
        except (TypeError, ValueError):  # it may end in ``return library.minimize(...)``
            return None
        if len(rows) != 1 or engine.encoder.layout.signs or not engine.space.allows(rows)[0]:
            return None
        if engine.settings.noisy:
            return Answer(rows[0], math.nan)  # fresh calls will score it
        calls = engine.history.usable()
        calls = calls[(calls.rows == rows).all(axis=1)]
        if not len(calls):
            calls = self.calls_outside_the_run(rows, 1)[0].results.replace(rows=rows)
            engine.encoder.note(calls)
            calls = engine.encoder.judged(calls)
        if calls.failed[0]:
            return None
        return Answer.of(calls, 0, bool(engine.encoder.meet_limits(calls)[0]))

    def _drive(self, run: Run) -> None:
        engine: Any = run.engine
        with closing(self._workers(engine)) as workers:
            fun = RecordedObjective(run, workers)
            self._run_method(fun, engine)
        if fun.stopped_by is not None:
            raise fun.stopped_by
        if not run.halted:
            run.stop_reason = "returned"

    def _run_method(self, fun: RecordedObjective, engine: Any) -> None:
        try:
            fun.call_starts(engine.starts)
            budget = engine.stopping.max_evals
            engine.returned = self.method(fun, *_boxes(engine.space), budget, engine.seed)
        except (RunEnded, Exception, SystemExit) as error:
            # Compiled code may turn the signal into an exception of its own.
            if not fun.has_ended:
                if isinstance(error, Exception):
                    raise
                raise RuntimeError(f"The method raised {error!r}.") from error

    def _first_other_point(self, seed: int, finished: Outcome) -> bytes | None:
        run = self.begin(engine := self.engine(seed), None, Interruption(), is_trusted=True)
        engine.adopt(finished.history, None, 0)
        engine.stopping.max_evals = finished.budget.max_evals  # which its points may depend on
        run.stop_reason = "returned"  # so that it makes no call
        self._run_method(fun := RecordedObjective(run, Workers()), engine)
        return fun.other_point


class RecordedObjective:
    """What a method minimizes. A run that resumes is answered from its log, as far as that goes.

    Attributes
    ----------
    outputs : the named outputs of the latest call.
    x0 : the problem's starting point, or the first of several.
    log_scale : marks the variables that are on a log scale. `x` has their values, not logarithms.
    other_point : the first point that the method asked in place of a logged one.
    has_ended : whether the method has been told to stop.
    stopped_by : what must be raised once it has, whatever it does with the exception.
    """

    def __init__(self, run: Run, workers: Workers) -> None:
        self.outputs: Outputs = {}
        self.x0: np.ndarray | None = None
        self.other_point: bytes | None = None
        self._starts: dict[bytes, int] = {}  # their positions, until the method has asked for them
        self.has_ended = False
        self.stopped_by: BaseException | None = None
        self._run, self._workers, self._engine = run, workers, run.engine
        self._calls, self._lock = 0, threading.Lock()
        self.log_scale = self._engine.space.log.copy()

    def __reduce__(self) -> Any:
        raise TypeError("A method's fun cannot be sent to other processes: it counts the calls.")

    def __deepcopy__(self, memo: Any) -> RecordedObjective:
        return self

    def __call__(self, x: Any) -> Any:
        """Return the loss of an array or a dict, or an array of losses for a 2-D batch."""
        rows = _rows_of(self._engine.space, x)
        with self._lock:
            losses = [self._loss(self._evaluate(row[None])) for row in rows]
        return np.array(losses) if np.ndim(x) == 2 else losses[0]

    def call_starts(self, rows: np.ndarray) -> None:
        """Give the method the head start that ours have, whether or not it looks at `x0`."""
        if not len(rows):
            return
        self.x0, logged = rows[0].copy(), self._engine.history.trials.rows[:1]
        if (logged == rows[0]).all():  # else an earlier release began this run without them
            self._starts = {row.tobytes(): self._evaluate(row[None]) for row in rows}

    def _evaluate(self, rows: np.ndarray) -> int:
        """Return the call's position in the history."""
        run, history, position = self._run, self._engine.history, self._calls
        if rows.tobytes() in self._starts:
            return self._starts.pop(rows.tobytes())
        if position < history.nfev and not self.has_ended:
            if not np.array_equal(history.trials.rows[position], rows[0]):
                self.other_point = rows.tobytes()
                self.stopped_by = StartOver("from the same seed, its method asks other points.")
        elif not (self.has_ended or run.halted or self._engine.stop_reason):
            try:
                run.interruption.check()
                task = run.task(self._engine.hold(rows))
                run.record(task, self._workers.call(run.call(task)))
                run.tell(task)
            except BaseException as error:  # such as Ctrl-C, or a full disk
                self.stopped_by = error
        if self.stopped_by is not None or position == history.nfev:
            self.has_ended = True
            raise RunEnded
        self._calls += 1
        return position

    def _loss(self, position: int) -> float | np.ndarray:
        history, settings = self._engine.history, self._engine.settings
        value, goal = float(history.trials.values[position]), settings.goal
        self.outputs = dict(history.trials.outputs[position])
        if goal is None or not goal.directions:
            return math.inf if math.isnan(value) else settings.sign * value
        if math.isnan(value):
            return np.full(len(goal.directions), math.inf)
        return np.asarray(goal.values([self.outputs])[0] * signs_of(goal.directions))


def _rows_of(space: Space, x: Any) -> np.ndarray:
    if isinstance(x, Mapping):
        return read_points(space, x)
    rows = np.array(x, dtype=float, ndmin=2)
    if rows.shape[1:] != (len(space.keys),) or not np.isfinite(rows).all():
        raise ValueError(f"fun takes a point of {len(space.keys)} finite numbers, got {x!r}.")
    if not space.whole.any():
        return rows
    is_choice = [isinstance(each, Choices) for each in space.variables.values()]
    return space.rounded(np.where(is_choice, rows.clip(space.lower, space.upper), rows))


def _boxes(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Return the domain and the bounds, each of shape (d, 2). A choice is given by its index."""
    lower = np.where(space.log, space.far_low, space.lower)  # which is above 0
    domain = np.column_stack([space.start_low, space.start_high])
    return domain, np.column_stack([lower, space.upper])
