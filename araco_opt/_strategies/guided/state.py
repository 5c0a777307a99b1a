"""What the guided strategy is given, and what it saves."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from araco_opt._checks import check_count, check_flag
from araco_opt._strategies.guided.descent import Descent
from araco_opt._strategies.guided.expansion import Expansion
from araco_opt._table import Table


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
class GuidedState:
    archive: Table  # coordinates and value
    descent: Descent
    expansion: Expansion
    pheromone: np.ndarray
    inbox: Table  # results that the domain has not yet been adjusted to
    outdated: list[bytes] = field(default_factory=list)  # pending, and not of this descent
    first_spread: float = 0.0
    iterations: int = 0
