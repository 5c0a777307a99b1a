"""Call the user's objective so that an exception comes back as a value, from any process."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from araco_opt._runners.raised import Raised
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.outputs import (
    Results,
    lacks_an_output,
    misses_a_limit,
    read_results,
    split_columns,
)
from araco_opt._space.values import Failure


class Call(NamedTuple):
    """A task's points, and the seed of its generator if the objective takes one."""

    points: Any
    seed: np.random.SeedSequence | None


class Returned(NamedTuple):
    """A task's results, the exceptions among them by position, and the time that it took."""

    results: Results
    raised: dict[int, Raised]
    seconds: float


@dataclass
class Objective:
    """Evaluates a task: one point, or several in one call if `vectorized`."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    goal: Goal | None

    def __call__(self, call: Call) -> Returned | WrongReturn:
        points, seed = call
        rng = {} if seed is None else {"rng": np.random.default_rng(seed)}
        began = time.perf_counter()
        try:
            returned = self.fun(points if self.vectorized else points[0], *self.args, **rng)
        except Exception as error:
            return all_failed(self.goal, error, len(points), time.perf_counter() - began)
        seconds = time.perf_counter() - began
        try:
            if self.vectorized and self.goal is not None:
                returned = split_columns(returned, len(points))
            calls = returned if self.vectorized else [returned]
            results = read_results(self.goal, calls, len(points), strict=False)
        except (TypeError, ValueError) as error:
            return WrongReturn.of(error, seconds)
        raised = {
            row: Raised.of(Failure(text))
            for row, text in results.errors.items()
            if self._counts_as_raised(text, results.outputs[row] if results.outputs else {})
        }
        return Returned(results, raised, seconds)

    def _counts_as_raised(self, error: str, outputs: Outputs) -> bool:
        """An exception that was returned does, and a missing output. A NaN output does not.

        Neither does an output that is left out beyond a limit, if no other may be its misspelling.
        """
        if not (self.goal and outputs):
            return True
        is_expected = outputs.keys() <= {*self.goal.modelled} and misses_a_limit(self.goal, outputs)
        return lacks_an_output(error) and not is_expected


def all_failed(goal: Goal | None, error: BaseException, count: int, seconds: float) -> Returned:
    """Return the result of a task whose calls all failed with this exception."""
    raised = dict.fromkeys(range(count), Raised.of(error))
    return Returned(read_results(goal, [error] * count, count), raised, seconds)


@dataclass
class WrongReturn:
    """A return value that cannot be read. It is a bug in the objective, not a failed call."""

    error: Exception
    seconds: float

    @classmethod
    def of(cls, error: Exception, seconds: float) -> WrongReturn:
        return cls(type(error)(f"The objective returned something unusable. {error}"), seconds)
