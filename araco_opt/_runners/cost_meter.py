"""The costs of a run's calls, and the time that it has left."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._runners.clock import Clock
from araco_opt._strategies.costs import Budget
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.table import Trials


@dataclass
class CostMeter:
    """`name` is the argument `cost`. Without one, a `Fidelity` states the costs, or else the
    calls' durations are their costs.
    """

    name: str | None
    engine: Engine
    clock: Clock
    _is_duration: bool = False  # and not an output, whose unit is unknown

    @classmethod
    def of(cls, name: str | None, engine: Engine, clock: Clock) -> CostMeter | None:
        """Return None if the run has no use for costs."""
        has_use = engine.space.fidelity is not None or engine.stopping.max_cost is not None
        return cls(name, engine, clock) if has_use or name is not None else None

    def prepare_ask(self) -> None:
        clock = self.clock
        spent = clock.elapsed / clock.limit if clock.limit < math.inf else None
        if self._are_declared:
            self.engine.clock = Budget(spent)
        else:
            self.engine.expect_costs(spent, clock.left if self._is_duration else math.inf)

    def with_costs(self, trials: Trials) -> Trials:
        if self._are_declared:
            return trials
        given = trials if self.name else trials.without("outputs")  # of which one may be "time"
        costs = costs_named(self.name or TIME, self.engine.settings.goal, given)
        is_named_time = self.name in (TIME, None)
        self._is_duration = is_named_time and np.allclose(costs, trials.durations, atol=1e-5)
        return trials.replace(costs=costs)

    @property
    def _are_declared(self) -> bool:
        return self.name is None and self.engine.space.declared_costs is not None
