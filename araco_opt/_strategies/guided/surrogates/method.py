"""What a local search needs for one kernel: how to fit it, and how to judge its steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from araco_opt._colony.batch import Picker
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.regions.training_set import Selection, TrainingSet
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import LOCAL, RELATED
from araco_opt._strategies.guided.surrogates.base import Surrogate
from araco_opt._trials.observations import Observations

Fitted = TypeVar("Fitted", bound=Surrogate)


@dataclass
class LocalState:
    """Where a local search stands.

    Attributes
    ----------
    incumbent : the row of its best call, which is the centre.
    pool : the rows that it builds on.
    unsuccessful : the number of calls since the last improvement.
    is_local_restart : whether it looks around the run's best point again, with no gain so far.
    began : how many calls the run had when the search began. Earlier ones may be of other basins.
    source : the number of the related problem whose calls its model builds on, if any.
    """

    context: Context
    trust: TrustRegion
    incumbent: int
    pool: list[int]
    unsuccessful: int = 0
    is_local_restart: bool = False
    began: int = 0
    source: int | None = None

    def move_to(self, seen: Observations, row: int) -> None:
        self.trust.centre, self.incumbent = seen.points[row].copy(), int(row)

    @property
    def dimension(self) -> int:
        """The number of variables that apply at the centre."""
        return int(self.context.space.active(self.trust.centre).sum())

    @property
    def capacity(self) -> int:
        """The calls that fill a model: twice as many as a quadratic has terms."""
        d, (fewest, most) = self.context.space.dimension, LOCAL.capacity
        return max(min((d + 1) * (d + 2), most), LOCAL.capacity_per_variable * d, fewest)

    def related_calls(self) -> Observations | None:
        """Return calls of the source around the centre, with few from any one cluster."""
        context, space = self.context, self.context.space
        if self.source is None or self.source >= len(context.related):
            return None
        calls = context.related[self.source]
        if calls.outputs.shape[1] != context.layout.width:
            return None
        around = InputTransform(space, self.trust.centre, space.units[space.ordered])
        radius = RELATED.reach * math.sqrt(space.dimension)
        selection = Selection(self.capacity, 0, radius, RELATED.gap, self.capacity)
        return calls[selection.order(around.features_of(calls.points))]

    def selection(self) -> Selection:
        return Selection(self.capacity, LOCAL.pool_factor * self.capacity)

    def training_set(
        self, seen: Observations, trust: TrustRegion, frozen: np.ndarray, selection: Selection
    ) -> TrainingSet:
        goal, newest_first = self.context.goal, np.array(self.pool[::-1])
        return TrainingSet(goal, trust.transform(frozen), seen, newest_first, selection)


class Assessment(NamedTuple):
    improved: np.ndarray  # for each call
    best: int  # the position of the best call
    log_growth: float  # of the trust region's radius


@dataclass
class LocalMethod(ABC, Generic[Fitted]):
    """Its fields are what one batch hands to the next, and are saved."""

    discrete_share: ClassVar[float] = 1.0  # the most of the calls that may be discrete moves

    def recentre(self, state: LocalState, seen: Observations) -> None:
        """Place the trust region for the next batch, if the last results have not."""

    @abstractmethod
    def fit(self, state: LocalState, seen: Observations, frozen: np.ndarray) -> Fitted:
        """Return a surrogate in which the `frozen` variables keep their values. Change nothing."""

    def picker(self, state: LocalState, seen: Observations, surrogate: Fitted) -> Picker:
        """Return what picks a batch on this surrogate."""
        return surrogate

    def keep(self, state: LocalState, surrogate: Fitted) -> None:
        """Take over what a surrogate has learnt, once it has picked its points."""
        state.pool = surrogate.training.pool

    def assess(
        self, state: LocalState, seen: Observations, rows: np.ndarray, in_flight: int
    ) -> Assessment:
        """Judge new rows, which are best first, of `in_flight` calls."""
        improved = state.context.goal.improves(seen, rows, state.incumbent)
        return Assessment(improved, int(improved.argmax()), 0.0)

    def convergence(self, state: LocalState, seen: Observations) -> tuple[float, bool]:
        """Return the gain in the loss that seems to be left, and whether it has converged."""
        return math.inf, False

    def is_closing_in(self, state: LocalState, seen: Observations) -> bool:
        """Tell whether unsuccessful calls still come ever nearer to the best loss.

        The trust region is then too large to show the slope at its centre.
        """
        return False

    def gap(self, state: LocalState, seen: Observations, row: int) -> float:
        """Return by how much the search's centre trails a feasible call, in the loss's units."""
        return float(seen.losses[state.incumbent]) - float(seen.losses[row])
