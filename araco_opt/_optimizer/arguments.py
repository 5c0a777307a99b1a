"""Checks of an optimizer's arguments that involve more than one of them."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._space.goal import Goal
from araco_opt._space.parsing import errors_about
from araco_opt._space.reading import read_points
from araco_opt._space.space import Space
from araco_opt._trials.table import Trials


def require_costs(engine: Engine, trials: Trials) -> None:
    """A budget of costs cannot be kept while no cost is known."""
    if engine.stopping.max_cost is None or engine.space.declared_costs or trials.failed.all():
        return
    if np.isnan(trials.costs).all() and np.isnan(engine.history.trials.costs).all():
        raise ValueError(
            "max_cost needs the calls' costs. Give them as tell(points, values, costs=...), or as "
            "Fidelity(levels, costs=...)."
        )


def check_for_front(goal: Goal | None, keep_history: bool = True, **rules: Any) -> None:
    if goal is None or not goal.directions:
        return
    if not keep_history:
        raise ValueError(
            "Several objectives need keep_history=True, since the front is made of calls."
        )
    for name in "target", "tol", "ftol_rel", "ftol_abs":
        if rules.get(name) is not None:
            raise ValueError(
                f"{name} has no meaning for several objectives. Give max_evals or patience."
            )


def checked_x0(space: Space, x0: Any, noisy: bool | str) -> np.ndarray:
    if space.fidelity is not None:  # a point that names no level is called at the last
        last_level = {space.keys[space.fidelity]: space.resting[space.fidelity]}
        space = copy(space)
        space.assumed = last_level
    with errors_about("x0"):
        rows = read_points(space, [] if x0 is None else x0)
    if not (allowed := space.allows(rows)).all():
        invalid = space.to_points(rows[~allowed])[0]
        raise ValueError(
            f"x0 must be within the bounds and meet the constraints, but {invalid} is not."
        )
    return rows if noisy else rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
