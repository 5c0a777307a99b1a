"""What the engine needs of a strategy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from araco_opt._strategies.costs import Budget
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.state import State


@dataclass(frozen=True)
class View:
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


class Strategy(Protocol):
    """A source of points.

    Attributes
    ----------
    params : a frozen dataclass of constants.
    in_rounds : whether points come in rounds, each of which needs all results of the last.
    needs_calls : whether `rebuild` needs every call, even if the user keeps no history.
    state_version : raised whenever an older `snapshot` would be misread.
    """

    params: Any
    in_rounds: bool
    needs_calls: bool
    state_version: int

    @property
    def iterations(self) -> int:
        """The number of domain adjustments so far."""

    @property
    def distinct_points(self) -> int:
        """The number of distinct points observed. Only finite regions need it."""

    @property
    def spacing(self) -> float:
        """The largest grid spacing among the continuous coordinates, or inf if there are none."""

    def snapshot(self) -> State:
        """Return all that has changed since the start, besides the generator. It is a copy.

        A strategy that keeps observations has them under "archive", and lists more under "inbox".
        """

    def restore(self, state: State) -> None:
        """Take up a snapshot of this `state_version`, to ask what its strategy would have."""

    def rebuild(self, told: Observations, iterations: int) -> None:
        """Go on, as a new strategy, from where a run's calls have led. They are oldest first."""

    def inherit(self, told: Observations, iterations: int) -> np.ndarray:
        """Begin, as a new strategy, with calls from before its start was given.

        Return any points that should be asked first.
        """

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        """Return up to `count` snapped, feasible points besides the `pending` ones.

        No point, with none pending, means that no more can be found.
        """

    def observe(self, told: Observations, settled: bool) -> None:
        """Take results, asked for or not. `settled`: none is pending."""

    def rerank(self) -> None:
        """Work out the violations again, since the first calls have changed the outputs' sizes."""

    def recommend(self) -> Observations | None:
        """Return one point with its estimates, if there is a better guess than the best seen."""

    def best_basin(self) -> BasinSummary | None:
        """Describe the basin of the best call, if the strategy tells basins apart."""

    def view(self) -> View:
        """Describe the state without changing it."""
