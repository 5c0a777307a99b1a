"""A unit of work for a worker, and its status."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._trials.history import Told


@dataclass(eq=False)
class Task:
    """One point, or several for a vectorized objective.

    Attributes
    ----------
    number : its place in the order in which tasks are handed out.
    is_health_check : whether it repeats a point that worked, to detect an outage.
    told : its results, once it has ended, unless the run must raise.
    raised : whether each of its calls raised, hung or died.
    line, position : the index of its results in the checkpoint, and in the history.
    """

    rows: np.ndarray
    number: int
    is_health_check: bool = False
    has_ended: bool = False
    told: Told | None = None
    raised: bool = False
    line: int = -1
    position: int = -1
