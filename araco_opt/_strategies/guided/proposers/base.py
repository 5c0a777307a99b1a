"""What the scheduler needs of a proposer."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.observations import Observations


class Proposal(NamedTuple):
    points: np.ndarray
    pheromone: np.ndarray | None = None  # what the ants started from, for users to look at
    expected: np.ndarray | None = None  # the losses that a local model foresees


@dataclass(kw_only=True)
class Proposer(ABC):
    """In the methods, `seen` is every call of the run, and rows are positions in it."""

    phase: ClassVar[str]

    context: Context
    pending: set[bytes] = field(default_factory=set)  # the keys of its points that are still out
    pool: list[int] = field(default_factory=list)  # the rows that it builds on
    to_beat: float = math.inf  # the best loss of the run when it began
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
    def box(self, seen: Observations, asked: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where it searches, once the run has asked so many points."""

    def wants(self, losses: np.ndarray) -> np.ndarray:
        """Mark the results of other proposers that are too good to pass over."""
        return losses < self.to_beat

    def recommend(self, seen: Observations) -> Observations | None:
        """Return one point with its estimates, if that is a better guess than the best seen."""
        return None
