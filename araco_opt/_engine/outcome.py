"""How a run stands, as plain numbers that can cross processes and go into a file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._engine.history import Answer, History


@dataclass
class Outcome:
    history: History
    answer: Answer | None  # the best call, or under noise, a model's recommendation
    iterations: int
    stop_reason: str | None
    missed_target: bool
    pheromone: np.ndarray
    detail: str = ""  # of a stop that the run did not choose
