"""What the engine needs of a strategy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.state import State
from araco_opt._trials.observations import Observations


class View(NamedTuple):
    """A strategy's present state, for users to look at."""

    low: np.ndarray
    high: np.ndarray
    pheromone: np.ndarray
    adaptive: dict[str, Any]


class BasinSummary(NamedTuple):
    """What is known of the basin that holds the best call."""

    has_converged: bool
    times_found: int  # by so many of the local searches
    local_searches: int


def gain_left_from(estimates: list[float], count: int) -> float:
    """Return the largest of the latest `count` estimates of the gain that a domain still holds.

    Return inf while they are too few, or still growing, as they do when the domain follows a slope.
    """
    if len(estimates) < count:
        return math.inf
    latest = estimates[-count:]
    earlier, later = max(latest[: count // 2]), max(latest[count // 2 :])
    return earlier if later <= earlier else math.inf


@dataclass(frozen=True)
class _NoParams:
    pass


class Strategy:
    """A source of points.

    This base proposes nothing and learns nothing, so the engine only records and ranks the calls.
    That serves a run whose points are chosen by another library's optimizer.

    Attributes
    ----------
    params : a frozen dataclass of constants.
    in_rounds : whether points come in rounds, each of which needs all results of the last.
    needs_calls : whether `rebuild` needs every call, even if the user keeps no history.
    state_version : raised whenever an older `snapshot` would be misread.
    """

    params: Any = _NoParams()
    in_rounds = False
    needs_calls = True
    state_version = 1

    def __init__(self, space: SearchSpace) -> None:
        self.space = space

    @property
    def iterations(self) -> int:
        """The number of domain adjustments so far."""
        return 0

    @property
    def distinct_points(self) -> int:
        """The number of distinct points observed. Only finite regions need it."""
        return 0

    @property
    def spacing(self) -> float:
        """The largest grid spacing among the continuous coordinates, or inf if there are none."""
        return math.inf

    def snapshot(self) -> State:
        """Return all that has changed since the start, besides the generator. It is a copy.

        A strategy that keeps observations has them under "archive", and lists more under "inbox".
        """
        return {}

    def restore(self, state: State) -> None:
        """Take up a snapshot of this `state_version`, to ask what its strategy would have."""

    def rebuild(self, told: Observations, iterations: int) -> None:
        """Go on, as a new strategy, from where a run's calls have led. They are oldest first."""

    def inherit(self, told: Observations, iterations: int) -> np.ndarray:
        """Begin, as a new strategy, with calls from before its start was given.

        Return any points that should be asked first.
        """
        return told.points[:0]

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        """Return up to `count` snapped, feasible points besides the `pending` ones.

        No point, with none pending, means that no more can be found.
        """
        return pending[:0]

    def observe(self, told: Observations, settled: bool) -> None:
        """Take results, asked for or not. `settled`: none is pending."""

    def relate(self, related: list[Observations]) -> None:
        """Take the calls of related problems, each best first, before points are proposed."""

    def rerank(self) -> None:
        """Work out the violations again, since the first calls have changed the outputs' sizes."""

    def best_basin(self) -> BasinSummary | None:
        """Describe the basin of the best call, if the strategy tells basins apart."""
        return None

    def gain_left(self) -> float:
        """Return what the loss is still expected to gain in the best call's basin, or inf."""
        return math.inf

    def view(self) -> View:
        """Describe the state without changing it."""
        space = self.space
        return View(space.start_low, space.start_high, np.zeros((space.dimension, 0)), {})
