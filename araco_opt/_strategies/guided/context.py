"""What the guided strategy is given, and all its parts share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._checks import check_count, check_flag
from araco_opt._colony.walk import Colony
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.cost_penalty import CostPenalty
from araco_opt._strategies.guided.goals.base import Goal
from araco_opt._strategies.guided.goals.hypervolume import HypervolumeGoal
from araco_opt._strategies.guided.goals.value import LeastSquaresGoal, ValueGoal
from araco_opt._strategies.guided.regions.box import SearchBox
from araco_opt._strategies.layout import OutputLayout
from araco_opt._strategies.observations import Observations


@dataclass
class GuidedParams:
    k: int = 11
    n_ants: int = 32
    n_rounds: int = 4
    surrogate: bool = True
    turning: bool = True
    pheromone: bool = True
    expansion: bool = True

    def __post_init__(self) -> None:
        for name, least in {"k": 2, "n_ants": 1, "n_rounds": 1}.items():
            setattr(self, name, check_count(f"params[{name!r}]", getattr(self, name), least))
        for name in ("surrogate", "turning", "pheromone", "expansion"):
            setattr(self, name, check_flag(f"params[{name!r}]", getattr(self, name)))


@dataclass
class Context:
    space: SearchSpace
    rng: np.random.Generator
    noisy: bool
    params: GuidedParams
    layout: OutputLayout
    cost_penalty: CostPenalty | None = None  # while a batch is picked, if calls have costs

    def __post_init__(self) -> None:
        params, layout = self.params, self.layout
        self.colony = Colony(
            self.space.categories, params.k, params.n_ants, params.n_rounds, params.pheromone
        )
        self.box = SearchBox(self.space)
        one_objective = LeastSquaresGoal if layout.squares else ValueGoal
        self.goal: Goal = HypervolumeGoal(layout) if layout.signs else one_objective(layout)

    def uses_sqp(self, seen: Observations) -> bool:
        """Tell whether the local search models each output, and steps as SQP does.

        Limits call for that once one has been violated. Until then they change nothing, unless
        there is noise, under which the answer needs estimates of the limited outputs.
        """
        if self.goal.has_front or not self.params.surrogate:
            return False
        if self.layout.has_limits and (self.noisy or not (seen.feasible | seen.failed).all()):
            return True
        return self.layout.squares
