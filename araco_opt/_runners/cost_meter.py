"""The costs of a run with `cost=`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._runners.clock import Clock
from araco_opt._trials.costs import TIME, costs_named
from araco_opt._trials.table import Trials


@dataclass
class CostMeter:
    name: str
    engine: Engine
    clock: Clock
    _is_duration: bool = False  # and not an output, whose unit is unknown

    def prepare_ask(self) -> None:
        clock = self.clock
        spent = clock.elapsed / clock.limit if clock.limit < math.inf else None
        self.engine.expect_costs(spent, clock.left if self._is_duration else math.inf)

    def with_costs(self, trials: Trials) -> Trials:
        costs = costs_named(self.name, self.engine.settings.goal, trials)
        self._is_duration = self.name == TIME and np.allclose(costs, trials.durations, atol=1e-5)
        return trials.replace(costs=costs)
