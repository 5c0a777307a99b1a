"""What the scheduler needs of a proposer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.surrogates.base import Surrogate
from araco_opt._trials.observations import Observations


class Proposal(NamedTuple):
    points: np.ndarray
    surrogate: Surrogate | None = None  # that the last of them was picked on


@dataclass(kw_only=True)
class Proposer(ABC):
    """Its fields, but for the context, are its saved state."""

    context: Context
    pending: set[bytes] = field(default_factory=set)  # the keys of its points that are still out
    to_beat: int | None = None  # the row of the run's best call when it began
    finished: bool = False

    @abstractmethod
    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        """Return up to `count` points, which are then taken. `pending` has every proposer's."""

    @abstractmethod
    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        """Take new rows, best first, of `in_flight` calls. Tell whether the domain was adjusted."""

    @abstractmethod
    def box(self, seen: Observations, asked: int) -> AlignedBox:
        """Return where it searches, once the run has asked so many points."""

    def wants(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """Mark the results of other proposers that are too good to pass over."""
        if self.to_beat is None:
            return ~seen.failed[rows]
        return self.context.goal.improves(seen, rows, self.to_beat)
