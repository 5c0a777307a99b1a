"""A unit of work for a worker, and its status."""

from __future__ import annotations

from dataclasses import dataclass

from araco_opt._trials.table import Trials


@dataclass(eq=False)
class Task:
    """One point, or several for a vectorized objective.

    Attributes
    ----------
    asked : the ids and the rows.
    number : its place in the order in which tasks are handed out.
    is_health_check : whether it repeats a point that worked, to detect an outage.
    told : its results, once it has ended, unless the run must raise.
    raised : whether each of its calls raised, hung or died.
    """

    asked: Trials
    number: int
    is_health_check: bool = False
    has_ended: bool = False
    told: Trials | None = None
    raised: bool = False
