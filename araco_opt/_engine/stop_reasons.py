"""Which of its stopping rules a run has met."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from araco_opt._engine.estimate import surely_reaches
from araco_opt._engine.front import calls_at_last_growth

if TYPE_CHECKING:
    from araco_opt._engine.engine import Engine


def rule_that_holds(engine: Engine) -> str | None:
    history, rules, strategy, space = engine.history, engine.stopping, engine.strategy, engine.space
    if has_reached_target(engine):
        return "target"
    if engine.has_diverged:
        return "diverged"
    if rules.max_evals is not None and history.nfev >= rules.max_evals:
        return "max_evals"
    if rules.max_cost and not engine.level_plan(counts_pending=False).can_afford_last_level:
        return "max_cost"
    if rules.max_iter is not None and strategy.iterations >= rules.max_iter:
        return "max_iter"
    if rules.tol is not None and strategy.iterations and strategy.spacing < rules.tol:  # eq. 18
        return "tol"
    if rules.has_ftol and _is_within_ftol(engine):
        return "ftol"
    if rules.patience is not None and _calls_since_gain(engine) >= rules.patience:
        return "patience"
    if engine.ran_dry:
        if space.constraints.count and history.best is None:
            return "infeasible"
        is_continuous = not space.search_space.whole.all()
        return "cornered" if space.constraints.count and is_continuous else "exhausted"
    used_up = not engine.settings.noisy and strategy.distinct_points >= space.search_space.size
    return "exhausted" if used_up else None


def has_reached_target(engine: Engine) -> bool:
    target, best, settings = engine.stopping.target, engine.history.best, engine.settings
    if target is None or best is None:
        return False
    # An estimate takes time, so it waits until some call has reached the target. A sum of squares
    # cannot wait for that, since noise raises it in every call.
    is_in_reach = settings.sign * (best.value - target) <= 0 or engine.encoder.layout.squares
    if not is_in_reach or (answer := engine.answer()) is None:
        return False
    if not (answer.meets_limits and settings.sign * (answer.value - target) <= 0):
        return False
    return not settings.noisy or surely_reaches(answer, engine.history, target, settings.sign)


def _is_within_ftol(engine: Engine) -> bool:
    if (gain := engine.strategy.gain_left()) == math.inf:  # under noise, an answer takes time
        return False
    if (answer := engine.answer()) is None or not answer.meets_limits:
        return False
    return gain <= engine.stopping.ftol_at(answer.value)


def _calls_since_gain(engine: Engine) -> int:
    """Calls at a coarse level do not count, since they cannot improve the answer."""
    history, goal = engine.history, engine.settings.goal
    last_gain = history.nfev_at_gain
    if goal is not None and goal.directions:
        last_gain = max(last_gain, calls_at_last_growth(history, goal))
    coarse = np.count_nonzero(engine.space.is_coarse(history.trials.rows[last_gain:]))
    return history.nfev - last_gain - int(coarse)
