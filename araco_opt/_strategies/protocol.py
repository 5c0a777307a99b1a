"""What the optimizer needs of a strategy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class View:
    """A strategy's present state, for users to look at."""

    low: np.ndarray
    high: np.ndarray
    pheromone: np.ndarray
    adaptive: dict[str, Any]


class Strategy(Protocol):
    """A source of points.

    Attributes
    ----------
    params : a frozen dataclass of constants.
    state : a dataclass of arrays, numbers, lists and further dataclasses. With the generator, it
        holds all that changes, so saving it saves the strategy.
    in_rounds : whether points come in rounds, each of which needs all results of the last.
    """

    params: Any
    state: Any
    in_rounds: bool

    @property
    def iterations(self) -> int:
        """The number of domain adjustments so far."""

    @property
    def distinct_points(self) -> int:
        """The number of distinct points observed. Only finite regions need it."""

    @property
    def spacing(self) -> float:
        """The largest grid spacing among the continuous coordinates, or inf if there are none."""

    def restore(self, state: Any) -> None:
        """Take up a saved state."""

    def propose(self, count: int, pending: np.ndarray) -> np.ndarray:
        """Return up to `count` snapped, feasible points besides the `pending` ones.

        No point, with none pending, means that no more can be found.
        """

    def observe(self, points: np.ndarray, values: np.ndarray, settled: bool) -> None:
        """Take results, asked for or not. A failure is inf. `settled`: none is pending."""

    def recommend(self) -> tuple[np.ndarray, float] | None:
        """Return a point and its estimated value, if there is a better guess than the best seen."""

    def view(self) -> View:
        """Describe the state without changing it."""
