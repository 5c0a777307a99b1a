"""What the guided strategy is given, and all its parts share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._checks import check_count, check_flag
from araco_opt._colony.walk import Colony
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.costs import Budget, CostPenalty
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.goals.hypervolume import HypervolumeGoal
from araco_opt._strategies.guided.goals.value import LeastSquaresGoal, ValueGoal
from araco_opt._strategies.guided.regions.box import SearchBox
from araco_opt._strategies.guided.settings import BASINS, COSTS
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations, Outside


@dataclass
class GuidedParams:
    k: int = 11
    n_ants: int = 32
    n_rounds: int = 4
    surrogate: bool = True
    turning: bool = True
    pheromone: bool = True
    expansion: bool = True
    decades: bool = True
    follow_related: bool = True

    def __post_init__(self) -> None:
        for name, least in {"k": 2, "n_ants": 1, "n_rounds": 1}.items():
            setattr(self, name, check_count(f"params[{name!r}]", getattr(self, name), least))
        for name in ("surrogate", "turning", "pheromone", "expansion", "decades", "follow_related"):
            setattr(self, name, check_flag(f"params[{name!r}]", getattr(self, name)))


@dataclass
class Context:
    space: SearchSpace
    rng: np.random.Generator
    params: GuidedParams
    layout: OutputLayout
    cost_penalty: CostPenalty | None = None  # while a batch is picked, if calls have costs
    outside: Outside | None = None
    is_noisy: bool = False
    # As of the latest batch:
    related: list[Observations] = field(default_factory=list)
    calls_left: float = math.inf
    workers: int = 1  # the calls that are in flight with it
    may_end_early: bool = False

    def __post_init__(self) -> None:
        params, layout = self.params, self.layout
        self.colony = Colony(
            self.space.categories, params.k, params.n_ants, params.n_rounds, params.pheromone
        )
        self.box = SearchBox(self.space, params.decades)
        self.goal = goal_of(layout)

    def plan_batch(self, seen: Observations, budget: Budget, workers: int) -> None:
        """Under a time limit, the calls that are left follow from the pace so far."""
        self.workers, self.calls_left = workers, budget.calls_left
        if budget.spent and budget.expects_costs:
            self.calls_left = min(self.calls_left, (len(seen) + workers) * (1 / budget.spent - 1))
        self.may_end_early = budget.may_end_early
        has_costs = budget.expects_costs or not np.isnan(seen.costs[-COSTS.recent :]).all()
        self.cost_penalty = CostPenalty(self.space, seen, budget) if has_costs else None

    @property
    def has_basins(self) -> bool:
        """Whether local searches end, each at an optimum that can be ranked against the others."""
        return self.params.expansion and self.params.surrogate and self.goal.fits_trust_region

    @property
    def follows_related(self) -> bool:
        """Whether a local search begins at the best point of a related problem."""
        return self.params.follow_related and self.has_basins and not self.is_noisy

    @property
    def global_turn(self) -> int:
        """The calls that the global search has between two local searches."""
        return round(BASINS.global_calls * (self.space.dimension + 1))

    @property
    def is_ample(self) -> bool:
        """Whether so many calls are left that a local search takes only a small share of them."""
        return self.calls_left >= BASINS.ample_budget * self.space.dimension

    def has_ample_budget(self, seen: Observations) -> bool:
        """Like `is_ample`, but counting the calls that have been made too."""
        return len(seen) + self.calls_left >= BASINS.ample_budget * self.space.dimension

    def defers_polish(self, needed: float) -> bool:
        """Tell whether a basin's last digits should wait, if so many calls must be kept."""
        return self.calls_left > needed and not (self.is_ample or self.may_end_early)

    def uses_sqp(self, seen: Observations) -> bool:
        """Tell whether the local search models each output, and steps as SQP does.

        Limits call for that once one has been violated. Until then they change nothing.
        """
        limits_matter = self.layout.has_limits and not (seen.feasible | seen.failed).all()
        return self.params.surrogate and self.goal.uses_sqp(limits_matter)


def goal_of(layout: OutputLayout) -> SearchGoal:
    if layout.signs:
        return HypervolumeGoal(layout)
    return LeastSquaresGoal(layout) if layout.squares else ValueGoal(layout)
