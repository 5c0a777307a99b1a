"""Call the user's objective so that an exception comes back as a value, from any process."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._runners.noise import Seed, Streams, sequence_of
from araco_opt._runners.raised import Raised
from araco_opt._runners.workers.base import Lost
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.values import Failure
from araco_opt._trials.measurement import OnBadError, one_by_one
from araco_opt._trials.results import misses_a_limit, read_results, split_columns
from araco_opt._trials.table import FailureKind, Trials


class Call(NamedTuple):
    """A task's points, and the seed of its random numbers."""

    points: Any
    seed: Seed


class Returned(NamedTuple):
    """A task's results, the exceptions among them by position, and the time that it took.

    `unusable` counts the calls that returned something which is no result. `bad_error` refuses
    the error of a `Measurement`, whose value is among the results all the same.
    """

    results: Trials
    raised: dict[int, Raised]
    seconds: float
    unusable: int = 0
    bad_error: Exception | None = None


@dataclass
class Objective:
    """Evaluates a task: one point, or several in one call if `vectorized`."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    pass_rng: bool
    goal: Goal | None
    streams: Streams

    def __call__(self, call: Call) -> Returned:
        points, seed = call
        self.streams.renew(seed)
        rng = {"rng": np.random.default_rng(sequence_of(seed))} if self.pass_rng else {}
        began = time.perf_counter()
        try:
            returned = self.fun(points if self.vectorized else points[0], *self.args, **rng)
        except Exception as error:
            return _all_failed(self.goal, error, len(points), time.perf_counter() - began)
        seconds = time.perf_counter() - began
        bad_errors: list[Exception] = []
        results, unusable = self._read(returned, len(points), bad_errors.append)
        raised = {
            row: Raised.of(unusable.get(row) or Failure(text))
            for row, text in enumerate(results.columns.get("errors", ()))
            if text and self._counts_as_raised(results.failure_kinds[row], results.outputs[row])
        }
        return Returned(results, raised, seconds, len(unusable), next(iter(bad_errors), None))

    @own_arithmetic()
    def _read(
        self, returned: Any, count: int, on_bad_error: OnBadError
    ) -> tuple[Trials, dict[int, Exception]]:
        """Return the results, and by position the errors of values that could not be read."""
        calls = one_by_one(returned) if self.vectorized else [returned]
        read = partial(read_results, self.goal, strict=False, on_bad_error=on_bad_error)
        try:
            if self.goal is not None:
                calls = split_columns(calls, count)
            return read(calls, count), {}
        except (TypeError, ValueError) as error:
            unusable = dict.fromkeys(range(count), _unusable(error))
        is_sequence = isinstance(calls, list | tuple) or getattr(calls, "ndim", 0) == 1
        calls = list(calls) if is_sequence and len(calls) == count else []
        for row, call in enumerate(calls):
            with suppress(TypeError, ValueError):
                read([call], 1)
                del unusable[row]
        given = [unusable[row] if row in unusable else calls[row] for row in range(count)]
        return read(given, count), unusable

    def _counts_as_raised(self, kind: int, outputs: Outputs) -> bool:
        """An exception that was returned does, and a missing output. A NaN output does not.

        Neither does an output that is left out beyond a limit, if no other may be its misspelling.
        """
        if not (self.goal and outputs):
            return True
        is_expected = outputs.keys() <= {*self.goal.modelled} and misses_a_limit(self.goal, outputs)
        return kind == FailureKind.MISSING_OUTPUT and not is_expected


def as_returned(goal: Goal | None, result: Returned | Lost, count: int) -> Returned:
    """Turn a task that hung or lost its worker into failed calls."""
    if isinstance(result, Lost):
        kind = FailureKind.TIMED_OUT if result.timed_out else FailureKind.CRASHED
        returned = _all_failed(goal, result.error, count, result.seconds)
        return returned._replace(results=returned.results.filled(failure_kinds=kind))
    return result


def _all_failed(goal: Goal | None, error: BaseException, count: int, seconds: float) -> Returned:
    raised = dict.fromkeys(range(count), Raised.of(error))
    return Returned(read_results(goal, [error] * count, count), raised, seconds)


def _unusable(error: Exception) -> Exception:
    return type(error)(f"The objective returned something unusable. {error}")
